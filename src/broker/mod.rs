//! A token's life: read, minted, shared, renewed, held back after a failure, and killed.
//!
//! A read looks in memory, then in Redis, then asks SEI. Requests and background renewal share
//! one mint path, in [`mint`], which lets one replica mint while the others wait for its result.

mod admin;
mod agenda;
mod exchange;
mod health;
mod lease;
mod ledger;
mod life;
mod limits;
mod mint;
mod read;
mod revocable;
mod revoke;
mod setback;
mod shared;
mod sharing;
mod slot;
mod token;
mod trials;
mod upkeep;

use std::sync::Arc;
use std::time::Duration;

use sqlx::PgPool;
use tokio::runtime::Handle;
use tokio::task::JoinHandle;
use tokio_util::task::TaskTracker;

pub(crate) use self::admin::{AdminError, Edited, Proof};
pub(crate) use self::health::{AppState, Census, Health, HealthFilter};
pub(crate) use self::read::{Handout, Reader};
pub(crate) use self::revoke::Revocation;
pub(crate) use self::setback::Setback;
use self::shared::Shared;
pub(crate) use self::token::Stencil;
use crate::audit::Recorder;
use crate::clock::Clock;
use crate::config::{Flags, Pauses, RedisSettings};
use crate::crypto::SealError;
use crate::id::TenantId;
use crate::metrics::Metrics;
use crate::registry::{App, Registry};
use crate::sei::{self, Cause, Failure, FailureKind};
use crate::turns::Turns;

/// Why a caller gets no token.
#[derive(Debug)]
pub(crate) enum Error {
    /// `retry_after` is the time until SEI is asked again; `None` waits for an admin.
    Upstream {
        failure: Box<Failure>,
        retry_after: Option<Duration>,
    },
    /// `min_ttl` is more than this many seconds, which is all that a new token can promise.
    MinTtlTooLong(u64),
    /// The token to be renewed is only moments old.
    TooSoon(Duration),
    AppDeleted,
    AppDisabled,
    Seal(SealError),
}

impl Error {
    fn too_slow() -> Self {
        Self::Upstream {
            failure: Box::new(Failure::of(Cause::Timeout)),
            retry_after: Some(Duration::ZERO),
        }
    }

    fn needs_an_admin(&self) -> bool {
        matches!(self, Self::Upstream { failure, .. } if failure.kind() != FailureKind::Unavailable)
    }
}

impl From<SealError> for Error {
    fn from(error: SealError) -> Self {
        Self::Seal(error)
    }
}

/// What the broker is built from.
pub(crate) struct Parts {
    pub pool: PgPool,
    pub registry: Arc<Registry>,
    pub audit: Arc<Recorder>,
    pub metrics: Arc<Metrics>,
    pub sei: sei::Client,
    pub clock: Clock,
}

pub(crate) struct Broker {
    pool: PgPool,
    registry: Arc<Registry>,
    audit: Arc<Recorder>,
    metrics: Arc<Metrics>,
    sei: sei::Client,
    clock: Clock,
    pauses: Pauses,
    upstream_timeout: Duration,
    shared: Shared,
    slots: slot::Slots,
    agenda: agenda::Agenda,
    backlog: ledger::Backlog,
    mint_turns: Turns<TenantId>,
    admin_rate: limits::Rate,
    runtime: Handle,
    tasks: TaskTracker,
}

impl Broker {
    /// Starts without Redis if that is down, but not if it refuses the password.
    pub async fn start(parts: Parts, flags: &Flags, redis: RedisSettings) -> anyhow::Result<Self> {
        Ok(Self {
            shared: Shared::open(redis, flags.redis_timeout).await?,
            pool: parts.pool,
            registry: parts.registry,
            audit: parts.audit,
            metrics: parts.metrics,
            sei: parts.sei,
            clock: parts.clock,
            pauses: flags.rejection_pauses.clone(),
            upstream_timeout: flags.upstream_timeout,
            slots: slot::Slots::default(),
            agenda: agenda::Agenda::default(),
            backlog: ledger::Backlog::default(),
            mint_turns: limits::mint_turns(),
            admin_rate: limits::Rate::per_minute(flags.admin_rate),
            runtime: Handle::current(),
            tasks: TaskTracker::new(),
        })
    }

    pub fn sei(&self) -> &sei::Client {
        &self.sei
    }

    pub fn redis_is_connected(&self) -> bool {
        self.shared.is_connected()
    }

    /// Waits for the mints under way, so that no token is left unrecorded.
    pub async fn finish(&self) {
        self.tasks.close();
        self.tasks.wait().await;
    }

    /// The app, if this is still its generation.
    fn app_in(&self, (app, generation): slot::SlotKey) -> Option<Arc<App>> {
        let snapshot = self.registry.mirror().latest();
        let app = snapshot.app(app)?;
        (app.generation == generation).then(|| app.clone())
    }

    /// Whether the tokens of this version of the app may still be handed out.
    fn is_current(&self, app: &App) -> bool {
        self.app_in((app.id, app.generation)).is_some()
    }

    /// Runs work that must outlive the request that began it.
    fn detach<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<T> {
        self.tasks.spawn_on(work, &self.runtime)
    }
}
