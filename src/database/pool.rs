//! Connections to the primary, each checked before it is lent.
//!
//! sqlx's own pool knows one host, cannot be told of a failover, and waits without a limit for a
//! connection that is handed back in the middle of a statement.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use scopeguard::ScopeGuard;
use sqlx::{Connection, Executor};
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::error::is_refused_login;
use super::{Connector, Session, describe, within};
use crate::telemetry::Incident;

const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(3);
/// How long a connection may take over a question that needs no work.
const PING_TIMEOUT: Duration = Duration::from_secs(1);
const REDIAL_GAP: Duration = Duration::from_millis(500);
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);
const STALL_TIMEOUT: Duration = Duration::from_secs(10 * 60);
const LONGEST_LOOKUP_GAP: Duration = Duration::from_secs(30);

/// As an executor it runs single statements, each within a time limit.
#[derive(Clone)]
pub(crate) struct Pool(Arc<Shared>);

struct Shared {
    connector: Connector,
    /// The most recently used is last, and is lent first, so that the rest can age out.
    idle: Mutex<Vec<(Session, Instant)>>,
    slots: Arc<Semaphore>,
    /// Room for connections whose statements were given up on.
    stalled: Semaphore,
    returned: Notify,
    was_reset: Notify,
}

/// Goes back to the pool when it is dropped.
pub(super) type Loan = ScopeGuard<Lent, fn(Lent)>;

pub(super) struct Lent {
    pub session: Session,
    pub state: State,
    slot: OwnedSemaphorePermit,
    pool: Pool,
}

/// What a connection may have been left in the middle of.
#[derive(Clone, Copy)]
pub(super) enum State {
    Done,
    Statement,
    Transaction,
}

impl Pool {
    pub(super) fn new(connector: Connector, size: u16) -> Self {
        Self(Arc::new(Shared {
            connector,
            idle: Mutex::default(),
            slots: Arc::new(Semaphore::new(size.into())),
            stalled: Semaphore::new(size.into()),
            returned: Notify::new(),
            was_reset: Notify::new(),
        }))
    }

    pub fn is_read_only(&self) -> bool {
        self.0.connector.is_read_only()
    }

    /// A connection of the caller's own, outside the pool.
    pub async fn connect(&self) -> sqlx::Result<Session> {
        self.0.connector.probe_again();
        self.0
            .connector
            .connect(Instant::now() + ACQUIRE_TIMEOUT)
            .await
    }

    /// For when a connection has been lost: those that nobody is using have probably gone with it.
    pub fn reset(&self) {
        self.0.idle.lock().clear();
        self.0.was_reset.notify_waiters();
    }

    /// Connects afresh for ever: often while the server is read-only, and else twice within
    /// `max_stale`. Nothing else shows that the name has moved while the old server still answers.
    pub async fn follow_the_name(&self, max_stale: Duration) {
        let (incident, mut last) = (Incident::default(), Instant::now());
        loop {
            sleep(REDIAL_GAP).await;
            if !self.is_read_only() && last.elapsed() < LONGEST_LOOKUP_GAP.min(max_stale / 2) {
                continue;
            }
            last = Instant::now();
            match self.0.connector.connect(last + ACQUIRE_TIMEOUT).await {
                Ok(session) => {
                    session.close().await;
                    if incident.end() {
                        tracing::info!("Postgres takes new connections again");
                    }
                }
                Err(error) => {
                    let error = describe(&error);
                    if incident.is_news(&error) {
                        tracing::warn!(error, "cannot open a new connection to Postgres");
                    }
                }
            }
        }
    }

    pub(super) async fn acquire(&self, state: State) -> sqlx::Result<Loan> {
        let deadline = Instant::now() + ACQUIRE_TIMEOUT;
        let Ok(Ok(slot)) = timeout(ACQUIRE_TIMEOUT, self.0.slots.clone().acquire_owned()).await
        else {
            return Err(sqlx::Error::PoolTimedOut);
        };
        let mut dialling = Box::pin(self.dial(deadline));
        let session = loop {
            if let Some(session) = self.reuse().await {
                break session;
            }
            // A pooler with no backend to spare keeps a new connection waiting.
            tokio::select! {
                session = &mut dialling => break session?,
                () = self.one_is_idle_after(REDIAL_GAP) => {}
            }
        };
        let pool = self.clone();
        let lent = Lent {
            session,
            state,
            slot,
            pool,
        };
        Ok(scopeguard::guard(lent, Lent::hand_back))
    }

    async fn reuse(&self) -> Option<Session> {
        let (mut session, _) = self.0.idle.lock().pop()?;
        if within(PING_TIMEOUT, session.confirm("")).await.is_ok() {
            return Some(session);
        }
        // The rest have been idle for longer, and each could take as long to fail.
        self.0.idle.lock().clear();
        self.0.connector.probe_again();
        None
    }

    /// Waits out a restart or a failover, but sends a refused password only once.
    async fn dial(&self, deadline: Instant) -> sqlx::Result<Session> {
        loop {
            let again = Instant::now() + REDIAL_GAP;
            match self.0.connector.connect(deadline).await {
                Err(error)
                    if !is_refused_login(&error) && Instant::now() + REDIAL_GAP < deadline =>
                {
                    sleep_until(again).await;
                }
                outcome => return outcome,
            }
        }
    }

    async fn one_is_idle_after(&self, wait: Duration) {
        sleep(wait).await;
        let returned = self.0.returned.notified();
        if self.0.idle.lock().is_empty() {
            returned.await;
        }
    }

    fn keep(&self, session: Session) {
        let mut idle = self.0.idle.lock();
        for (old, _) in idle.extract_if(.., |(_, since)| since.elapsed() > IDLE_TIMEOUT) {
            tokio::spawn(old.close());
        }
        idle.push((session, Instant::now()));
        self.0.returned.notify_waiters();
    }
}

impl Lent {
    fn hand_back(self) {
        match (self.state, tokio::runtime::Handle::try_current()) {
            (_, Err(_)) => {}
            (State::Done, _) => self.pool.keep(self.session),
            (_, Ok(runtime)) => drop(runtime.spawn(self.recover())),
        }
    }

    /// A connection that stays silent gives up its slot, in case its host has vanished. But it is
    /// kept open while there is room: a backend that waits for a lock or a standby does not notice
    /// a close, and replacing one after another would use up the server's connections.
    async fn recover(self) {
        let Self {
            mut session,
            state,
            slot,
            pool,
        } = self;
        {
            let mut finishing = pin!(async {
                match state {
                    State::Transaction => session.execute("ROLLBACK").await.map(drop),
                    _ => session.ping().await,
                }
            });
            let reset = pool.0.was_reset.notified();
            match timeout(PING_TIMEOUT, &mut finishing).await {
                Ok(Ok(())) => {}
                Ok(Err(_)) => return,
                Err(_) => {
                    let waiting = async {
                        let _room = pool.0.stalled.acquire().await;
                        drop(slot);
                        sleep(STALL_TIMEOUT).await;
                    };
                    return tokio::select! {
                        _ = finishing => {}
                        () = waiting => {}
                        () = reset => {}
                    };
                }
            }
        }
        pool.keep(session);
    }
}

#[cfg(test)]
impl Pool {
    /// Has no host, so every statement fails.
    pub fn unconnected() -> Self {
        Self::new(Connector::new(super::Target::default()), 1)
    }
}
