//! Finds the primary among the hosts of `DATABASE_URL`. Each connection looks the names up afresh.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use sqlx::ConnectOptions;
use sqlx::postgres::PgConnectOptions;
use tokio::net::lookup_host;
use tokio::time::{Instant, timeout};

use super::session::{CurrentServer, Server};
use super::{Session, TlsFiles, Unfit, describe, pooler, within};

/// How long a host or an address has to itself before the next is tried beside it (RFC 8305).
const HEAD_START: Duration = Duration::from_millis(250);

/// All that `DATABASE_URL` says.
#[derive(Default)]
pub(crate) struct Target {
    pub hosts: Vec<Host>,
    /// `None` leaves TLS to sqlx.
    pub tls: Option<TlsFiles>,
    /// `target_session_attrs=read-write`
    pub must_be_writable: bool,
    /// For each address.
    pub connect_timeout: Option<Duration>,
}

pub(crate) struct Host {
    pub options: PgConnectOptions,
    /// `hostaddr`, which stands in for the name's addresses.
    pub address: Option<IpAddr>,
}

pub(super) struct Connector {
    target: Target,
    current: CurrentServer,
    /// Whether any pooler has been probed since a connection was last lost.
    probed: AtomicBool,
}

/// Why a host was passed over.
enum Miss {
    ReadOnly(Session),
    Failed(sqlx::Error),
}

impl Connector {
    pub fn new(target: Target) -> Self {
        Self {
            target,
            current: CurrentServer::default(),
            probed: AtomicBool::new(false),
        }
    }

    /// The server that this finds becomes the current one.
    pub async fn connect(&self, deadline: Instant) -> sqlx::Result<Session> {
        let connecting = async {
            let mut session = self.find_primary(deadline).await?;
            if !self.probed.load(Ordering::Relaxed) {
                let left = deadline.saturating_duration_since(Instant::now());
                let second = self.find_primary(deadline - left / 2);
                within(left, pooler::probe(&mut session, second)).await?;
                self.probed.store(true, Ordering::Relaxed);
            }
            Ok(session)
        };
        let outcome = connecting.await;
        match &outcome {
            Ok(session) => self.adopt(&session.server),
            Err(error) if Unfit::of(error) == Some(Unfit::Pooler) => {
                self.probe_again();
                *self.current.lock() = None;
            }
            Err(_) => {}
        }
        outcome
    }

    /// A pooler that drops a connection may be back in another mode.
    pub fn probe_again(&self) {
        self.probed.store(false, Ordering::Relaxed);
    }

    pub fn is_read_only(&self) -> bool {
        let current = self.current.lock();
        current.as_ref().is_some_and(|server| server.read_only)
    }

    fn adopt(&self, server: &Server) {
        let before = self.current.lock().replace(server.clone());
        if before
            .as_ref()
            .is_some_and(|old| old.started != server.started)
        {
            tracing::info!("Postgres has restarted, or another server has taken over");
        }
        match (before.is_some_and(|old| old.read_only), server.read_only) {
            (false, true) => tracing::error!(
                "Postgres is read-only; changes are refused, and records of mints and audit \
                 events wait in memory"
            ),
            (true, false) => tracing::info!("Postgres takes writes again"),
            _ => {}
        }
    }

    async fn find_primary(&self, deadline: Instant) -> sqlx::Result<Session> {
        let hosts = &self.target.hosts;
        let attempts = hosts.iter().map(|host| self.try_host(host, deadline));
        let mut misses = match race(Vec::from_iter(attempts)).await {
            Ok(session) => return Ok(session),
            Err(misses) => misses,
        };
        // A read-only server has a full disk, or has been fenced off in a failover. It is the
        // primary only if no other host can be.
        let spare = misses
            .iter()
            .position(|miss| matches!(miss, Miss::ReadOnly(_)));
        if let Some(spare) = spare
            && !self.target.must_be_writable
            && !misses.iter().any(Miss::may_hide_a_primary)
            && let Miss::ReadOnly(session) = misses.remove(spare)
        {
            return Ok(session);
        }
        let errors = misses.into_iter().map(|miss| match miss {
            Miss::ReadOnly(_) => Unfit::ReadOnly.into(),
            Miss::Failed(error) => error,
        });
        Err(join(hosts.iter().map(Host::label), errors.collect()))
    }

    async fn try_host(&self, host: &Host, deadline: Instant) -> Result<Session, Miss> {
        let limit = || deadline.saturating_duration_since(Instant::now());
        let session = match within(limit(), host.addresses()).await {
            Ok(None) => self.dial(host, None, deadline).await,
            Ok(Some(addresses)) => {
                let attempts = addresses
                    .iter()
                    .map(|&at| self.dial(host, Some(at), deadline));
                let outcome = race(Vec::from_iter(attempts)).await;
                outcome.map_err(|errors| join(addresses.iter().map(ToString::to_string), errors))
            }
            Err(error) => Err(error),
        };
        match session.map_err(Miss::Failed)? {
            session if session.is_read_only() => Err(Miss::ReadOnly(session)),
            session => Ok(session),
        }
    }

    async fn dial(
        &self,
        host: &Host,
        address: Option<SocketAddr>,
        deadline: Instant,
    ) -> sqlx::Result<Session> {
        let left = deadline.saturating_duration_since(Instant::now());
        let limit = self
            .target
            .connect_timeout
            .map_or(left, |own| own.min(left));
        within(limit, async {
            let connection = match (address, &self.target.tls) {
                (None, _) => host.options.connect().await?,
                (Some(at), None) => host.options.clone().hostaddr(at.ip()).connect().await?,
                (Some(at), Some(tls)) => tls.connect(host, at).await?,
            };
            Session::new(connection, self.current.clone()).await
        })
        .await
    }
}

impl Host {
    /// Without the brackets of an IPv6 address.
    pub(super) fn name(&self) -> &str {
        self.options.get_host().trim_matches(['[', ']'])
    }

    fn label(&self) -> String {
        format!("{}:{}", self.options.get_host(), self.options.get_port())
    }

    /// `None` for a Unix socket.
    async fn addresses(&self) -> sqlx::Result<Option<Vec<SocketAddr>>> {
        let port = self.options.get_port();
        if self.options.get_socket().is_some() || self.name().starts_with('/') {
            return Ok(None);
        }
        Ok(Some(match self.address {
            Some(address) => vec![(address, port).into()],
            None => lookup_host((self.name(), port)).await?.collect(),
        }))
    }
}

impl Miss {
    fn may_hide_a_primary(&self) -> bool {
        match self {
            Self::ReadOnly(_) => false,
            Self::Failed(sqlx::Error::Io(error))
                if error.kind() == ErrorKind::ConnectionRefused =>
            {
                false
            }
            Self::Failed(error) => Unfit::of(error) != Some(Unfit::Standby),
        }
    }
}

/// The first to succeed, or every error in order. Each starts when the one before it has failed,
/// or has had its head start.
async fn race<T, E>(attempts: Vec<impl Future<Output = Result<T, E>>>) -> Result<T, Vec<E>> {
    let mut waiting = attempts.into_iter().enumerate();
    let (mut running, mut errors) = (FuturesUnordered::new(), Vec::new());
    loop {
        if let Some((position, attempt)) = waiting.next() {
            running.push(async move { (position, attempt.await) });
        }
        match timeout(HEAD_START, running.next()).await {
            Ok(Some((_, Ok(winner)))) => return Ok(winner),
            Ok(Some((position, Err(error)))) => errors.push((position, error)),
            Ok(None) => break,
            Err(_) => {}
        }
    }
    errors.sort_by_key(|&(position, _)| position);
    Err(errors.into_iter().map(|(_, error)| error).collect())
}

/// One error for several places, which names them unless they all had the same one.
fn join(places: impl Iterator<Item = String>, mut errors: Vec<sqlx::Error>) -> sqlx::Error {
    let causes = Vec::from_iter(errors.iter().map(describe));
    let alike = causes.windows(2).all(|pair| pair[0] == pair[1]);
    errors.pop().filter(|_| alike).unwrap_or_else(|| {
        let lines = places
            .zip(causes)
            .map(|(at, cause)| format!("{at}: {cause}"));
        // Sorted, since a name's addresses may come in another order each time.
        let lines = Vec::from_iter(BTreeSet::from_iter(lines));
        io::Error::other(lines.join("; ")).into()
    })
}
