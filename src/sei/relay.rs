//! The proxy's transport: pooled HTTP/1.1 to allowed origins, with an app's certificate.
//!
//! It stands on hyper because reqwest's `Url` normalises, and a relayed path and query must arrive
//! byte for byte. It adds no header but `Host`, and follows no redirect.

use std::error::Error;
use std::io;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::thread::{self, ThreadId};
use std::time::Duration;

use bytes::Bytes;
use foldhash::HashMap;
use futures_util::future::BoxFuture;
use http::{Request, Response, Uri};
use http_body_util::combinators::BoxBody;
use hyper::body::Incoming;
use hyper_rustls::{HttpsConnector, MaybeHttpsStream};
use hyper_util::client::legacy;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::client::proxy::matcher::Matcher;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use parking_lot::RwLock;
use tokio::net::TcpStream;
use tower_service::Service;

use super::network::{IDLE_CONNECTION_LIFE, Network};
use super::{AllowList, Cause, Certificate, Failure, SetupError};

pub(crate) type RelayBody = BoxBody<Bytes, io::Error>;

type Pool = legacy::Client<Connector, RelayBody>;

/// Clones share their connections.
#[derive(Clone)]
pub(crate) struct Relay {
    connector: Connector,
    /// A connection is driven by the thread that made it. With a pool for each, no call has to
    /// wake another thread, or wait for a busy one.
    pools: Arc<RwLock<HashMap<ThreadId, Pool>>>,
    allowed: Arc<AllowList>,
}

impl Relay {
    pub(super) fn new(
        network: &Network,
        certificate: Option<&Certificate>,
        allowed: Arc<AllowList>,
        connect_timeout: Duration,
    ) -> Result<Self, SetupError> {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        let route = Route {
            rule: Arc::new(network.proxy_rule()),
            to_proxy: HttpsConnector::from((tcp.clone(), network.tls(None)?)),
            direct: tcp,
        };
        let connector = Connector {
            tls: HttpsConnector::from((route, network.tls(certificate)?)),
            timeout: connect_timeout,
        };
        Ok(Self {
            connector,
            pools: Arc::default(),
            allowed,
        })
    }

    /// Sends a request with an absolute URI, and returns once the answer's head has arrived.
    ///
    /// Only connecting has a time limit: what counts as a stall depends on the bodies, which are
    /// in the caller's hands.
    pub async fn send(&self, request: Request<RelayBody>) -> Result<Response<Incoming>, Failure> {
        if !self.allowed.allows_uri(request.uri()) {
            return Err(Failure::of(Cause::UpstreamNotAllowed));
        }
        self.start(request).await.map_err(|error| {
            let otherwise = if error.is_connect() {
                Cause::Unreachable
            } else {
                Cause::ConnectionLost
            };
            Failure::of_transport(&error, otherwise)
        })
    }

    fn start(&self, request: Request<RelayBody>) -> legacy::ResponseFuture {
        let thread = thread::current().id();
        if let Some(pool) = self.pools.read().get(&thread) {
            return pool.request(request);
        }
        let pool = legacy::Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(IDLE_CONNECTION_LIFE)
            .build(self.connector.clone());
        let mut pools = self.pools.write();
        pools.entry(thread).or_insert(pool).request(request)
    }
}

type BoxError = Box<dyn Error + Send + Sync>;
/// A stream that leads to the target. It is itself TLS if it passes through an `https` proxy.
type RoutedStream = MaybeHttpsStream<TokioIo<TcpStream>>;

/// Puts DNS, TCP, the tunnel and the TLS handshake under one time limit.
#[derive(Clone)]
struct Connector {
    tls: HttpsConnector<Route>,
    timeout: Duration,
}

impl Service<Uri> for Connector {
    type Response = MaybeHttpsStream<RoutedStream>;
    type Error = BoxError;
    type Future = BoxFuture<'static, Result<Self::Response, BoxError>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.tls.poll_ready(context)
    }

    fn call(&mut self, target: Uri) -> Self::Future {
        let connecting = tokio::time::timeout(self.timeout, self.tls.call(target));
        Box::pin(async { connecting.await.map_err(io::Error::from)? })
    }
}

/// Reaches a target directly, or by `CONNECT` where the proxy rule says so.
#[derive(Clone)]
struct Route {
    rule: Arc<Matcher>,
    direct: HttpConnector,
    to_proxy: HttpsConnector<HttpConnector>,
}

impl Service<Uri> for Route {
    type Response = RoutedStream;
    type Error = BoxError;
    type Future = BoxFuture<'static, Result<RoutedStream, BoxError>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        std::task::ready!(self.direct.poll_ready(context))?;
        self.to_proxy.poll_ready(context)
    }

    fn call(&mut self, target: Uri) -> Self::Future {
        let Some(proxy) = self.rule.intercept(&target) else {
            let connecting = self.direct.call(target);
            return Box::pin(async { Ok(MaybeHttpsStream::Http(connecting.await?)) });
        };
        let mut tunnel = Tunnel::new(proxy.uri().clone(), self.to_proxy.clone());
        if let Some(credentials) = proxy.basic_auth() {
            tunnel = tunnel.with_auth(credentials.clone());
        }
        let connecting = tunnel.call(target);
        Box::pin(async { Ok(connecting.await?) })
    }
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
            .relay(Some(&certificate("client.pem")))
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
            .relay(None)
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
        let relay = server.client_behind(&proxy).relay(None).unwrap();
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
