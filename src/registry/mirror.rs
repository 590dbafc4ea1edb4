//! Keeps the in-memory copy current, by polling the change feed on a connection of its own.
//!
//! Polling needs no special case for a lost connection, and costs the same whatever the traffic.
//! A request that the copy would refuse first waits for one more poll, so that what was just
//! created on another replica works at once. All such requests share polls, at a bounded rate.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::{MappedRwLockReadGuard, RwLock, RwLockReadGuard};
use sqlx::postgres::PgConnectOptions;
use sqlx::{Connection, PgConnection, PgPool};
use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};

use super::Snapshot;
use super::feed::{self, Batch, Position};
use crate::clock::{Clock, Moment};
use crate::crypto::{Key, Keyring, SealError};
use crate::database::{bounded, within};
use crate::id::TenantId;

const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// The least time between polls that refused requests can bring about.
const CATCH_UP_GAP: Duration = Duration::from_millis(50);
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(3);
/// Short, so that a connection that died silently is replaced within the second.
const RECONNECT_INTERVAL: Duration = Duration::from_millis(500);
/// With the interval, this bounds the connections that one replica opens to a Postgres in trouble.
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(3);
/// A poll that succeeds within this time met only a hiccup, and requests wait it out.
const OUTAGE_AFTER: Duration = Duration::from_secs(2);

pub(crate) struct Mirror {
    options: Arc<PgConnectOptions>,
    keyring: Arc<Keyring>,
    clock: Clock,
    max_stale: Duration,
    copy: RwLock<RegistryCopy>,
    polls_begun: AtomicU64,
    progress: watch::Sender<Progress>,
    wanted: Notify,
    wanted_now: Notify,
}

struct RegistryCopy {
    snapshot: Snapshot,
    position: Position,
    confirmed_at: Moment,
}

#[derive(Default)]
struct Progress {
    last_good_poll: u64,
    outage: bool,
}

/// A connection that has just answered.
struct Contact {
    db: PgConnection,
    head: Position,
    poll: u64,
    asked_at: Moment,
}

/// The copy is older than `BROKER_MAX_STALE`.
#[derive(Debug)]
pub(crate) struct Stale;

impl Mirror {
    pub(super) async fn load(
        pool: &PgPool,
        keyring: Arc<Keyring>,
        clock: Clock,
        max_stale: Duration,
    ) -> sqlx::Result<Self> {
        let confirmed_at = clock.now();
        let batch = feed::read(&mut *pool.acquire().await?, None).await?;
        let mut copy = RegistryCopy {
            snapshot: Snapshot::default(),
            position: batch.position,
            confirmed_at,
        };
        copy.snapshot.apply(batch, &keyring);
        Ok(Self {
            options: pool.connect_options(),
            keyring,
            clock,
            max_stale,
            copy: RwLock::new(copy),
            polls_begun: AtomicU64::new(0),
            progress: watch::Sender::default(),
            wanted: Notify::new(),
            wanted_now: Notify::new(),
        })
    }

    /// The copy, however old. Not for deciding who may do what.
    pub fn latest(&self) -> MappedRwLockReadGuard<'_, Snapshot> {
        RwLockReadGuard::map(self.copy.read(), |copy| &copy.snapshot)
    }

    /// The copy, unless it is too old to be trusted.
    pub fn trusted(&self, now: Moment) -> Result<MappedRwLockReadGuard<'_, Snapshot>, Stale> {
        RwLockReadGuard::try_map(self.copy.read(), |copy| {
            (now.since(copy.confirmed_at) <= self.max_stale).then_some(&copy.snapshot)
        })
        .map_err(|_| Stale)
    }

    /// Puts a question to the trusted copy. A refusal is final only after a catch-up.
    pub async fn ask<T, E: From<Stale>>(
        &self,
        now: Moment,
        question: impl Fn(&Snapshot) -> Result<T, E>,
    ) -> Result<T, E> {
        let ask = |now| question(&*self.trusted(now)?);
        if let Ok(answer) = ask(now) {
            return Ok(answer);
        }
        // Boxed, to keep the future of a request that needs no catch-up small.
        Box::pin(self.catch_up()).await;
        ask(self.clock.now())
    }

    pub fn data_key(&self, tenant: TenantId) -> Result<Arc<Key>, SealError> {
        self.latest()
            .data_keys
            .get(&tenant)
            .cloned()
            .ok_or(SealError::UnknownKey)
    }

    /// The time since Postgres last confirmed the copy.
    pub fn age(&self) -> Duration {
        self.clock.now().since(self.copy.read().confirmed_at)
    }

    /// Runs `work` on Postgres, unless or until that is known to be down.
    pub async fn while_connected<T>(
        &self,
        work: impl Future<Output = sqlx::Result<T>>,
    ) -> sqlx::Result<T> {
        let mut progress = self.progress.subscribe();
        tokio::select! {
            biased;
            _ = progress.wait_for(|progress| progress.outage) => Err(sqlx::Error::PoolTimedOut),
            outcome = bounded(work) => outcome,
        }
    }

    /// Waits until the copy has all that was committed before this call, unless Postgres is down.
    pub async fn catch_up(&self) {
        self.await_next_poll(&self.wanted, |progress| progress.outage)
            .await;
    }

    /// For a request that has just written to Postgres, and so needs no limit on its rate.
    pub(super) async fn catch_up_now(&self) {
        self.await_next_poll(&self.wanted_now, |_| false).await;
    }

    async fn await_next_poll(&self, signal: &Notify, give_up: fn(&Progress) -> bool) {
        let begun = self.polls_begun.load(Ordering::SeqCst);
        signal.notify_one();
        let mut progress = self.progress.subscribe();
        let polled =
            progress.wait_for(|progress| progress.last_good_poll > begun || give_up(progress));
        let _ = timeout(CATCH_UP_TIMEOUT, polled).await;
    }

    /// Follows Postgres for ever, through any number of outages.
    pub async fn follow(&self) {
        let mut db = None;
        loop {
            let mut polling = pin!(self.poll(db));
            db = Some(match timeout(OUTAGE_AFTER, &mut polling).await {
                Ok(db) => db,
                Err(_) => {
                    self.progress.send_modify(|progress| progress.outage = true);
                    tracing::error!(
                        "cannot reach Postgres; answering from memory until BROKER_MAX_STALE"
                    );
                    polling.await
                }
            });
            let refused_request = async {
                sleep(CATCH_UP_GAP).await;
                self.wanted.notified().await;
            };
            tokio::select! {
                () = sleep(POLL_INTERVAL) => {}
                () = refused_request => {}
                () = self.wanted_now.notified() => {}
            }
        }
    }

    /// Brings the copy up to date, however long that takes, and returns the connection that did.
    async fn poll(&self, mut db: Option<PgConnection>) -> PgConnection {
        loop {
            let mut contact = self.reach(db.take()).await;
            let known = self.copy.read().position;
            if contact.head != known {
                match feed::read(&mut contact.db, Some(known)).await {
                    Ok(batch) => self.apply(batch),
                    Err(error) => {
                        tracing::warn!(%error, "cannot read what has changed in Postgres");
                        sleep(RECONNECT_INTERVAL).await;
                        continue;
                    }
                }
            }
            self.copy.write().confirmed_at = contact.asked_at;
            let before = self.progress.send_replace(Progress {
                last_good_poll: contact.poll,
                outage: false,
            });
            if before.outage {
                tracing::info!("Postgres is back");
            }
            return contact.db;
        }
    }

    /// Asks on `db`, and on new connections too while that is silent. The first answer wins, since
    /// a connection that is dead cannot be told from one that is slow.
    async fn reach(&self, db: Option<PgConnection>) -> Contact {
        let attempt = |db| within(ATTEMPT_TIMEOUT, self.ask_for_head(db));
        let mut attempts = FuturesUnordered::from_iter([attempt(db)]);
        let mut next_attempt = pin!(sleep(RECONNECT_INTERVAL));
        loop {
            tokio::select! {
                biased;
                Some(outcome) = attempts.next() => match outcome {
                    Ok(contact) => return contact,
                    Err(error) => tracing::debug!(%error, "Postgres does not answer"),
                },
                () = &mut next_attempt => {
                    attempts.push(attempt(None));
                    next_attempt.set(sleep(RECONNECT_INTERVAL));
                }
            }
        }
    }

    async fn ask_for_head(&self, db: Option<PgConnection>) -> sqlx::Result<Contact> {
        let mut db = match db {
            Some(db) => db,
            None => PgConnection::connect_with(&self.options).await?,
        };
        Ok(Contact {
            poll: self.polls_begun.fetch_add(1, Ordering::SeqCst) + 1,
            asked_at: self.clock.now(),
            head: feed::head(&mut db).await?,
            db,
        })
    }

    fn apply(&self, batch: Batch) {
        let position = batch.position;
        if batch.complete {
            // Built and dropped outside the lock, so that requests go on meanwhile.
            let mut snapshot = Snapshot::default();
            snapshot.data_keys = self.latest().data_keys.clone();
            snapshot.apply(batch, &self.keyring);
            std::mem::swap(&mut self.copy.write().snapshot, &mut snapshot);
        } else {
            self.copy.write().snapshot.apply(batch, &self.keyring);
        }
        self.copy.write().position = position;
    }
}
