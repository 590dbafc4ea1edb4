//! The history of each password that this replica has had to send, kept in step with both stores.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join;
use futures_util::{StreamExt, stream};
use parking_lot::Mutex;
use scopeguard::ScopeGuard;
use tokio::time::{Instant, sleep_until};

use super::CONCURRENT_SYNCS;
use crate::broker::error::Error;
use crate::broker::policy::{Countdown, PasswordHistory};
use crate::broker::runtime::Runtime;
use crate::broker::store::{PasswordStore, SWAP_ATTEMPTS, StoredHistory};
use crate::clock::Moment;
use crate::config::Pauses;
use crate::id::{BackoffId, PasswordId};
use crate::registry::{App, Login};

/// The least time between syncs that refused reads can bring about.
const RECHECK_GAP: Duration = Duration::from_millis(50);

pub(in crate::broker) struct Passwords {
    known: Mutex<BTreeMap<PasswordId, Arc<PasswordState>>>,
    /// Those that the database may be behind on.
    unsaved: Mutex<BTreeSet<Login>>,
    cache: Arc<dyn PasswordStore>,
    database: Arc<dyn PasswordStore>,
    runtime: Runtime,
}

pub(in crate::broker) struct PasswordState {
    pub login: Login,
    learnt: Mutex<Learnt>,
    /// Held by the one mint on this replica that has, or awaits, the password's lease.
    pub turn: tokio::sync::Mutex<()>,
    last_recheck: tokio::sync::Mutex<Option<Instant>>,
}

#[derive(Clone, Default)]
struct Learnt {
    history: PasswordHistory,
    countdowns: Vec<(BackoffId, Countdown)>,
    seen_to_work: Option<Moment>,
}

impl PasswordState {
    pub fn history(&self) -> PasswordHistory {
        self.learnt.lock().history.clone()
    }

    pub fn observe(&self, news: PasswordHistory, now: Moment) {
        let learnt = &mut *self.learnt.lock();
        learnt.history.merge(news);
        let countdowns = learnt.history.stamps().map(|stamp| {
            let running = learnt.countdown(stamp.id);
            (stamp.id, running.unwrap_or(Countdown::from(stamp.at, now)))
        });
        learnt.countdowns = countdowns.collect();
    }

    /// What a reader of this app is told, while the app must not send the password.
    pub fn holding_back(&self, app: &App, pauses: &Pauses, now: Moment) -> Option<Error> {
        let learnt = self.learnt.lock();
        let hold = learnt.history.hold(app, pauses)?;
        Error::while_waiting(&hold.failure, hold.left(learnt.countdown(hold.id)?, now))
    }

    pub fn seen_to_work(&self) -> Option<Moment> {
        self.learnt.lock().seen_to_work
    }

    pub fn note_that_it_works(&self, now: Moment) {
        self.learnt.lock().seen_to_work = Some(now);
    }
}

impl Learnt {
    fn countdown(&self, id: BackoffId) -> Option<Countdown> {
        Some(self.countdowns.iter().find(|known| known.0 == id)?.1)
    }
}

impl Passwords {
    pub fn new(
        cache: Arc<dyn PasswordStore>,
        database: Arc<dyn PasswordStore>,
        runtime: Runtime,
    ) -> Self {
        Self {
            known: Mutex::default(),
            unsaved: Mutex::default(),
            cache,
            database,
            runtime,
        }
    }

    pub fn get(&self, login: Login) -> Arc<PasswordState> {
        let mut known = self.known.lock();
        // A new data key must not make us forget, since both stores may be down next.
        let former = login
            .former()
            .and_then(|former| known.get(&former.password).cloned());
        let new = || {
            let learnt = former.map(|former| former.learnt.lock().clone());
            Arc::new(PasswordState {
                login,
                learnt: Mutex::new(learnt.unwrap_or_default()),
                turn: tokio::sync::Mutex::default(),
                last_recheck: tokio::sync::Mutex::default(),
            })
        };
        known.entry(login.password).or_insert_with(new).clone()
    }

    /// Merges this replica's history with both stores', and gives each what it lacked. Returns
    /// whether the database has it all.
    pub async fn sync(&self, password: &PasswordState) -> bool {
        let login = password.login;
        self.unsaved.lock().remove(&login);
        // A guard, since background work is dropped when the replica stops.
        let mark_unsaved = scopeguard::guard(login, |login| {
            self.unsaved.lock().insert(login);
        });
        let (cache, database) = (&*self.cache, &*self.database);
        let (cached, stored) =
            join(self.read(cache, password), self.read(database, password)).await;
        let writes = (
            self.write(cache, password, cached),
            self.write(database, password, stored),
        );
        let is_saved = join(writes.0, writes.1).await.1.is_some();
        if is_saved {
            ScopeGuard::into_inner(mark_unsaved);
        }
        is_saved
    }

    /// Waits for a sync that began after `asked`. All who wait share one, at a bounded rate.
    pub async fn recheck(&self, password: &PasswordState, asked: Instant) {
        let mut last = password.last_recheck.lock().await;
        if *last <= Some(asked) {
            sleep_until(last.map_or(asked, |last| last + RECHECK_GAP)).await;
            *last = Some(Instant::now());
            self.sync(password).await;
        }
    }

    /// For when the shared cache may have lost or missed anything.
    pub async fn sync_all_with_cache(&self) {
        let all: Vec<_> = self.known.lock().values().cloned().collect();
        let sync = |password: Arc<PasswordState>| async move {
            let cached = self.read(&*self.cache, &password).await;
            self.write(&*self.cache, &password, cached).await;
        };
        stream::iter(all)
            .for_each_concurrent(CONCURRENT_SYNCS, sync)
            .await;
    }

    /// Syncs those of `held` that are troubled here or among `stored`, so that a pause, and its end,
    /// are known before an outage of the database. The cache's copy may have expired or been lost.
    pub async fn sync_troubled(&self, held: BTreeSet<Login>, stored: &BTreeSet<PasswordId>) {
        let is_troubled = |login: Login| {
            let known = self.known.lock().get(&login.password).cloned();
            stored.contains(&login.password)
                || known.is_some_and(|known| known.history().is_troubled())
        };
        for login in held {
            if login.filings().any(is_troubled) {
                self.sync(&self.get(login)).await;
            }
        }
    }

    /// Gives the database what it has missed, for as long as it answers.
    pub async fn flush(&self) {
        while let Some(login) = { self.unsaved.lock().first().copied() } {
            if !self.sync(&self.get(login)).await {
                return;
            }
        }
    }

    pub fn retain(&self, held: &BTreeSet<Login>) {
        self.known
            .lock()
            .retain(|_, known| held.contains(&known.login));
        self.unsaved.lock().retain(|login| held.contains(login));
    }

    async fn read(
        &self,
        store: &dyn PasswordStore,
        password: &PasswordState,
    ) -> Option<StoredHistory> {
        // First, since a rotation deletes it once the new one has it all.
        if let Some(former) = password.login.former() {
            password.observe(store.history(former).await?.history, self.runtime.now());
        }
        let stored = store.history(password.login).await?;
        password.observe(stored.history.clone(), self.runtime.now());
        Some(stored)
    }

    async fn write(
        &self,
        store: &dyn PasswordStore,
        password: &PasswordState,
        stored: Option<StoredHistory>,
    ) -> Option<()> {
        let mut stored = stored?;
        for _ in 0..SWAP_ATTEMPTS {
            let ours = password.history();
            if stored.history == ours || store.replace(password.login, &stored, &ours).await? {
                return Some(());
            }
            stored = self.read(store, password).await?;
        }
        None
    }
}
