//! The transport of token requests and proxied calls alike: pooled HTTP/1.1 to allowed origins,
//! with an app's certificate.
//!
//! It stands on hyper because reqwest's `Url` normalises, and a relayed path and query must arrive
//! byte for byte. It adds no header but `Host`, and follows no redirect. A request has one
//! connection at a time, until its answer is dropped.

mod connection;
mod connector;
mod dialer;
mod incoming;
mod pool;
mod socket;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{CONNECTION, HOST};
use http::{HeaderValue, Request, Response, StatusCode, Uri};
use http_body_util::combinators::BoxBody;
use hyper::body;
use tokio::runtime::Handle;
use uuid::Uuid;

use self::connection::Connection;
use self::connector::Connector;
pub(crate) use self::dialer::{Dialer, Handshake};
pub(crate) use self::incoming::Incoming;
use self::pool::{Key, Pool};
use super::network::Network;
use super::{AllowList, Cause, Certificate, Failure, SetupError};

pub(crate) type RelayBody = BoxBody<Bytes, io::Error>;

/// Lanes share no connection. A server that took part of one caller's body for a request of its own
/// would go on to read the next request, and its credentials, as the body of that.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Lane {
    Tokens,
    Calls(Uuid),
}

/// Clones share their connections.
#[derive(Clone)]
pub(crate) struct Relay {
    connector: Arc<Connector>,
    pool: Arc<Pool>,
    allowed: Arc<AllowList>,
    lane: Lane,
}

impl Relay {
    pub(super) fn new(
        network: &Network,
        certificate: Option<&Certificate>,
        allowed: Arc<AllowList>,
        connect_timeout: Duration,
    ) -> Result<Self, SetupError> {
        Ok(Self {
            connector: Connector::new(network, certificate, connect_timeout)?.into(),
            pool: Pool::new(network.idle_room.clone()).into(),
            allowed,
            lane: Lane::Tokens,
        })
    }

    pub(super) fn for_calls_of(self, party: Uuid) -> Self {
        let lane = Lane::Calls(party);
        Self { lane, ..self }
    }

    /// Sends a request with an absolute URI at most once, and waits for the head of its answer.
    ///
    /// Only connecting has a time limit: what counts as a stall depends on the bodies, which are
    /// in the caller's hands.
    pub async fn send(&self, request: Request<RelayBody>) -> Result<Response<Incoming>, Failure> {
        self.send_with_spare(request, || None).await
    }

    /// Like [`Self::send`]. But a server may close an idle connection just as it is reused, and
    /// then a `spare` copy of the request goes out on a new one (RFC 9112 §9.3.1).
    pub async fn send_with_spare(
        &self,
        mut request: Request<RelayBody>,
        spare: impl FnOnce() -> Option<Request<RelayBody>>,
    ) -> Result<Response<Incoming>, Failure> {
        let mut key = self.address(&mut request)?;
        if let Some(mut connection) = self.pool.take(&key) {
            request = match connection.send(request).await {
                Err((_, Some(unsent))) => *unsent,
                outcome => {
                    let outcome = outcome.map_err(|(error, _)| error);
                    let Some(mut spare) = was_closing(&outcome).then(spare).flatten() else {
                        let answer = outcome.map_err(lost)?;
                        return Ok(
                            answer.map(|body| Incoming::new(body, &self.pool, key, connection))
                        );
                    };
                    key = self.address(&mut spare)?;
                    spare
                }
            };
        }
        // Boxed, so that the common call does not carry a handshake's large future.
        Box::pin(self.send_on_new_connection(key, request)).await
    }

    async fn send_on_new_connection(
        &self,
        key: Key,
        request: Request<RelayBody>,
    ) -> Result<Response<Incoming>, Failure> {
        let (_, _, scheme, authority) = key.clone();
        let origin = Uri::builder().scheme(scheme).authority(authority);
        let origin = origin.path_and_query("/").build().map_err(not_allowed)?;
        let stream = self.connector.connect(origin).await?;
        let (connection, answer) = Connection::open(stream, self.lane, request)
            .await
            .map_err(lost)?;
        Ok(answer.map(|body| Incoming::new(body, &self.pool, key, connection)))
    }

    /// Checks the URI's origin, and moves it into `Host` (RFC 9112 §3.2.1).
    fn address(&self, request: &mut Request<RelayBody>) -> Result<Key, Failure> {
        let is_allowed = self.allowed.allows_uri(request.uri());
        let uri = std::mem::take(request.uri_mut()).into_parts();
        let (true, Some(scheme), Some(authority), Some(target)) =
            (is_allowed, uri.scheme, uri.authority, uri.path_and_query)
        else {
            return Err(Failure::of(Cause::UpstreamNotAllowed));
        };
        let host = HeaderValue::from_str(authority.as_str()).map_err(not_allowed)?;
        request.headers_mut().insert(HOST, host);
        *request.uri_mut() = target.into();
        Ok((Handle::current().id(), self.lane, scheme, authority))
    }
}

/// Some servers say 408 as they close an idle connection (RFC 9110 §15.5.9).
fn was_closing(outcome: &hyper::Result<Response<body::Incoming>>) -> bool {
    let is_close = |option: &HeaderValue| option.as_bytes().eq_ignore_ascii_case(b"close");
    match outcome {
        Ok(answer) => {
            answer.status() == StatusCode::REQUEST_TIMEOUT
                && answer.headers().get(CONNECTION).is_some_and(is_close)
        }
        Err(error) => !error.is_parse(),
    }
}

fn lost(error: hyper::Error) -> Failure {
    Failure::of_transport(&error, Cause::ConnectionLost)
}

fn not_allowed(_: impl std::error::Error) -> Failure {
    Failure::of(Cause::UpstreamNotAllowed)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sei::testing::{Server, certificate, http};

    fn get(url: &str) -> Request<RelayBody> {
        Request::get(url).body(RelayBody::default()).unwrap()
    }

    #[tokio::test]
    async fn the_target_arrives_byte_for_byte_with_the_certificate() {
        let server = Server::mutual_tls(http("302 Found\r\nlocation: /elsewhere", ""));
        let relay = server
            .client()
            .relay(Some(&certificate("client.pem")), Uuid::nil())
            .unwrap();
        let target = "/a/%2e/b%2f{c}//?q='x'&r=%zz+";
        let response = relay
            .send(get(&format!("{}{target}", server.url)))
            .await
            .unwrap();
        assert_eq!(response.status(), 302);
        assert!(server.requests()[0].starts_with(&format!("GET {target} HTTP/1.1")));
        assert_eq!(server.peers(), ["CN=svc-test"]);
    }

    #[tokio::test]
    async fn nothing_is_relayed_to_an_origin_off_the_list() {
        let (allowed, other) = (Server::plain(""), Server::plain(""));
        let outcome = allowed
            .client()
            .relay(None, Uuid::nil())
            .unwrap()
            .send(get(&other.url))
            .await;
        assert_eq!(outcome.unwrap_err().cause, Cause::UpstreamNotAllowed);
        assert!(other.requests().is_empty());
    }

    #[tokio::test]
    async fn https_is_tunnelled_with_the_proxys_credentials() {
        let (proxy, server) = (
            Server::plain(http("403 Forbidden", "")),
            Server::mutual_tls(""),
        );
        let relay = server
            .client_behind(&proxy)
            .relay(None, Uuid::nil())
            .unwrap();
        assert_eq!(
            relay.send(get(&server.url)).await.unwrap_err().cause,
            Cause::Unreachable
        );
        let [request] = proxy.requests().try_into().unwrap();
        assert!(request.starts_with("CONNECT 127.0.0.1:"));
        assert!(request.contains("Proxy-Authorization: Basic "));
    }

    #[tokio::test]
    async fn a_stalled_handshake_ends_in_a_timeout() {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("https://{}", listener.local_addr().unwrap());
        let allowed = AllowList::new(vec![url::Url::parse(&url).unwrap().origin()]);
        let network = Network::new(rustls::RootCertStore::empty(), None).unwrap();
        let relay = Relay::new(&network, None, allowed.into(), Duration::from_millis(50)).unwrap();
        assert_eq!(
            relay.send(get(&url)).await.unwrap_err().cause,
            Cause::Timeout
        );
    }
}
