//! Talks to token services.
//!
//! Each call is at most one request, to an allowed origin, bounded in time and size, and leaves
//! one line in the log. Whether to try again is the caller's decision.

#[cfg(test)]
mod tests;

use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use quick_cache::sync::Cache;
use rustls::pki_types::CertificateDer;
use url::Url;

use super::certificate::Fingerprint;
use super::network::Network;
use super::redact::Redactor;
use super::reply::{self, Reply};
use super::request::{Ask, Request};
use super::{
    AllowList, Cause, Certificate, Credentials, Dialect, Endpoint, Failure, Minted, Relay,
    SetupError, TokenKind, compression,
};
use crate::secret::Secret;

const MAX_ANSWER_BYTES: usize = 1024 * 1024;
const MAX_CERTIFICATES: usize = 1024;

pub(crate) struct Client {
    allowed: Arc<AllowList>,
    network: Network,
    timeout: Duration,
    http: PerCertificate<reqwest::Client>,
    relays: PerCertificate<Relay>,
}

impl Client {
    /// `timeout` bounds a whole token request, and the making of a [`Relay`]'s connection.
    pub fn new(
        allowed: AllowList,
        extra_roots: &[CertificateDer<'static>],
        timeout: Duration,
    ) -> Result<Self, SetupError> {
        Self::on(Network::from_system(extra_roots)?, allowed, timeout)
    }

    pub(super) fn on(
        network: Network,
        allowed: AllowList,
        timeout: Duration,
    ) -> Result<Self, SetupError> {
        let allowed = Arc::new(allowed);
        Ok(Self {
            http: PerCertificate::new(network.http_client(None)?),
            relays: PerCertificate::new(Relay::new(&network, None, allowed.clone(), timeout)?),
            allowed,
            network,
            timeout,
        })
    }

    pub fn allows(&self, url: &Url) -> bool {
        self.allowed.allows(url)
    }

    pub async fn mint(
        &self,
        endpoint: &Endpoint,
        credentials: &Credentials,
    ) -> Result<Minted, Failure> {
        self.exchange(Ask::Mint, endpoint, credentials, |reply, redactor| {
            Minted::read(reply, endpoint, redactor)
        })
        .await
    }

    pub async fn refresh(
        &self,
        endpoint: &Endpoint,
        credentials: &Credentials,
        refresh_token: &Secret,
    ) -> Result<Minted, Failure> {
        let ask = Ask::Refresh(refresh_token);
        self.exchange(ask, endpoint, credentials, |reply, redactor| {
            Minted::read(reply, endpoint, redactor)
        })
        .await
    }

    /// Kills a token, and returns the tracking id. A token that is already dead is a success.
    pub async fn revoke(
        &self,
        endpoint: &Endpoint,
        credentials: &Credentials,
        token: &Secret,
        kind: TokenKind,
    ) -> Result<Option<String>, Failure> {
        // SEI documents no way to revoke a refresh token.
        if kind == TokenKind::Refresh && endpoint.dialect != Dialect::Oauth2 {
            return Ok(None);
        }
        self.exchange(
            Ask::Revoke(token, kind),
            endpoint,
            credentials,
            Reply::revoked,
        )
        .await
    }

    /// The transport for API calls made with this certificate. Cheap after the first call.
    pub fn relay(&self, certificate: Option<&Certificate>) -> Result<Relay, Failure> {
        self.relays.get(certificate, || {
            Relay::new(
                &self.network,
                certificate,
                self.allowed.clone(),
                self.timeout,
            )
        })
    }

    async fn exchange<T>(
        &self,
        ask: Ask<'_>,
        endpoint: &Endpoint,
        credentials: &Credentials,
        read: impl FnOnce(&Reply, &Redactor) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let started = Instant::now();
        let redactor = Redactor::new(credentials).and(ask.token());
        let outcome = self.send(ask, endpoint, credentials, &redactor).await;
        let outcome = outcome.and_then(|reply| Ok((read(&reply, &redactor)?, reply)));

        let grant = ask.grant(endpoint);
        let elapsed_ms = u64::try_from(started.elapsed().as_millis()).unwrap_or(u64::MAX);
        match &outcome {
            Ok((_, reply)) => tracing::info!(
                grant,
                status = reply.status.as_u16(),
                outcome = "ok",
                tracking_id = reply.tracking_id(&redactor),
                elapsed_ms,
                "upstream exchange"
            ),
            Err(failure) => tracing::warn!(
                grant,
                status = failure.status,
                outcome = serde_json::json!(failure.cause).as_str(),
                code = failure.code,
                detail = failure.message,
                tracking_id = failure.tracking_id,
                elapsed_ms,
                "upstream exchange"
            ),
        }
        outcome.map(|(value, _)| value)
    }

    async fn send(
        &self,
        ask: Ask<'_>,
        endpoint: &Endpoint,
        credentials: &Credentials,
        redactor: &Redactor,
    ) -> Result<Reply, Failure> {
        let request = Request::new(ask, endpoint, credentials).map_err(Failure::of)?;
        if !self.allows(request.url) {
            return Err(Failure::of(Cause::UpstreamNotAllowed));
        }
        let certificate = credentials.certificate.as_ref();
        let mut response = self
            .http
            .get(certificate, || self.network.http_client(certificate))?
            .post(request.url.clone())
            .headers(request.headers)
            .body(request.form.expose().to_owned())
            .timeout(self.timeout)
            .send()
            .await
            .map_err(|error| transport_failure(&error, redactor))?;

        let body = read_body(&mut response, redactor).await;
        let mut reply = Reply {
            status: response.status(),
            headers: mem::take(response.headers_mut()),
            body: Vec::new(),
        };
        match body {
            Ok(body) => reply.body = body,
            Err(cause) if reply.status.is_success() => {
                return Err(reply.failure_by(cause, redactor));
            }
            // A 401 is a rejection even without its body, and must not be retried as a lost
            // connection. What did arrive may end in half a secret, which redaction would miss.
            Err(_) => {}
        }
        Ok(reply)
    }
}

async fn read_body(
    response: &mut reqwest::Response,
    redactor: &Redactor,
) -> Result<Vec<u8>, Cause> {
    let mut body = Vec::new();
    let broken = loop {
        match response.chunk().await {
            Ok(Some(chunk)) if body.len() + chunk.len() > MAX_ANSWER_BYTES => {
                return Err(Cause::AnswerTooLarge);
            }
            Ok(Some(chunk)) => body.extend_from_slice(&chunk),
            Ok(None) => break None,
            Err(error) => break Some(transport_failure(&error, redactor).cause),
        }
    };
    let body = compression::undo(body, MAX_ANSWER_BYTES);
    match broken {
        // Some servers hang up without the last chunk or TLS's goodbye. JSON shows its own end.
        Some(cause) => body
            .ok()
            .filter(|body| reply::json(body).is_object())
            .ok_or(cause),
        None => body,
    }
}

fn transport_failure(error: &reqwest::Error, redactor: &Redactor) -> Failure {
    let otherwise = if error.is_timeout() {
        Cause::Timeout
    } else if error.is_connect() {
        Cause::Unreachable
    } else {
        Cause::ConnectionLost
    };
    let failure = Failure::of_transport(error, otherwise);
    Failure {
        message: failure.message.and_then(|text| redactor.message(&text)),
        ..failure
    }
}

/// One connection pool for each certificate, since a connection has the identity that it was made
/// with, and one for all apps that have none.
struct PerCertificate<T> {
    anonymous: T,
    identified: Cache<Fingerprint, T>,
}

impl<T: Clone> PerCertificate<T> {
    fn new(anonymous: T) -> Self {
        Self {
            anonymous,
            identified: Cache::new(MAX_CERTIFICATES),
        }
    }

    fn get(
        &self,
        certificate: Option<&Certificate>,
        build: impl FnOnce() -> Result<T, SetupError>,
    ) -> Result<T, Failure> {
        let Some(certificate) = certificate else {
            return Ok(self.anonymous.clone());
        };
        self.identified
            .get_or_insert_with(certificate.fingerprint(), build)
            .map_err(|_| Failure::of(Cause::CredentialsUnusable))
    }
}
