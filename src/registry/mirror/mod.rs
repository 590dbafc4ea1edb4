//! The in-memory copy, and how far it can be trusted.
//!
//! A request that the copy would refuse first waits for one more poll, so that what was just
//! created on another replica works at once. All such requests share polls, at a bounded rate.

mod follow;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::{MappedRwLockReadGuard, RwLock, RwLockReadGuard};
use tokio::sync::{Notify, watch};
use tokio::time::timeout;

use super::feed::{self, Batch, Position};
use super::snapshot::Unsealed;
use super::{DataKeys, Snapshot};
use crate::clock::{Clock, Moment};
use crate::crypto::{DataKey, SealError};
use crate::database::{Pool, bounded};
use crate::id::{DataKeyId, TenantId};
use crate::telemetry::Incident;

const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(3);
/// How long the copy waits for Vault to open a new data key, before it goes on without.
const KEY_PATIENCE: Duration = Duration::from_secs(1);

pub(crate) struct Mirror {
    pool: Pool,
    keys: Arc<DataKeys>,
    clock: Clock,
    max_stale: Duration,
    copy: RwLock<RegistryCopy>,
    polls_begun: AtomicU64,
    progress: watch::Sender<Progress>,
    incident: Incident,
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

/// The copy is older than `BROKER_MAX_STALE`.
#[derive(Debug)]
pub(crate) struct Stale;

impl Mirror {
    pub(super) async fn load(
        pool: &Pool,
        keys: Arc<DataKeys>,
        clock: Clock,
        max_stale: Duration,
    ) -> sqlx::Result<Self> {
        let confirmed_at = clock.now();
        let mut db = pool.connect().await?;
        let batch = feed::read(&mut db, None, &[]).await?;
        db.close().await;
        keys.load(batch.data_keys()).await;
        let copy = RegistryCopy {
            position: batch.position,
            snapshot: whole(batch, &keys),
            confirmed_at,
        };
        Ok(Self {
            pool: pool.clone(),
            keys,
            clock,
            max_stale,
            copy: RwLock::new(copy),
            polls_begun: AtomicU64::new(0),
            progress: watch::Sender::default(),
            incident: Incident::default(),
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

    pub fn data_key(&self, tenant: TenantId) -> Result<Arc<DataKey>, SealError> {
        let key = self.latest().data_keys.get(&tenant).cloned();
        key.ok_or(SealError::UnknownKey)?
            .map_err(|unopened| unopened.cause)
    }

    /// The keys that were not open when the copy learnt of them.
    pub(super) fn unopened_keys(&self) -> Vec<(TenantId, DataKeyId)> {
        let copy = self.latest();
        let keys = copy.data_keys.iter();
        Vec::from_iter(keys.filter_map(|(tenant, key)| Some((*tenant, key.as_ref().err()?.id))))
    }

    /// The time since Postgres last confirmed the copy.
    pub fn age(&self) -> Duration {
        self.clock.now().since(self.copy.read().confirmed_at)
    }

    pub fn is_cut_off(&self) -> bool {
        self.progress.borrow().outage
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

    async fn apply(&self, batch: Batch) {
        let patience = match self.keys.vault().is_none_or(|vault| vault.is_up()) {
            true => KEY_PATIENCE,
            false => Duration::ZERO,
        };
        let _ = timeout(patience, self.keys.load(batch.data_keys())).await;
        let position = batch.position;
        if batch.complete {
            // Built and dropped outside the lock, so that requests go on meanwhile.
            let mut snapshot = whole(batch, &self.keys);
            std::mem::swap(&mut self.copy.write().snapshot, &mut snapshot);
        } else {
            let unsealed = Unsealed::new(&batch, &self.keys, &self.latest());
            self.copy.write().snapshot.apply(batch, unsealed);
        }
        self.copy.write().position = position;
    }
}

fn whole(batch: Batch, keys: &DataKeys) -> Snapshot {
    let mut snapshot = Snapshot::default();
    let unsealed = Unsealed::new(&batch, keys, &snapshot);
    snapshot.apply(batch, unsealed);
    snapshot
}
