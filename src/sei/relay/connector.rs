//! Makes a connection: DNS, TCP, the tunnel and the TLS handshake, under one time limit.

use std::error::Error;
use std::io;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::{BoxFuture, TryFutureExt};
use http::header::{HOST, PROXY_AUTHORIZATION, USER_AGENT};
use http::{HeaderValue, Request, Uri};
use http_body_util::Empty;
use hyper::client::conn::http1::Builder;
use hyper_rustls::{HttpsConnector, MaybeHttpsStream};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::proxy::matcher::Matcher;
use hyper_util::rt::TokioIo;
use rustls::ClientConfig;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tower_service::Service;

use crate::sei::network::{AGENT, Network};
use crate::sei::{Cause, Certificate, Failure, SetupError};

type BoxError = Box<dyn Error + Send + Sync>;
/// A stream that leads to the target. It is itself TLS if it passes through an `https` proxy.
type RoutedStream = MaybeHttpsStream<TokioIo<TcpStream>>;
pub(super) type Stream = MaybeHttpsStream<RoutedStream>;

pub(super) struct Connector {
    route: Route,
    tls: HttpsConnector<Route>,
    timeout: Duration,
}

impl Connector {
    pub fn new(
        network: &Network,
        certificate: Option<&Certificate>,
        timeout: Duration,
    ) -> Result<Self, SetupError> {
        Ok(Self::with_tls(network, network.tls(certificate)?, timeout))
    }

    pub fn with_tls(network: &Network, tls: ClientConfig, timeout: Duration) -> Self {
        let route = Route {
            rule: Arc::new(network.proxy_rule()),
            direct: Network::tcp(),
            to_proxy: HttpsConnector::from((Network::tcp(), network.proxy_tls.clone())),
        };
        Self {
            tls: HttpsConnector::from((route.clone(), tls)),
            route,
            timeout,
        }
    }

    pub async fn connect(&self, target: Uri) -> Result<Stream, Failure> {
        self.in_time(self.tls.clone().call(target)).await
    }

    /// Goes as far as the target's port, and hangs up before any handshake with it.
    pub async fn reach(&self, target: Uri) -> Result<(), Failure> {
        self.in_time(self.route.clone().call(target))
            .await
            .map(drop)
    }

    async fn in_time<T>(
        &self,
        connecting: impl Future<Output = Result<T, BoxError>>,
    ) -> Result<T, Failure> {
        timeout(self.timeout, connecting)
            .await
            .unwrap_or_else(|elapsed| Err(io::Error::from(elapsed).into()))
            .map_err(|error| Failure::of_transport(&*error, Cause::Unreachable))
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

    /// The system's resolver is always ready, and nothing else has to be.
    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, target: Uri) -> Self::Future {
        let Some(proxy) = self.rule.intercept(&target) else {
            let connecting = self.direct.call(target);
            return Box::pin(async { Ok(MaybeHttpsStream::Http(connecting.await?)) });
        };
        let connecting = self.to_proxy.call(proxy.uri().clone());
        Box::pin(async move { tunnel(connecting.await?, &target, proxy.basic_auth()).await })
    }
}

/// RFC 9110 §9.3.6, with headers spelt as the simplest of proxies expect them.
async fn tunnel(
    to_proxy: RoutedStream,
    target: &Uri,
    login: Option<&HeaderValue>,
) -> Result<RoutedStream, BoxError> {
    let host = target.host().unwrap_or_default();
    let address = format!("{host}:{}", target.port_u16().unwrap_or(443));
    let mut request = Request::connect(&address)
        .header(HOST, &address)
        .header(USER_AGENT, AGENT);
    if let Some(login) = login {
        request = request.header(PROXY_AUTHORIZATION, login);
    }
    let (mut sender, driver) = Builder::new()
        .title_case_headers(true)
        .handshake(to_proxy)
        .await?;
    let answer = sender.send_request(request.body(Empty::<Bytes>::new())?);
    let consent = async {
        match answer.await?.status() {
            status if status.is_success() => Ok(()),
            status => Err(BoxError::from(format!("HTTPS_PROXY answered {status}"))),
        }
    };
    let ((), parts) = tokio::try_join!(consent, driver.without_shutdown().err_into())?;
    Ok(parts.io)
}
