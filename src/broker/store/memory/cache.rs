//! The shared cache in memory, with the circuit breaker of the real one.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::leases::{LeaseState, OwnedClaim, OwnedSubject};
use super::{Connection, Flaw, Network, Versioned};
use crate::broker::policy::{Backoff, Fence, Outcome, PasswordHistory};
use crate::broker::store::*;
use crate::broker::token::TokenData;
use crate::id::MintId;
use crate::registry::{App, Login};

const RECONNECT_GAP: Duration = Duration::from_millis(500);

pub(in crate::broker) struct CacheState {
    flaw: Option<Flaw>,
    started: Instant,
    /// Rises when the cache is emptied.
    epoch: usize,
    apps: BTreeMap<CacheKey, Keys>,
    passwords: BTreeMap<Login, (LeaseState, Versioned)>,
    announced: Vec<(CacheKey, MintId)>,
}

#[derive(Default)]
struct Keys {
    lease: LeaseState,
    token: Option<(TokenData, Instant)>,
    backoff: Option<Backoff>,
    minted: Fence,
    failed: Fence,
}

impl CacheState {
    pub fn new(flaw: Option<Flaw>) -> Self {
        Self {
            flaw,
            started: Instant::now(),
            epoch: 0,
            apps: BTreeMap::new(),
            passwords: BTreeMap::new(),
            announced: Vec::new(),
        }
    }

    pub fn empty(&mut self) {
        *self = Self {
            started: self.started,
            epoch: self.epoch + 1,
            ..Self::new(self.flaw)
        };
    }

    fn lease(&mut self, subject: OwnedSubject) -> (&mut LeaseState, Fence) {
        match subject {
            OwnedSubject::App(key) => {
                let keys = self.apps.entry(key).or_default();
                (&mut keys.lease, keys.minted.max(keys.failed))
            }
            OwnedSubject::Password(login) => (
                &mut self.passwords.entry(login).or_default().0,
                Fence::default(),
            ),
        }
    }

    fn end(&self) -> (usize, usize) {
        (self.epoch, self.announced.len())
    }
}

/// One replica's connection.
pub(in crate::broker) struct MemoryCache {
    connection: Connection<CacheState>,
    down_since: Mutex<Option<Instant>>,
    bookmark: Mutex<Option<(usize, usize)>>,
}

impl MemoryCache {
    pub fn connect(state: Arc<Mutex<CacheState>>, network: Network) -> Self {
        let bookmark = Mutex::new(Some(state.lock().end()));
        Self {
            connection: Connection { state, network },
            down_since: Mutex::default(),
            bookmark,
        }
    }

    async fn call<T: Send>(
        &self,
        name: &'static str,
        request: impl FnOnce(&mut CacheState) -> T + Send + 'static,
    ) -> Option<T> {
        if !self.is_connected() {
            return None;
        }
        let answer = self.connection.call(name, request).await;
        if answer.is_none() {
            self.down_since.lock().get_or_insert_with(Instant::now);
        }
        answer
    }
}

impl Cache for MemoryCache {}

#[async_trait]
impl LeaseStore for MemoryCache {
    async fn claim(&self, claim: &Claim<'_>) -> Option<ClaimAnswer> {
        let claim = OwnedClaim::from(claim);
        let request = move |state: &mut CacheState| {
            let (lease, written) = state.lease(claim.subject);
            lease.claim(claim, written)
        };
        self.call("claim", request).await
    }

    async fn release(&self, claim: &Claim<'_>) {
        let claim = OwnedClaim::from(claim);
        self.call("release", move |state| {
            state.lease(claim.subject).0.release(claim)
        })
        .await;
    }
}

#[async_trait]
impl PasswordStore for MemoryCache {
    async fn history(&self, login: Login) -> Option<StoredHistory> {
        self.call("history", move |state| {
            state.passwords.entry(login).or_default().1.read()
        })
        .await
    }

    async fn replace(
        &self,
        login: Login,
        old: &StoredHistory,
        new: &PasswordHistory,
    ) -> Option<bool> {
        let (old, new) = (old.version.clone(), new.clone());
        let request = move |state: &mut CacheState| {
            state
                .passwords
                .entry(login)
                .or_default()
                .1
                .replace(old, new, state.flaw)
        };
        self.call("replace history", request).await
    }
}

#[async_trait]
impl SharedTokens for MemoryCache {
    fn is_connected(&self) -> bool {
        self.down_since.lock().is_none()
    }

    async fn get(&self, app: &App) -> Option<Shared> {
        let key = CacheKey::of(app);
        let request = move |state: &mut CacheState| {
            let (keys, now) = (state.apps.entry(key).or_default(), Instant::now());
            let token = keys.token.clone().filter(|(_, until)| now < *until);
            Shared {
                token: token.map(|(token, until)| (token, until - now)),
                outcome: keys
                    .backoff
                    .clone()
                    .map_or(Outcome::Minted(keys.minted), Outcome::from),
                read_at: CacheTime((now - state.started).as_millis() as u64),
            }
        };
        self.call("get", request).await
    }

    async fn put_token(&self, app: &App, token: &TokenData, ttl: Duration, as_of: CacheTime) {
        let (key, token) = (CacheKey::of(app), token.clone());
        let request = move |state: &mut CacheState| {
            let (keys, fence) = (state.apps.entry(key).or_default(), token.fence());
            let until = state.started + Duration::from_millis(as_of.0) + ttl;
            let stored = (keys.minted, keys.token.as_ref().map(|(_, until)| *until));
            if (fence, Some(until)) > stored && until > Instant::now()
                || state.flaw == Some(Flaw::LastWriteWins)
            {
                state.announced.push((key, token.id));
                (keys.token, keys.minted) = (Some((token, until)), fence);
                keys.backoff.take_if(|_| fence >= keys.failed);
            }
        };
        self.call("put token", request).await;
    }

    async fn put_backoff(&self, app: &App, backoff: &Backoff) {
        let (key, backoff) = (CacheKey::of(app), backoff.clone());
        let request = move |state: &mut CacheState| {
            let (keys, fence) = (state.apps.entry(key).or_default(), backoff.fence());
            if fence > keys.minted && fence >= keys.failed
                || state.flaw == Some(Flaw::LastWriteWins)
            {
                (keys.backoff, keys.failed) = (Some(backoff), fence);
            }
        };
        self.call("put back-off", request).await;
    }

    async fn announcements(&self) -> Option<Announcements> {
        let is_due = |since: &mut Instant| since.elapsed() >= RECONNECT_GAP;
        if self.down_since.lock().take_if(is_due).is_some() {
            *self.bookmark.lock() = None;
        }
        let bookmark = *self.bookmark.lock();
        let request = move |state: &mut CacheState| match bookmark {
            Some((epoch, read)) if epoch == state.epoch => (
                Announcements::Minted(state.announced[read..].to_vec()),
                state.end(),
            ),
            _ => (Announcements::Missed, state.end()),
        };
        let (announcements, end) = self.call("poll", request).await?;
        *self.bookmark.lock() = Some(end);
        Some(announcements)
    }
}
