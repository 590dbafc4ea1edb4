//! The durable store, on Postgres.
//!
//! Times are sent as intervals, so that only Postgres's clock is in its tables.

mod apps;
mod health;
mod holds;
mod leases;
mod outcomes;
mod passwords;
pub(super) mod reseal;
mod revocations;
mod trials;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::time::Instant;

pub(crate) use self::health::{AppState, Health, HealthFilter, HealthQueries, StateCounts};
use super::{Catalog, Database, Result};
use crate::clock::Clock;
use crate::crypto::{Binding, DataKey, Purpose, SealError};
use crate::database::{Pool, describe, is_read_only};
use crate::id::{AppId, MintId, PasswordId, TenantId};
use crate::registry::{self, App, Login, Registry};

const REST: Duration = Duration::from_millis(2500);
const SLOW: &str = "Postgres is slow; mints do without it for a moment";

pub(crate) struct Postgres {
    pool: Pool,
    registry: Arc<Registry>,
    clock: Clock,
    resting_until: Mutex<Option<Instant>>,
    /// The troubles that have been logged since the last pruning.
    logged: Mutex<BTreeSet<String>>,
}

impl Postgres {
    pub fn new(pool: Pool, registry: Arc<Registry>, clock: Clock) -> Self {
        Self {
            pool,
            registry,
            clock,
            resting_until: Mutex::default(),
            logged: Mutex::default(),
        }
    }

    /// For work that has a way on without Postgres, and so should not wait out its outage.
    ///
    /// The copy's connection can be sound while the pool's are not. So one statement that is slow,
    /// even if it works, stops the rest for a moment, or a mint would wait for each of its own in turn.
    async fn while_connected<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let began = Instant::now();
        if Some(began) < *self.resting_until.lock() {
            return Err(sqlx::Error::PoolTimedOut);
        }
        let outcome = self.registry.mirror().while_connected(work).await;
        if began.elapsed() > REST {
            *self.resting_until.lock() = Some(Instant::now() + REST);
            if outcome.is_ok() && self.logged.lock().insert(SLOW.into()) {
                tracing::warn!("{SLOW}");
            }
        }
        // The work goes on without it, so nobody else would tell of a missing grant.
        if let Err(error @ sqlx::Error::Database(_)) = &outcome
            && !is_read_only(error)
            && self.logged.lock().insert(describe(error))
        {
            tracing::error!(error = describe(error), "Postgres refuses a statement");
        }
        outcome
    }

    /// Unlike the copy, this still finds the key of a tenant that was deleted during a mint.
    async fn stored_key(&self, tenant: TenantId) -> Result<Arc<DataKey>> {
        let stored = match self.data_key(tenant) {
            Ok(key) => return Ok(key),
            // It is asked for in the background. A wait for Vault here would pass for one for Postgres.
            Err(error @ SealError::VaultUnavailable) => Err(error.into()),
            Err(_) => self.registry.data_key(tenant).await,
        };
        stored.map_err(|error| match error {
            registry::Error::Store(error) => error,
            // As an outage, so that the record waits and is not dropped.
            registry::Error::Seal(error @ SealError::VaultUnavailable) => {
                std::io::Error::other(error).into()
            }
            other => sqlx::Error::Decode(other.into()),
        })
    }
}

#[async_trait]
impl Database for Postgres {
    async fn prune(&self, trial_window: Duration) -> Result<()> {
        self.logged.lock().clear();
        // A deleted tenant's key stays for a day: a token that was being minted meanwhile, or by a
        // replica that is cut off, has no row yet, and cannot be killed without that key.
        sqlx::query(
            "WITH expired AS (
                 DELETE FROM mints WHERE id IN (
                     SELECT id FROM mints WHERE expires_at < now() FOR UPDATE SKIP LOCKED)),
             forgiven AS (DELETE FROM trials WHERE at < now() - make_interval(secs => $1))
             DELETE FROM data_keys k
             WHERE NOT EXISTS (SELECT FROM tenants WHERE id = k.tenant_id)
                 AND NOT EXISTS (SELECT FROM mints WHERE tenant_id = k.tenant_id)
                 AND NOT EXISTS (
                     SELECT FROM changes WHERE id = k.tenant_id AND at > now() - interval '1 day')",
        )
        .bind(trial_window.as_secs_f64())
        .execute(&self.pool)
        .await?;
        self.prune_passwords().await
    }

    async fn troubled_passwords(&self) -> Result<BTreeSet<PasswordId>> {
        let select = sqlx::query_scalar("SELECT id FROM passwords WHERE troubled");
        Ok(BTreeSet::from_iter(select.fetch_all(&self.pool).await?))
    }
}

#[async_trait]
impl Catalog for Postgres {
    fn app(&self, id: AppId) -> Option<Arc<App>> {
        self.registry.mirror().latest().app(id).cloned()
    }

    fn data_key(&self, tenant: TenantId) -> Result<Arc<DataKey>, SealError> {
        self.registry.mirror().data_key(tenant)
    }

    fn logins(&self) -> BTreeSet<Login> {
        // Sorted outside the copy's lock.
        let logins = Vec::from_iter(self.registry.mirror().latest().accounts().logins());
        logins.into_iter().map(|(_, login)| login).collect()
    }

    async fn catch_up(&self) {
        self.registry.mirror().catch_up().await;
    }
}

fn mint_binding(tenant: TenantId, app: AppId, mint: MintId) -> Binding {
    Binding::new(Purpose::Mint, tenant).and(app.0).and(mint.0)
}
