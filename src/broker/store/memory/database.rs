//! The durable store in memory: leases, passwords and outcomes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::leases::{LeaseState, OwnedClaim, OwnedSubject};
use super::{Connection, Flaw, Network, Versioned};
use crate::broker::policy::{Backoff, Fence, Outcome, PasswordHistory};
use crate::broker::store::*;
use crate::id::{AppId, MintId, PasswordId, TrialId};
use crate::registry::{App, Login};
use crate::secret::Secret;

#[derive(Default)]
pub(in crate::broker) struct DatabaseState {
    pub flaw: Option<Flaw>,
    pub apps: Arc<BTreeMap<AppId, Arc<App>>>,
    pub health: BTreeMap<AppId, HealthRow>,
    pub mints: BTreeMap<MintId, MintRow>,
    pub trials: Vec<TrialRow>,
    passwords: BTreeMap<Login, (LeaseState, Versioned)>,
}

#[derive(Default)]
pub(in crate::broker) struct HealthRow {
    pub(super) lease: LeaseState,
    pub backoff: Option<Backoff>,
    minted: Fence,
    pub(super) failed: Fence,
}

pub(in crate::broker) struct MintRow {
    pub record: MintRecord,
    pub(super) expires_at: Instant,
    pub(super) kill_at: Option<Instant>,
    pub(super) tries: u32,
    pub(super) last_client: Option<OAuthClient>,
    pub(super) taken_until: Option<Instant>,
    refreshable: bool,
}

pub(in crate::broker) struct TrialRow {
    pub(super) id: TrialId,
    pub(super) account: TrialAccount,
    pub(super) at: Instant,
    pub(super) refused: bool,
}

impl DatabaseState {
    pub(super) fn write_mint(&mut self, record: MintRecord, grace: Duration) -> AppVersion {
        let (now, app, fence) = (Instant::now(), record.app.clone(), record.fence);
        let stored = self.apps.get(&app.id);
        let is_spared = stored.is_some_and(|stored| stored.revocations <= app.revocations);
        let row = self.mints.entry(record.id).or_insert_with(|| MintRow {
            expires_at: now + record.alive_until.steadily_since(record.sent),
            kill_at: None,
            tries: 0,
            last_client: None,
            taken_until: None,
            refreshable: record.revocable.refresh_token.is_some(),
            record,
        });
        row.kill_at = (!is_spared).then_some(now + grace);
        let version = self.version_of(CacheKey::of(&app));
        if let (AppVersion::Current, Some(fence)) = (version, fence) {
            let health = self.health.entry(app.id).or_default();
            health.minted = health.minted.max(fence);
            health.backoff.take_if(|_| health.failed <= fence);
        }
        version
    }

    fn version_of(&self, key: CacheKey) -> AppVersion {
        match self.apps.get(&key.app) {
            Some(app) if app.generation == key.generation => AppVersion::Current,
            _ => AppVersion::Outdated,
        }
    }

    fn lease(&mut self, subject: OwnedSubject) -> (&mut LeaseState, Fence) {
        match subject {
            OwnedSubject::App(key) => {
                let health = self.health.entry(key.app).or_default();
                (&mut health.lease, health.minted.max(health.failed))
            }
            OwnedSubject::Password(login) => (
                &mut self.passwords.entry(login).or_default().0,
                Fence::default(),
            ),
        }
    }
}

/// One replica's connection, and its copy of the apps.
pub(in crate::broker) struct MemoryDatabase {
    connection: Connection<DatabaseState>,
    pub(super) copy: Mutex<Arc<BTreeMap<AppId, Arc<App>>>>,
}

impl MemoryDatabase {
    pub fn connect(state: Arc<Mutex<DatabaseState>>, network: Network) -> Self {
        let copy = Mutex::new(state.lock().apps.clone());
        Self {
            connection: Connection { state, network },
            copy,
        }
    }

    pub(super) async fn call<T: Send>(
        &self,
        name: &'static str,
        request: impl FnOnce(&mut DatabaseState) -> T + Send + 'static,
    ) -> Result<T> {
        self.connection
            .call(name, request)
            .await
            .ok_or(sqlx::Error::PoolTimedOut)
    }
}

#[async_trait]
impl Database for MemoryDatabase {
    /// Nothing that is past its time is ever read, so there is no need to delete it.
    async fn prune(&self, _: Duration) -> Result<()> {
        Ok(())
    }

    async fn troubled_passwords(&self) -> Result<BTreeSet<PasswordId>> {
        let request = |state: &mut DatabaseState| {
            let all = state.passwords.iter();
            let troubled = all.filter(|(_, (_, stored))| stored.read().history.is_troubled());
            troubled.map(|(login, _)| login.password).collect()
        };
        self.call("troubled passwords", request).await
    }
}

#[async_trait]
impl LeaseStore for MemoryDatabase {
    async fn claim(&self, claim: &Claim<'_>) -> Option<ClaimAnswer> {
        let claim = OwnedClaim::from(claim);
        let request = move |state: &mut DatabaseState| match claim.subject {
            OwnedSubject::App(key) if state.version_of(key) == AppVersion::Outdated => {
                ClaimAnswer::Outdated
            }
            subject => {
                let (lease, written) = state.lease(subject);
                lease.claim(claim, written)
            }
        };
        self.call("claim", request).await.ok()
    }

    async fn release(&self, claim: &Claim<'_>) {
        let claim = OwnedClaim::from(claim);
        let _ = self
            .call("release", move |state| {
                state.lease(claim.subject).0.release(claim)
            })
            .await;
    }
}

#[async_trait]
impl PasswordStore for MemoryDatabase {
    async fn history(&self, login: Login) -> Option<StoredHistory> {
        self.call("history", move |state| {
            state.passwords.entry(login).or_default().1.read()
        })
        .await
        .ok()
    }

    async fn replace(
        &self,
        login: Login,
        old: &StoredHistory,
        new: &PasswordHistory,
    ) -> Option<bool> {
        let (old, new) = (old.version.clone(), new.clone());
        let request = move |state: &mut DatabaseState| {
            state
                .passwords
                .entry(login)
                .or_default()
                .1
                .replace(old, new, state.flaw)
        };
        self.call("replace history", request).await.ok()
    }
}

#[async_trait]
impl OutcomeLog for MemoryDatabase {
    async fn latest(&self, app: &App) -> Result<Outcome> {
        let app = app.id;
        let request = move |state: &mut DatabaseState| {
            let health = state.health.entry(app).or_default();
            let minted = Outcome::Minted(health.minted.max(health.failed));
            health.backoff.clone().map_or(minted, Outcome::from)
        };
        self.call("latest outcome", request).await
    }

    async fn record_mint(&self, mint: &MintRecord) -> Result<AppVersion> {
        let mint = mint.clone();
        self.call("record mint", |state| {
            state.write_mint(mint, Duration::ZERO)
        })
        .await
    }

    async fn record_failure(&self, app: &App, backoff: &Backoff) -> Result<AppVersion> {
        let (key, credentials, backoff) =
            (CacheKey::of(app), app.credentials_version, backoff.clone());
        let request = move |state: &mut DatabaseState| {
            let stored = state.apps.get(&key.app);
            if stored.is_none_or(|app| app.credentials_version != credentials) {
                return AppVersion::Outdated;
            }
            let (health, fence) = (state.health.entry(key.app).or_default(), backoff.fence());
            if fence > health.minted.max(health.failed) || state.flaw == Some(Flaw::LastWriteWins) {
                (health.backoff, health.failed) = (Some(backoff), fence);
            }
            state.version_of(key)
        };
        self.call("record failure", request).await
    }
}

#[async_trait]
impl RefreshTokens for MemoryDatabase {
    async fn take_refresh_token(&self, _: &App, mint: MintId) -> Result<Option<Secret>> {
        let request = move |state: &mut DatabaseState| {
            let row = state.mints.get_mut(&mint)?;
            if !row.refreshable || row.kill_at.is_some() || row.expires_at <= Instant::now() {
                return None;
            }
            row.refreshable = state.flaw == Some(Flaw::RefreshTokensNeverRunOut);
            row.record.revocable.refresh_token.clone()
        };
        self.call("take refresh token", request).await
    }
}
