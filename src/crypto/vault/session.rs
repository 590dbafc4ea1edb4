//! Requests to Vault, and the token that they carry.

use std::path::Path;
use std::time::Duration;

use parking_lot::Mutex;
use reqwest::StatusCode;
use reqwest::header::HeaderValue;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;
use url::Url;

use crate::config::VaultAuth;
use crate::secret::{self, Secret};
use crate::tls;

const TIMEOUT: Duration = Duration::from_secs(5);
const LONGEST_ANSWER: usize = 1 << 20;
const LONGEST_REASON: usize = 300;

#[derive(Debug, thiserror::Error)]
pub(super) enum VaultError {
    #[error("Vault cannot be reached at VAULT_ADDR: {0}")]
    Unreachable(String),
    #[error("Vault answers {status} for {path}: {reason}")]
    Refused {
        path: String,
        status: StatusCode,
        reason: String,
    },
    #[error("the answer for {0} is not one of Vault's; check VAULT_ADDR")]
    Unreadable(String),
    #[error("{0}")]
    Credential(String),
}

pub(super) struct Session {
    http: reqwest::Client,
    address: Url,
    namespace: Option<String>,
    auth: VaultAuth,
    /// `None` until the first login, and for a token in a file.
    lease: Mutex<Option<Lease>>,
}

#[derive(Clone)]
struct Lease {
    token: Secret,
    /// What the login gave. Renewals give less as the token nears its greatest age.
    term: Duration,
    renew_at: Option<Instant>,
}

#[derive(Deserialize)]
struct Authenticated {
    auth: Grant,
}

#[derive(Deserialize)]
struct Grant {
    client_token: Secret,
    /// Seconds, or 0 for a token that does not expire.
    lease_duration: u32,
}

impl Session {
    pub fn new(
        http: reqwest::Client,
        address: Url,
        namespace: Option<String>,
        auth: VaultAuth,
    ) -> Self {
        let lease = match &auth {
            VaultAuth::Token(token) => Some(Lease {
                token: token.clone(),
                term: Duration::ZERO,
                renew_at: Some(Instant::now()),
            }),
            _ => None,
        };
        Self {
            http,
            address,
            namespace,
            auth,
            lease: Mutex::new(lease),
        }
    }

    pub async fn post<T: DeserializeOwned>(
        &self,
        path: &str,
        body: &impl Serialize,
    ) -> Result<T, VaultError> {
        let answer = self.send(path, Some(&self.token().await?), body).await;
        match answer {
            // The login may have run out or been revoked, or the policy may be at fault.
            Err(error) if error.is_denial() && matches!(self.auth, VaultAuth::Jwt { .. }) => {
                self.renew().await?;
                self.send(path, Some(&self.token().await?), body).await
            }
            answer => answer,
        }
    }

    pub async fn renew_if_due(&self) -> Result<(), VaultError> {
        let renew_at = self.lease.lock().as_ref().and_then(|lease| lease.renew_at);
        match renew_at.is_some_and(|at| at <= Instant::now()) {
            true => self.renew().await,
            false => Ok(()),
        }
    }

    async fn token(&self) -> Result<Secret, VaultError> {
        let lease = self.lease.lock().clone();
        match (lease, &self.auth) {
            (Some(lease), _) => Ok(lease.token),
            (None, VaultAuth::TokenFile(path)) => read(path, "VAULT_TOKEN_FILE"),
            (None, _) => self.log_in().await,
        }
    }

    async fn renew(&self) -> Result<(), VaultError> {
        let Some(lease) = self.lease.lock().clone() else {
            return Ok(());
        };
        let nothing = serde_json::json!({});
        let renewal = self.send("auth/token/renew-self", Some(&lease.token), &nothing);
        let renew_at = match renewal.await {
            Ok(Authenticated { auth }) if auth.term() * 2 >= lease.term => auth.half_way(),
            Err(error) if !error.is_final() => return Err(error),
            _ if matches!(self.auth, VaultAuth::Jwt { .. }) => {
                return self.log_in().await.map(drop);
            }
            // Many tokens cannot be renewed, and need not be.
            _ => None,
        };
        *self.lease.lock() = Some(Lease { renew_at, ..lease });
        Ok(())
    }

    /// The file is read each time, since the platform replaces a workload's JWT.
    async fn log_in(&self) -> Result<Secret, VaultError> {
        #[derive(Serialize)]
        struct Login<'a> {
            role: &'a str,
            #[serde(serialize_with = "secret::reveal")]
            jwt: Secret,
        }
        let VaultAuth::Jwt { mount, role, file } = &self.auth else {
            return Err(VaultError::Credential("there is no Vault token".into()));
        };
        let jwt = read(file, "BROKER_VAULT_JWT_FILE")?;
        let path = format!("auth/{mount}/login");
        let Authenticated { auth } = self.send(&path, None, &Login { role, jwt }).await?;
        *self.lease.lock() = Some(Lease {
            token: auth.client_token.clone(),
            term: auth.term(),
            renew_at: auth.half_way(),
        });
        Ok(auth.client_token)
    }

    /// The answer is taken whatever its status if it has the right shape, since a batch in which
    /// one item fails is a 400 that holds the rest.
    async fn send<T: DeserializeOwned>(
        &self,
        path: &str,
        token: Option<&Secret>,
        body: &impl Serialize,
    ) -> Result<T, VaultError> {
        let base = self.address.as_str().trim_end_matches('/');
        let mut request = self.http.post(format!("{base}/v1/{path}")).json(body);
        // An agent or proxy in front of Vault can insist on this.
        request = request.header("X-Vault-Request", "true").timeout(TIMEOUT);
        if let Some(namespace) = &self.namespace {
            request = request.header("X-Vault-Namespace", namespace);
        }
        if let Some(token) = token {
            let mut token = HeaderValue::from_str(token.expose())
                .map_err(|_| VaultError::Credential("the Vault token is not one line".into()))?;
            token.set_sensitive(true);
            request = request.header("X-Vault-Token", token);
        }
        let mut answer = request.send().await?;
        let mut body = secrecy::zeroize::Zeroizing::new(Vec::new());
        while let Some(chunk) = answer
            .chunk()
            .await?
            .filter(|_| body.len() < LONGEST_ANSWER)
        {
            body.extend_from_slice(&chunk);
        }
        // serde's error is dropped because it can quote a key.
        serde_json::from_slice(&body).map_err(|_| VaultError::of(path, answer.status(), &body))
    }
}

impl Grant {
    fn term(&self) -> Duration {
        Duration::from_secs(self.lease_duration.into())
    }

    fn half_way(&self) -> Option<Instant> {
        (self.lease_duration > 0).then(|| Instant::now() + self.term() / 2)
    }
}

fn read(path: &Path, setting: &str) -> Result<Secret, VaultError> {
    Secret::read(path, setting).map_err(|error| VaultError::Credential(format!("{error:#}")))
}

impl VaultError {
    fn of(path: &str, status: StatusCode, body: &[u8]) -> Self {
        #[derive(Deserialize)]
        struct Errors {
            errors: Vec<String>,
        }
        let reason = match serde_json::from_slice(body) {
            _ if status.is_success() => return Self::Unreadable(path.into()),
            _ if status.is_redirection() => "no redirect is followed; use the active node".into(),
            Ok(Errors { errors }) if !errors.is_empty() => errors.join("; "),
            _ => "it gives no reason".into(),
        };
        let words = Vec::from_iter(reason.split_whitespace()).join(" ");
        Self::Refused {
            path: path.into(),
            status,
            reason: words.chars().take(LONGEST_REASON).collect(),
        }
    }

    fn is_denial(&self) -> bool {
        matches!(self, Self::Refused { status, .. } if *status == StatusCode::FORBIDDEN)
    }

    /// Whether Vault has considered the request, and would say the same again.
    fn is_final(&self) -> bool {
        matches!(self, Self::Refused { status, .. } if matches!(status.as_u16(), 400 | 403 | 404))
    }
}

impl From<reqwest::Error> for VaultError {
    fn from(error: reqwest::Error) -> Self {
        let causes = format!("{:#}", anyhow::Error::from(error.without_url()));
        Self::Unreachable(tls::explain(causes))
    }
}
