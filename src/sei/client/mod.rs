//! Talks to token services.
//!
//! Each call is at most one request, to an allowed origin, bounded in time and size, and leaves
//! one line in the log. Whether to try again is the caller's decision.

mod session;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use http::Method;
use http::header::USER_AGENT;
use http_body_util::{BodyExt, Full};
use quick_cache::sync::Cache;
use rustls::pki_types::CertificateDer;
use tokio::time::{self, timeout_at};
use url::Url;
use uuid::Uuid;

pub(crate) use self::session::{Exchange, Session};
use super::certificate::Fingerprint;
use super::network::{AGENT, Network};
use super::redact::Redactor;
use super::reply::Reply;
use super::request::{Ask, Request};
use super::sloppy_json;
use super::{
    AllowList, Cause, Certificate, Credentials, Dialect, Dialer, Endpoint, Failure, Incoming,
    Minted, Relay, RelayBody, SetupError, TokenKind, compression,
};
use crate::secret::Secret;

const MAX_ANSWER_BYTES: usize = 1024 * 1024;
/// One that has dropped out costs its next mint the parsing of a key. The proxy holds on to its own.
const MAX_CERTIFICATES: usize = 1024;

pub(crate) struct Client {
    allowed: Arc<AllowList>,
    network: Network,
    timeout: Duration,
    /// For all apps that have no certificate.
    anonymous: Relay,
    /// A connection has the identity that it was made with, so each certificate has its own.
    identified: Cache<Fingerprint, Relay>,
}

impl Client {
    /// `timeout` bounds a whole token request, and the making of a [`Relay`]'s connection.
    pub fn new(
        allowed: AllowList,
        extra_roots: &[CertificateDer<'static>],
        timeout: Duration,
        idle_connections: usize,
    ) -> Result<Self, SetupError> {
        let network = Network::from_system(extra_roots)?.keeping(idle_connections);
        Self::on(network, allowed, timeout)
    }

    pub(super) fn on(
        network: Network,
        allowed: AllowList,
        timeout: Duration,
    ) -> Result<Self, SetupError> {
        let allowed = Arc::new(allowed);
        Ok(Self {
            anonymous: Relay::new(&network, None, allowed.clone(), timeout)?,
            identified: Cache::new(MAX_CERTIFICATES),
            allowed,
            network,
            timeout,
        })
    }

    pub fn allows(&self, url: &Url) -> bool {
        self.allowed.allows(url)
    }

    pub fn timeout(&self) -> Duration {
        self.timeout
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

    /// The transport for one party's API calls with this certificate. Cheap after the first call.
    pub fn relay(&self, certificate: Option<&Certificate>, party: Uuid) -> Result<Relay, Failure> {
        Ok(self.token_relay(certificate)?.for_calls_of(party))
    }

    pub fn dialer(&self, url: &Url, certificate: Option<&Certificate>) -> Result<Dialer, Failure> {
        let origin = url.origin().ascii_serialization().parse().ok();
        let origin = origin.filter(|_| self.allows(url));
        let origin = origin.ok_or(Failure::of(Cause::UpstreamNotAllowed))?;
        Dialer::new(&self.network, origin, certificate, self.timeout)
            .map_err(|_| Failure::of(Cause::CredentialsUnusable))
    }

    fn token_relay(&self, certificate: Option<&Certificate>) -> Result<Relay, Failure> {
        let Some(fingerprint) = certificate.map(Certificate::fingerprint) else {
            return Ok(self.anonymous.clone());
        };
        let build = || {
            Relay::new(
                &self.network,
                certificate,
                self.allowed.clone(),
                self.timeout,
            )
        };
        self.identified
            .get_or_insert_with(fingerprint, build)
            .map_err(|_| Failure::of(Cause::CredentialsUnusable))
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
        let relay = self.token_relay(credentials.certificate.as_ref())?;
        let deadline = time::Instant::now() + self.timeout;
        let answer = begin(&relay, post(request)?, deadline, redactor).await?;
        let (head, body) = answer.into_parts();
        let body = read_body(body, deadline).await;
        let mut reply = Reply {
            status: head.status,
            headers: head.headers,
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

/// Sends a request, and waits for the head of its answer.
async fn begin(
    relay: &Relay,
    mut request: http::Request<RelayBody>,
    deadline: time::Instant,
    redactor: &Redactor,
) -> Result<http::Response<Incoming>, Failure> {
    request.headers_mut().insert(USER_AGENT, AGENT);
    timeout_at(deadline, relay.send(request))
        .await
        .unwrap_or_else(|late| Err(Failure::of_transport(&late, Cause::Timeout)))
        .map_err(|failure| Failure {
            message: failure.message.and_then(|text| redactor.message(&text)),
            ..failure
        })
}

async fn read_body(mut answer: Incoming, deadline: time::Instant) -> Result<Vec<u8>, Cause> {
    let mut body = Vec::new();
    let broken = loop {
        match next_chunk(&mut answer, deadline).await {
            Ok(Some(chunk)) if body.len() + chunk.len() > MAX_ANSWER_BYTES => {
                return Err(Cause::AnswerTooLarge);
            }
            Ok(Some(chunk)) => body.extend_from_slice(&chunk),
            Ok(None) => break None,
            Err(cause) => break Some(cause),
        }
    };
    let body = compression::undo(body, MAX_ANSWER_BYTES);
    match broken {
        // Some servers hang up without the last chunk or TLS's goodbye. JSON shows its own end.
        Some(cause) => body
            .ok()
            .filter(|body| sloppy_json::read(body).is_object())
            .ok_or(cause),
        None => body,
    }
}

fn post(request: Request) -> Result<http::Request<RelayBody>, Failure> {
    let form = Full::from(request.form.expose().to_owned());
    let mut post = http::Request::new(form.map_err(|never| match never {}).boxed());
    *post.method_mut() = Method::POST;
    *post.uri_mut() =
        (request.url.as_str().parse()).map_err(|_| Failure::of(Cause::Unreachable))?;
    *post.headers_mut() = request.headers;
    Ok(post)
}

async fn next_chunk(body: &mut Incoming, deadline: time::Instant) -> Result<Option<Bytes>, Cause> {
    match timeout_at(deadline, body.frame()).await {
        // Trailers come last.
        Ok(Some(Ok(frame))) => Ok(frame.into_data().ok()),
        Ok(None) => Ok(None),
        Ok(Some(Err(error))) => Err(Failure::of_transport(&error, Cause::ConnectionLost).cause),
        Err(_) => Err(Cause::Timeout),
    }
}
