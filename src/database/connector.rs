//! Decides which server is the primary, and remembers it.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use sqlx::ConnectOptions;
use tokio::time::Instant;

use super::search::{self, Miss};
use super::session::{CurrentServer, Server};
use super::timeline::Timelines;
use super::{Host, Session, TlsFiles, Unfit, pooler, within};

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

#[derive(Default)]
pub(super) struct Connector {
    target: Target,
    current: CurrentServer,
    /// The current server's place among the hosts. It is tried first, and so kept while it works.
    favourite: AtomicUsize,
    timelines: Timelines,
    /// Whether any pooler has been probed since a connection was last lost.
    probed: AtomicBool,
}

impl Connector {
    pub fn new(target: Target) -> Self {
        Self {
            target,
            ..Self::default()
        }
    }

    /// The server that this finds becomes the current one.
    pub async fn connect(&self, deadline: Instant) -> sqlx::Result<Session> {
        let connecting = async {
            let mut session = self.find_primary(deadline).await?;
            if !self.probed.load(Ordering::Relaxed) {
                let left = deadline - Instant::now();
                let second = self.find_primary(deadline - left / 2);
                let is_certain = within(left, pooler::probe(&mut session, second)).await?;
                self.probed.store(is_certain, Ordering::Relaxed);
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
        let mut hosts = Vec::from_iter(self.target.hosts.iter().enumerate());
        hosts.rotate_left(self.favourite.load(Ordering::Relaxed));
        let dial = |host, address| self.dial(host, address, deadline);
        let (host, session) = match search::search(hosts, deadline, dial).await {
            Ok(found) => found,
            Err(misses) => self.settle_for_read_only(misses)?,
        };
        self.favourite.store(host, Ordering::Relaxed);
        Ok(session)
    }

    /// A read-only server has a full disk, or has been fenced off in a failover. It is taken for
    /// the primary if it has been ours all along, or if no other host can be.
    fn settle_for_read_only(&self, mut misses: Vec<Miss>) -> sqlx::Result<(usize, Session)> {
        let has_answered = |host| {
            misses
                .iter()
                .any(|miss| miss.host == host && miss.is_conclusive())
        };
        let any_will_do =
            !self.target.must_be_writable && (0..self.target.hosts.len()).all(has_answered);
        let ours = self.current.lock().clone().map(|server| server.started);
        let is_ours = |session: &Session| ours.as_ref() == Some(&session.server.started);
        let position = (misses
            .iter()
            .position(|miss| miss.outcome.as_ref().is_ok_and(is_ours)))
        .or_else(|| {
            misses
                .iter()
                .position(|miss| any_will_do && miss.outcome.is_ok())
        });
        match position.map(|position| misses.swap_remove(position)) {
            Some(spare) => Ok((spare.host, spare.outcome?)),
            None => Err(search::join(misses)),
        }
    }

    async fn dial(
        &self,
        host: &Host,
        address: Option<SocketAddr>,
        deadline: Instant,
    ) -> sqlx::Result<Session> {
        let left = deadline - Instant::now();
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
            let mut session = Session::new(connection, self.current.clone()).await?;
            self.timelines.check(&mut session).await?;
            Ok(session)
        })
        .await
    }
}
