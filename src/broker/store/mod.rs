//! The seams between the protocol and the world, each named for what the protocol needs of it.
//!
//! Postgres and Redis stand behind these traits in production, and memory in the simulation. One
//! contract test holds both to the same behaviour.

#[cfg(test)]
mod contract;
#[cfg(test)]
pub(super) mod memory;
mod postgres;
mod records;
mod redis;
mod rotation;
mod upstream;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;

pub(super) use self::postgres::Postgres;
pub(crate) use self::postgres::{AppState, Health, HealthFilter, HealthQueries, StateCounts};
pub(super) use self::records::*;
pub(super) use self::redis::Redis;
pub(crate) use self::rotation::{KeyRotation, Rotated};
pub(super) use self::upstream::Upstream;
use super::policy::{Backoff, Outcome, PasswordHistory};
use super::token::TokenData;
use crate::audit::{Event, Origin};
use crate::crypto::{DataKey, SealError};
use crate::id::{AppId, MintId, PasswordId, TenantId, TrialId};
use crate::registry::{self, App, AppEdit, Filter, IfMatch, Login, StoredApp};
use crate::secret::Secret;
use crate::sei::Credentials;

pub(super) type Result<T, E = sqlx::Error> = std::result::Result<T, E>;

/// A password's swap fails only when another replica's has worked, and few write at once.
pub(super) const SWAP_ATTEMPTS: usize = 8;

/// All that the durable store offers. Each part of the broker takes only the traits that it uses.
#[async_trait]
pub(super) trait Database:
    Catalog
    + LeaseStore
    + PasswordStore
    + OutcomeLog
    + RefreshTokens
    + TrialLog
    + RevocationQueue
    + AppStore
{
    /// Deletes expired tokens, trials that no longer count, and passwords that no app holds.
    async fn prune(&self, trial_window: Duration) -> Result<()>;

    /// The passwords whose histories may hold an app back.
    async fn troubled_passwords(&self) -> Result<BTreeSet<PasswordId>>;
}

/// All that the shared cache offers.
pub(super) trait Cache: LeaseStore + PasswordStore + SharedTokens {}

/// This replica's copy of the registry, which answers without I/O and may be behind.
#[async_trait]
pub(super) trait Catalog: Send + Sync {
    fn app(&self, id: AppId) -> Option<Arc<App>>;

    fn data_key(&self, tenant: TenantId) -> Result<Arc<DataKey>, SealError>;

    /// Every login that some app holds.
    fn logins(&self) -> BTreeSet<Login>;

    /// Waits until the copy has all that was committed before this call, unless that is down.
    async fn catch_up(&self);

    /// `None` if the data key opens, and the credentials do not.
    fn credentials(&self, app: &Arc<App>) -> Result<Option<Credentials>, SealError> {
        let app = self.as_now_sealed(app);
        Ok(app.open_credentials(&*self.data_key(app.tenant_id)?).ok())
    }

    fn login(&self, app: &Arc<App>) -> Option<Login> {
        self.as_now_sealed(app)
            .login(&*self.data_key(app.tenant_id).ok()?)
    }

    /// One that has been held since before a rotation may be under a key that is gone.
    fn as_now_sealed(&self, app: &Arc<App>) -> Arc<App> {
        self.current(CacheKey::of(app))
            .unwrap_or_else(|| app.clone())
    }

    /// The app, if this is still its generation.
    fn current(&self, key: CacheKey) -> Option<Arc<App>> {
        self.app(key.app)
            .filter(|app| app.generation == key.generation)
    }
}

/// Both stores grant leases, so that either can be down. `None` is a store that did not answer.
#[async_trait]
pub(super) trait LeaseStore: Send + Sync {
    /// Takes or extends a lease. Its fence must be higher than any other that the store has seen
    /// for the subject, so a lease that was lost or released cannot be extended.
    async fn claim(&self, claim: &Claim<'_>) -> Option<ClaimAnswer>;

    async fn release(&self, claim: &Claim<'_>);
}

/// Both stores keep each password's history too. Again, `None` is a store that did not answer.
#[async_trait]
pub(super) trait PasswordStore: Send + Sync {
    async fn history(&self, login: Login) -> Option<StoredHistory>;

    /// Compare-and-swap: false if the store no longer has the version of `old`.
    async fn replace(
        &self,
        login: Login,
        old: &StoredHistory,
        new: &PasswordHistory,
    ) -> Option<bool>;
}

/// Each app's current token and back-off, as the replicas share them. Nothing here can fail a
/// read: a cache that is down answers `None`, and a value that does not open is a miss.
#[async_trait]
pub(super) trait SharedTokens: Send + Sync {
    fn is_connected(&self) -> bool;

    async fn get(&self, app: &App) -> Option<Shared>;

    /// Stores and announces the token, unless a newer one was stored, and ends an older back-off.
    /// `ttl` counts from `as_of`, so a write that is held up on its way adds nothing to it.
    async fn put_token(&self, app: &App, token: &TokenData, ttl: Duration, as_of: CacheTime);

    /// Stores the back-off, unless a newer outcome was stored.
    async fn put_backoff(&self, app: &App, backoff: &Backoff);

    /// What was announced since the last call. Also what reconnects after an outage.
    async fn announcements(&self) -> Option<Announcements>;
}

/// The lasting record of mints. An outcome never replaces one with a higher fence, and writing
/// one twice does no harm.
#[async_trait]
pub(super) trait OutcomeLog: Send + Sync {
    async fn latest(&self, app: &App) -> Result<Outcome>;

    /// Keeps the token so that it can be killed: at once, if its app was revoked or deleted.
    async fn record_mint(&self, mint: &MintRecord) -> Result<AppVersion>;

    /// SEI's verdict stands for as long as the app has the same credentials.
    async fn record_failure(&self, app: &App, backoff: &Backoff) -> Result<AppVersion>;
}

/// Some upstreams end a whole family of tokens when a refresh token is sent twice. No lease can
/// rule that out, since a holder may freeze with its request on the way, so one store decides.
#[async_trait]
pub(super) trait RefreshTokens: Send + Sync {
    /// The refresh token that came with this mint, to the first who asks and to nobody else.
    async fn take_refresh_token(&self, app: &App, mint: MintId) -> Result<Option<Secret>>;
}

/// Counts the tries of unproven credentials. A trial counts from before it is sent until it is
/// forgiven, so concurrent trials on any number of replicas cannot pass the limit together.
#[async_trait]
pub(super) trait TrialLog: Send + Sync {
    async fn admit(
        &self,
        id: TrialId,
        account: &TrialAccount,
        limit: TrialLimit,
    ) -> Result<Admission>;

    async fn conclude(&self, id: TrialId, refused: bool) -> Result<()>;
}

/// The tokens that must be killed. Each stays until SEI confirms or it expires.
#[async_trait]
pub(super) trait RevocationQueue: Send + Sync {
    /// Takes up to `limit` that are due, of one app or of all, and hides them from other takers.
    async fn take_due(
        &self,
        app: Option<AppId>,
        limit: u32,
        hide_for: Duration,
    ) -> Result<Vec<PendingRevocation>>;

    async fn progress(&self, app: AppId) -> Result<RevocationProgress>;

    /// Forgets the token and writes the event, or neither.
    async fn complete(&self, mint: MintId, event: Event) -> Result<()>;

    async fn postpone(&self, mint: MintId, wait: Duration) -> Result<()>;
}

/// Admins' changes to apps. Each is one transaction with its effect on tokens and its audit event.
#[async_trait(?Send)]
pub(super) trait AppStore: Send + Sync {
    async fn load(&self, which: Filter<'_>, if_match: &IfMatch) -> registry::Result<StoredApp>;

    async fn ensure_new(&self, app: &App) -> registry::Result<()>;

    /// Keeps a trial's token, which is killed after `grace` if its app is new and is not stored.
    async fn record_trial(&self, mint: &MintRecord, grace: Duration) -> Result<()>;

    /// Ends the app's back-off if its credentials are new or have just minted.
    async fn save(
        &self,
        edit: &AppEdit,
        trial: Option<&MintRecord>,
        origin: &Origin,
    ) -> registry::Result<Saved>;

    async fn delete(
        &self,
        which: Filter<'_>,
        if_match: &IfMatch,
        origin: &Origin,
    ) -> registry::Result<Revoked>;
}
