//! A token's life: read, minted, shared, renewed, held back after a failure, and killed.
//!
//! Each part owns its state and is given only what it uses. This file joins them up, and holds no
//! rule. Below, each module imports only from those after it, and a test holds it to that.

#[cfg(test)]
mod simulation;

mod read;

mod admin;

mod revoke;

mod mint;

mod cache;

mod store;

mod runtime;
mod token;

mod error;
mod policy;

use std::sync::Arc;
use std::time::Duration;

use self::admin::{Admin, Verifier};
pub(crate) use self::admin::{Edited, Proof};
use self::cache::{Passwords, TokenCache};
pub(crate) use self::error::{AdminError, Error};
use self::mint::{
    AccountGuard, Exchange, Leases, Minter, Outcomes, RenewalQueue, Requester, Trials,
};
pub(crate) use self::policy::Backoff;
use self::read::Tokens;
pub(crate) use self::read::{Reader, ServedToken};
pub(crate) use self::revoke::Revocation;
use self::revoke::Revoker;
use self::runtime::Runtime;
pub(crate) use self::store::{
    AppState, Health, HealthFilter, HealthQueries, KeyRotation, Rotated, StateCounts,
};
use self::store::{Cache, Database, Postgres, Redis, Upstream};
pub(crate) use self::token::CachedBody;
use crate::audit::{EventSink, Origin};
use crate::clock::Clock;
use crate::config::{Flags, RedisSettings};
use crate::database::Pool;
use crate::metrics::Metrics;
use crate::rate_limiter::RateLimiter;
use crate::registry::Registry;
use crate::sei;

pub(crate) struct Broker {
    pub tokens: Tokens,
    pub admin: Admin,
    cache: Arc<TokenCache>,
    passwords: Arc<Passwords>,
    renewals: Arc<RenewalQueue>,
    outcomes: Arc<Outcomes>,
    trials: Arc<Trials>,
    revoker: Arc<Revoker>,
    database: Arc<dyn Database>,
    runtime: Runtime,
}

/// What a replica builds its broker from.
pub(crate) struct Dependencies {
    pub pool: Pool,
    pub redis: RedisSettings,
    pub registry: Arc<Registry>,
    pub audit: Arc<dyn EventSink>,
    pub metrics: Arc<Metrics>,
    pub sei: Arc<sei::Client>,
    pub clock: Clock,
}

/// Everything outside the protocol.
struct Seams {
    database: Arc<dyn Database>,
    cache: Arc<dyn Cache>,
    upstream: Arc<dyn Upstream>,
    audit: Arc<dyn EventSink>,
    metrics: Arc<Metrics>,
    runtime: Runtime,
}

impl Broker {
    pub async fn start(given: Dependencies, flags: &Flags) -> anyhow::Result<(Self, KeyRotation)> {
        let postgres = Arc::new(Postgres::new(
            given.pool,
            given.registry.clone(),
            given.clock.clone(),
        ));
        let redis = Redis::open(given.redis, flags.redis_timeout, postgres.clone()).await?;
        let rotation = KeyRotation {
            registry: given.registry,
            postgres,
            redis: Arc::new(redis),
        };
        let seams = Seams {
            database: rotation.postgres.clone(),
            cache: rotation.redis.clone(),
            upstream: given.sei,
            audit: given.audit,
            metrics: given.metrics,
            runtime: Runtime::current(given.clock),
        };
        Ok((Self::new(seams, flags), rotation))
    }

    fn new(seams: Seams, flags: &Flags) -> Self {
        let Seams {
            database,
            upstream,
            audit,
            metrics,
            runtime,
            ..
        } = seams;
        let (pauses, upstream_timeout) = (&flags.rejection_pauses, flags.network.upstream_timeout);
        let permits = Arc::new(mint::permits());
        let cache = TokenCache::new(seams.cache.clone(), database.clone(), runtime.clone());
        let cache = Arc::new(cache);
        let outcomes = Outcomes::new(
            cache.clone(),
            database.clone(),
            pauses.clone(),
            runtime.clone(),
        );
        let outcomes = Arc::new(outcomes);
        let trials = Arc::new(Trials::new(
            database.clone(),
            database.clone(),
            upstream_timeout,
            runtime.clone(),
        ));
        let passwords = Arc::new(Passwords::new(
            seams.cache.clone(),
            database.clone(),
            runtime.clone(),
        ));
        let leases = Leases {
            cache: seams.cache,
            database: database.clone(),
            runtime: runtime.clone(),
        };
        let requester = Requester {
            upstream: upstream.clone(),
            audit: audit.clone(),
            metrics: metrics.clone(),
            runtime: runtime.clone(),
        };
        let accounts = AccountGuard {
            passwords: passwords.clone(),
            leases: leases.clone(),
            trials: trials.clone(),
            requester: requester.clone(),
            pauses: pauses.clone(),
            runtime: runtime.clone(),
        };
        let minter = Arc::new(Minter {
            cache: cache.clone(),
            catalog: database.clone(),
            leases,
            exchange: Exchange {
                requester: requester.clone(),
                accounts,
                refresh_tokens: database.clone(),
                upstream_timeout,
            },
            outcomes: outcomes.clone(),
            permits: permits.clone(),
            runtime: runtime.clone(),
        });
        let renewals = Arc::new(RenewalQueue::new(minter.clone()));
        let revoker = Arc::new(Revoker {
            queue: database.clone(),
            catalog: database.clone(),
            upstream: upstream.clone(),
            audit: audit.clone(),
            runtime: runtime.clone(),
        });
        Self {
            tokens: Tokens {
                cache: cache.clone(),
                minter,
                renewals: renewals.clone(),
                audit,
                metrics,
                runtime: runtime.clone(),
            },
            admin: Admin {
                apps: database.clone(),
                upstream,
                verifier: Verifier {
                    requester,
                    trials: trials.clone(),
                    outcomes: outcomes.clone(),
                    cache: cache.clone(),
                    apps: database.clone(),
                    permits,
                    passwords: passwords.clone(),
                    upstream_timeout,
                    runtime: runtime.clone(),
                },
                revoker: revoker.clone(),
                limiter: RateLimiter::per(Duration::from_secs(60)),
                rate: flags.admin_rate,
                runtime: runtime.clone(),
            },
            cache,
            passwords,
            renewals,
            outcomes,
            trials,
            revoker,
            database,
            runtime,
        }
    }

    pub fn redis_is_connected(&self) -> bool {
        self.cache.is_shared()
    }

    /// How many mints' outcomes wait for Postgres.
    pub fn unwritten(&self) -> usize {
        self.outcomes.unwritten()
    }
}

/// The background work. Each function is one round, and the server repeats them.
impl Broker {
    /// Also reconnects to Redis if need be.
    pub async fn follow_redis(&self) {
        if self.cache.follow().await {
            self.passwords.sync_all_with_cache().await;
        }
    }

    pub fn renew_due(&self) {
        self.renewals.renew_due();
    }

    /// Makes the writes that waited for Postgres.
    pub async fn flush_backlog(&self) -> sqlx::Result<()> {
        let outcomes = self.outcomes.flush().await;
        self.passwords.flush().await;
        outcomes.and(self.trials.flush().await)
    }

    /// Learns of the pauses of apps that nobody has asked this replica for.
    pub async fn recall_pauses(&self) -> sqlx::Result<()> {
        let troubled = self.database.troubled_passwords().await?;
        let held = self.database.logins();
        self.passwords.sync_troubled(held, &troubled).await;
        Ok(())
    }

    pub async fn retry_revocations(&self) -> sqlx::Result<()> {
        self.revoker.process_due(None, &Origin::BROKER).await
    }

    /// Drops what has expired or been superseded, from memory and from Postgres.
    pub async fn prune(&self) -> sqlx::Result<()> {
        self.cache.prune();
        self.passwords.retain(&self.database.logins());
        self.database.prune(mint::TRIAL_WINDOW).await
    }

    /// Waits for the mints under way, so that no token is left unrecorded.
    pub async fn finish(&self) {
        self.runtime.finish().await;
    }
}
