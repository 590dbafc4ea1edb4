//! The listener. It runs on threads of its own, until it is dropped.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::time::Duration;

use actix_web::web::Data;
use actix_web::{App, HttpServer};
use anyhow::Context;
use tokio_util::task::AbortOnDropHandle;

use super::behaviour::Behaviour;
use super::gateway::Gateway;
use super::ledger::Limits;
use super::tls::{CommonName, Tls};
use super::{business, control, token_endpoint};
use crate::clock::Clock;

/// Longer than clients keep an idle connection, so that none is closed just as it is reused.
const KEEP_ALIVE: Duration = Duration::from_secs(300);
/// Generous, because a busy test machine must not cause faults that nobody asked for.
const PATIENCE: Duration = Duration::from_secs(60);

/// How to start a sandbox. By default: plain HTTP on a free loopback port, with SEI's limits.
#[derive(Clone, Debug)]
pub struct Options {
    pub listen: SocketAddr,
    pub clock: Clock,
    pub limits: Limits,
    pub behaviour: Behaviour,
    pub tls: Tls,
    /// Names for the server's certificate, beside those of loopback.
    pub hostnames: Vec<String>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 0).into(),
            clock: Clock::system(),
            limits: Limits::default(),
            behaviour: Behaviour::default(),
            tls: Tls::Off,
            hostnames: Vec::new(),
        }
    }
}

pub(super) struct Listener {
    pub url: String,
    _server: AbortOnDropHandle<io::Result<()>>,
}

pub(super) fn listen(gateway: Data<Gateway>, options: &Options) -> anyhow::Result<Listener> {
    let runtime = tokio::runtime::Handle::try_current()?;
    let now = gateway.clock.now();
    let tls = gateway
        .authority
        .server_config(&options.tls, &options.hostnames, now)?;
    let socket = TcpListener::bind(options.listen)
        .with_context(|| format!("the sandbox cannot listen on {}", options.listen))?;
    let scheme = if tls.is_some() { "https" } else { "http" };
    let url = format!("{scheme}://{}", socket.local_addr()?);

    let counted = gateway.clone();
    let server = HttpServer::new(move || {
        App::new()
            .app_data(gateway.clone())
            .configure(token_endpoint::routes)
            .service(control::routes())
            .service(business::routes())
    })
    .on_connect(move |connection, data| {
        counted
            .state()
            .tally
            .count(None, |counters| counters.connections += 1);
        if let Some(name) = CommonName::of(connection) {
            data.insert(name);
        }
    })
    .workers(1)
    .disable_signals()
    .tcp_nodelay(true)
    .keep_alive(KEEP_ALIVE)
    .client_request_timeout(PATIENCE)
    .tls_handshake_timeout(PATIENCE)
    // A client that hangs up on a held answer must stop counting as in flight.
    .h1_allow_half_closed(false);
    let server = match tls {
        Some(config) => server.listen_rustls_0_23(socket, config)?,
        None => server.listen(socket)?,
    };
    Ok(Listener {
        url,
        _server: AbortOnDropHandle::new(runtime.spawn(server.run())),
    })
}
