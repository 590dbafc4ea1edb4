//! Accepts clients' connections, and sees that none can keep others out.
//!
//! This is actix's server, put together by hand: `HttpServer` gives no hold on a connection, and so
//! no way to close one that is idle or has stopped reading.

mod certificate;
mod connections;
mod holding;
mod position;
mod round_robin;
mod socket;
mod turn;
mod turnstile;

use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use actix_http::body::BoxBody;
use actix_http::header::{AUTHORIZATION, CONTENT_LENGTH, HeaderValue};
use actix_http::{HttpMessage, HttpService, Protocol, Request, Response};
use actix_service::{Service, ServiceFactory, fn_factory, fn_service};
use actix_web::dev::{AppConfig, Server, ServiceResponse};
use futures_util::future::{self, AbortHandle, Abortable, FutureExt, TryFutureExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::time::timeout;
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;

pub(crate) use self::certificate::ServerCertificate;
use self::connections::Connections;
pub(crate) use self::connections::{Connection, Protection};
pub(crate) use self::holding::Holding;
use self::round_robin::RoundRobin;
use self::socket::Socket;
use self::turnstile::{Serving, Turnstile};

const BACKLOG: u32 = 4096;
/// With the time for last writes, within Kubernetes's default grace period of 30 s.
const DRAIN_SECONDS: u64 = 20;

type Stream = Turnstile<Either<Socket, Box<TlsStream<Socket>>>>;

#[derive(Clone)]
pub(crate) struct Listener {
    pub address: SocketAddr,
    pub tls: Option<Arc<ServerCertificate>>,
    pub workers: usize,
    /// For all workers together.
    pub max_connections: usize,
    pub keep_alive: Duration,
    /// For a TLS handshake, and again for a request's head.
    pub request_timeout: Duration,
    /// How long a client may take nothing of an answer.
    pub write_timeout: Duration,
}

impl Listener {
    /// Returns the server, to be polled, and where it listens. Each worker calls `app` once.
    pub fn bind<App>(
        self,
        app: impl Fn() -> App + Clone + Send + 'static,
    ) -> std::io::Result<(Server, SocketAddr)>
    where
        App: ServiceFactory<Request, Config = AppConfig, Response = ServiceResponse> + 'static,
        App::Error: Into<actix_web::Error>,
    {
        let socket = match self.address {
            SocketAddr::V4(_) => TcpSocket::new_v4()?,
            SocketAddr::V6(_) => TcpSocket::new_v6()?,
        };
        socket.set_reuseaddr(true)?;
        socket.bind(self.address)?;
        let socket = socket.listen(BACKLOG)?.into_std()?;
        let address = socket.local_addr()?;

        let per_worker = (self.max_connections / self.workers).max(1);
        let server = Server::build()
            .disable_signals()
            .workers(self.workers)
            .max_concurrent_connections(per_worker)
            .shutdown_timeout(DRAIN_SECONDS);
        let draining = server.graceful_shutdown_signal();
        let worker = move || {
            let (listener, app, draining) = (self.clone(), app.clone(), draining.clone());
            fn_factory(move || {
                let (listener, draining) = (Rc::new(listener.clone()), draining.clone());
                let app = app().new_service(AppConfig::default());
                async move {
                    let app = Rc::new(app.await.map_err(drop)?);
                    let rounds = Rc::new(RoundRobin::default());
                    let http = HttpService::build()
                        .keep_alive(listener.keep_alive)
                        .client_request_timeout(listener.request_timeout)
                        .client_disconnect_timeout(Duration::from_secs(1))
                        .graceful_shutdown_signal(move || {
                            let draining = draining.clone();
                            async move { draining.notified().await }
                        })
                        .on_connect_ext(|stream: &Stream, data| {
                            drop(data.insert(stream.connection.clone()))
                        })
                        .finish(fn_service(move |request| take_turn(request, &app, &rounds)))
                        .new_service(());
                    let (http, connections) = (Rc::new(http.await?), Connections::new(per_worker));
                    Ok::<_, ()>(fn_service(move |stream| {
                        let (abort, registration) = AbortHandle::new_pair();
                        let serving = serve(
                            listener.clone(),
                            http.clone(),
                            stream,
                            connections.open(abort),
                        );
                        Abortable::new(serving, registration)
                    }))
                }
            })
        };
        Ok((server.listen("http", socket, worker)?.run(), address))
    }
}

/// A connection that fails is the client's business, and is not logged.
async fn serve(
    listener: Rc<Listener>,
    http: Rc<impl Service<(Stream, Protocol, Option<SocketAddr>)>>,
    stream: TcpStream,
    connection: Rc<Connection>,
) {
    let peer = stream.peer_addr().ok();
    let socket = Socket::new(stream, connection.clone(), listener.write_timeout);
    let stream = match &listener.tls {
        None => Either::Left(socket),
        Some(tls) => {
            let handshake = Box::pin(tls.acceptor().accept(socket));
            let Ok(Ok(stream)) = timeout(listener.request_timeout, handshake).await else {
                return;
            };
            Either::Right(Box::new(stream))
        }
    };
    let stream = Turnstile::new(stream, connection);
    let _ = http.call((stream, Protocol::Http1, peer)).await;
}

type Answer = ServiceResponse<Holding<Option<Serving>>>;

fn take_turn<App>(
    request: Request,
    app: &Rc<App>,
    rounds: &RoundRobin,
) -> impl Future<Output = Result<Answer, Response<BoxBody>>> + use<App>
where
    App: Service<Request, Response = ServiceResponse, Error: Into<actix_web::Error>>,
{
    let connection = request.conn_data::<Rc<Connection>>();
    let serving = connection.map(|connection| Serving::begin(&request, connection.clone()));
    let credential = request.headers().get(AUTHORIZATION);
    let answer = match rounds.enter(credential.map_or(&[], HeaderValue::as_bytes)) {
        None => future::Either::Left(app.call(request)),
        Some(place) => {
            let app = app.clone();
            future::Either::Right(Box::pin(place.then(move |_| app.call(request))))
        }
    };
    answer.map_ok_or_else(
        |error| Err(Response::from(error.into())),
        |answer| Ok(answer.map_body(|_, body| Holding::new(body, serving.inspect(Serving::answer)))),
    )
}

pub(crate) fn declared_length(request: &impl HttpMessage) -> Option<u64> {
    let length = request.headers().get(CONTENT_LENGTH)?;
    length.to_str().ok()?.trim().parse().ok()
}
