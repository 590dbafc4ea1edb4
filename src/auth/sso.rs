//! The broker's half of single sign-on: OpenID Connect's authorization code flow, with PKCE.
//!
//! The page keeps the state, the nonce and the verifier, so any replica can finish what another
//! began. The broker redeems the code, so the page talks to no other host and the issuer needs no
//! CORS. The result is the issuer's own JWT: the broker has no sessions.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use foldhash::HashMap;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use url::Url;
use utoipa::ToSchema;

use super::issuer_client::IssuerClient;
use super::{Authenticator, Denial};
use crate::clock::Moment;
use crate::config::is_fetchable;
use crate::field::Line;
use crate::id::IssuerId;
use crate::registry::Issuer;
use crate::secret::Secret;
use crate::text::short_line;

const DEFAULT_SCOPE: &str = "profile email";
/// Anyone can begin a sign-in, so discovery's outcome is kept, or they could flood the issuer.
const KEEP_ENDPOINTS: Duration = Duration::from_secs(5 * 60);
const KEEP_FAILURE: Duration = Duration::from_secs(10);

/// What a page needs to send someone to the issuer.
#[derive(Serialize, ToSchema)]
pub(crate) struct SignInSettings {
    /// What the `iss` parameter of the issuer's redirect must be, if it has one (RFC 9207).
    issuer: Line,
    authorization_endpoint: Url,
    client_id: Line,
    #[schema(example = "openid profile email")]
    scope: String,
}

/// The code that the issuer sent back, and what the page chose when it began.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct AuthorizationCode {
    #[schema(value_type = String)]
    code: Secret,
    #[schema(value_type = String)]
    code_verifier: Secret,
    redirect_uri: Line,
    nonce: Line,
}

pub(crate) enum SignInError {
    /// The issuer has no client id.
    NotOffered,
    /// With the cause, for the log.
    Unreachable(String),
    /// With the issuer's reason.
    Refused(String),
    Denied(Denial),
}

impl From<Denial> for SignInError {
    fn from(denial: Denial) -> Self {
        Self::Denied(denial)
    }
}

struct Endpoints {
    client: IssuerClient,
    authorization: Url,
    token: Url,
}

struct Discovered {
    version: i64,
    at: Moment,
    outcome: Result<Arc<Endpoints>, String>,
}

/// Each issuer has a lock of its own, so that a slow one holds up no other.
#[derive(Default)]
pub(super) struct DiscoveryCache(
    Mutex<HashMap<IssuerId, Arc<tokio::sync::Mutex<Option<Discovered>>>>>,
);

impl Authenticator {
    /// Tries the keys and the sign-in of an issuer that was just stored. Returns warnings for its admin.
    pub async fn try_out(&self, issuer: &Arc<Issuer>, now: Moment) -> Vec<String> {
        let (mut warnings, sign_in) = tokio::join!(
            self.issuers().try_out(issuer),
            self.begin_sign_in(issuer, now)
        );
        if let Err(SignInError::Unreachable(cause)) = sign_in {
            let cause = short_line(&cause);
            warnings.push(format!("Single sign-on will fail: {cause}."));
        }
        warnings
    }

    pub async fn begin_sign_in(
        &self,
        issuer: &Arc<Issuer>,
        now: Moment,
    ) -> Result<SignInSettings, SignInError> {
        let client_id = issuer.client_id.clone().ok_or(SignInError::NotOffered)?;
        let endpoints = self.discovered.endpoints(issuer, now).await?;
        let asked = issuer.scope.as_deref().unwrap_or(DEFAULT_SCOPE);
        let others = asked.split_whitespace().filter(|&scope| scope != "openid");
        Ok(SignInSettings {
            issuer: issuer.issuer.clone(),
            authorization_endpoint: endpoints.authorization.clone(),
            client_id,
            scope: Vec::from_iter(["openid"].into_iter().chain(others)).join(" "),
        })
    }

    /// Returns the JWT to present from now on. Whether it gives any rights is for each request to
    /// find out, as with any other JWT.
    pub async fn finish_sign_in(
        &self,
        issuer: &Arc<Issuer>,
        grant: &AuthorizationCode,
        now: Moment,
    ) -> Result<Secret, SignInError> {
        let client_id = issuer.client_id.as_deref().ok_or(SignInError::NotOffered)?;
        let endpoints = self.discovered.endpoints(issuer, now).await?;
        let (id_token, access_token) = endpoints.redeem(client_id, grant).await?;

        let proof = self.jwts.verify(id_token.expose(), now).await?;
        if !proof.is_from(issuer) || !proof.answers(client_id, &grant.nonce) {
            let reason = "The issuer's ID token is for another sign-in. Sign in again.";
            return Err(Denial::Unauthenticated(reason).into());
        }
        // Some issuers, such as Keycloak, put roles in the access token alone.
        if let Some(access_token) = access_token
            && let Ok(access) = self.jwts.verify(access_token.expose(), now).await
            && access.is_from(issuer)
        {
            let mirror = self.registry.mirror();
            mirror.catch_up().await;
            let snapshot = mirror.latest();
            let by_id_token = Vec::from_iter(proof.operators(&snapshot).map(|it| it.id));
            if (access.operators(&snapshot)).any(|it| !by_id_token.contains(&it.id)) {
                return Ok(access_token);
            }
        }
        Ok(id_token)
    }
}

impl DiscoveryCache {
    async fn endpoints(
        &self,
        issuer: &Arc<Issuer>,
        now: Moment,
    ) -> Result<Arc<Endpoints>, SignInError> {
        let (slot, issuer) = (
            self.0.lock().entry(issuer.id).or_default().clone(),
            issuer.clone(),
        );
        let mut slot = slot.lock_owned().await;
        // Spawned, so that a client that hangs up leaves the outcome for the next one.
        let discovery = tokio::spawn(async move {
            let known = match slot.take() {
                Some(known) if known.holds(&issuer, now) => known,
                _ => Discovered {
                    version: issuer.version,
                    at: now,
                    outcome: (Endpoints::discover(&issuer).await.map(Arc::new))
                        .map_err(|error| format!("{error:#}")),
                },
            };
            slot.insert(known).outcome.clone()
        });
        let outcome = discovery.await;
        outcome
            .unwrap_or_else(|error| Err(error.to_string()))
            .map_err(SignInError::Unreachable)
    }
}

impl Discovered {
    fn holds(&self, issuer: &Issuer, now: Moment) -> bool {
        let life = match self.outcome {
            Ok(_) => KEEP_ENDPOINTS,
            Err(_) => KEEP_FAILURE,
        };
        self.version == issuer.version && now.steadily_since(self.at) < life
    }
}

impl Endpoints {
    async fn discover(issuer: &Issuer) -> anyhow::Result<Self> {
        let client = IssuerClient::new(issuer).await?;
        let discovery = client.discover().await?;
        // The page goes to one of them, so a `javascript:` URL would run there.
        let endpoint = |member| {
            let url = discovery.url(member)?;
            ensure!(is_fetchable(url), "`{member}` is not https");
            Url::parse(url).context(member)
        };
        Ok(Self {
            authorization: endpoint("authorization_endpoint")?,
            token: endpoint("token_endpoint")?,
            client,
        })
    }

    /// The ID token, and the access token. A refresh token is dropped, so a session ends.
    async fn redeem(
        &self,
        client_id: &str,
        grant: &AuthorizationCode,
    ) -> Result<(Secret, Option<Secret>), SignInError> {
        let form = [
            ("grant_type", "authorization_code"),
            ("client_id", client_id),
            ("code", grant.code.expose()),
            ("code_verifier", grant.code_verifier.expose()),
            ("redirect_uri", &grant.redirect_uri),
        ];
        let answer = self.client.post(&self.token, &form).await;
        let answer = answer.map_err(|error| SignInError::Unreachable(format!("{error:#}")))?;
        let text = |member: &str| answer[member].as_str();
        if let Some(id_token) = text("id_token") {
            return Ok((Secret::new(id_token), text("access_token").map(Secret::new)));
        }
        let reason = match (text("error"), text("error_description")) {
            (Some(error), Some(description)) => format!("{error}: {description}"),
            (Some(error), None) => error.to_owned(),
            (None, _) => "its answer has no ID token".to_owned(),
        };
        Err(SignInError::Refused(short_line(&reason)))
    }
}
