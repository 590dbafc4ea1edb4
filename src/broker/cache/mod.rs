//! Each app's current token, in this replica's memory and shared with the others.

mod entry;
mod passwords;

use std::sync::Arc;

use foldhash::HashMap;
use futures_util::{StreamExt, stream};
use parking_lot::RwLock;

pub(super) use self::entry::Entry;
pub(super) use self::passwords::{PasswordState, Passwords};
use super::policy::{Backoff, Fence, Outcome};
use super::runtime::Runtime;
use super::store::{Announcements, CacheKey, CacheTime, Catalog, SharedTokens};
use super::token::Token;
use crate::id::MintId;
use crate::registry::App;

const CONCURRENT_SYNCS: usize = 32;

pub(super) struct TokenCache {
    entries: RwLock<HashMap<CacheKey, Arc<Entry>>>,
    shared: Arc<dyn SharedTokens>,
    catalog: Arc<dyn Catalog>,
    runtime: Runtime,
}

/// How far the shared cache had got when it was read.
pub(super) struct Pulled {
    token: Option<Fence>,
    pub outcome: Outcome,
    read_at: CacheTime,
}

impl TokenCache {
    pub fn new(shared: Arc<dyn SharedTokens>, catalog: Arc<dyn Catalog>, runtime: Runtime) -> Self {
        Self {
            entries: RwLock::default(),
            shared,
            catalog,
            runtime,
        }
    }

    /// From memory alone.
    pub fn token(&self, app: &App) -> Option<Arc<Token>> {
        self.entries.read().get(&CacheKey::of(app))?.token()
    }

    pub fn entry(&self, app: &Arc<App>) -> Arc<Entry> {
        let key = CacheKey::of(app);
        let new = || Arc::new(Entry::new(app.clone()));
        self.get(key)
            .unwrap_or_else(|| self.entries.write().entry(key).or_insert_with(new).clone())
    }

    pub fn is_shared(&self) -> bool {
        self.shared.is_connected()
    }

    /// Takes the shared token if it is newer than ours. A shared back-off is only reported, since
    /// the database may know that it has ended.
    pub async fn pull(&self, entry: &Entry) -> Option<Pulled> {
        let asked = self.runtime.now();
        let shared = self.shared.get(&entry.app).await?;
        let token = shared.token.map(|(data, ttl)| {
            let fence = data.fence();
            entry.offer(
                Arc::new(Token::adopted(data, ttl, asked)),
                self.runtime.now(),
            );
            fence
        });
        Some(Pulled {
            token,
            outcome: shared.outcome,
            read_at: shared.read_at,
        })
    }

    /// Gives the shared cache what we know and it did not, as after a mint or after its outage.
    pub async fn push(&self, entry: &Entry, pulled: &Pulled) {
        if let Some(token) = entry
            .token()
            .filter(|ours| pulled.token < Some(ours.data.fence()))
        {
            let ttl = token.remaining(self.runtime.now());
            self.shared
                .put_token(&entry.app, &token.data, ttl, pulled.read_at)
                .await;
        }
        let ours = entry.outcome();
        if let Some(backoff) = ours.backoff().filter(|_| ours.supersedes(&pulled.outcome)) {
            self.share_backoff(&entry.app, backoff).await;
        }
    }

    /// Makes a new token current here and everywhere, unless a newer one has overtaken it.
    pub async fn publish(&self, entry: &Entry, token: Arc<Token>) {
        let pulled = self.pull(entry).await;
        entry.offer(token, self.runtime.now());
        if let Some(pulled) = pulled {
            self.push(entry, &pulled).await;
        }
    }

    pub async fn share_backoff(&self, app: &App, backoff: &Backoff) {
        self.shared.put_backoff(app, backoff).await;
    }

    /// Takes up what other replicas have minted. Returns whether anything may have been missed.
    pub async fn follow(&self) -> bool {
        let (keys, missed) = match self.shared.announcements().await {
            Some(Announcements::Minted(mints)) => {
                let unknown = mints.into_iter().filter(|&mint| self.lacks(mint));
                (unknown.map(|(key, _)| key).collect(), false)
            }
            Some(Announcements::Missed) => (self.keys(), true),
            None => return false,
        };
        let sync = |key| async move {
            // A trial's generation may be yet to come, so even one that is not current is pulled.
            if let Some(entry) = self.get(key)
                && let Some(pulled) = self.pull(&entry).await
                && self.catalog.current(key).is_some()
            {
                self.push(&entry, &pulled).await;
            }
        };
        stream::iter(keys)
            .for_each_concurrent(CONCURRENT_SYNCS, sync)
            .await;
        missed
    }

    /// Drops the tokens that have expired, and the generations that have passed.
    pub fn prune(&self) {
        let now = self.runtime.now();
        for key in self.keys() {
            match self.catalog.current(key).and(self.get(key)) {
                Some(entry) => entry.forget_expired_token(now),
                None => drop(self.entries.write().remove(&key)),
            }
        }
    }

    fn get(&self, key: CacheKey) -> Option<Arc<Entry>> {
        self.entries.read().get(&key).cloned()
    }

    /// Oldest first, so that what follows depends on no hash's seed and no random id.
    fn keys(&self) -> Vec<CacheKey> {
        let mut keys = Vec::from_iter(
            self.entries
                .read()
                .iter()
                .map(|(key, entry)| (entry.serial, *key)),
        );
        keys.sort_unstable();
        keys.into_iter().map(|(_, key)| key).collect()
    }

    /// A replica follows only the apps that it has been asked for.
    fn lacks(&self, (key, mint): (CacheKey, MintId)) -> bool {
        self.get(key)
            .is_some_and(|entry| entry.token().is_none_or(|held| held.data.id != mint))
    }
}
