//! Tenants' data keys, as sealed by the master keys.

use std::sync::Arc;

use anyhow::ensure;
use sqlx::PgExecutor;

use super::{Registry, Result};
use crate::audit::{self, Action, Event, Origin};
use crate::clock::Clock;
use crate::crypto::{Key, Keyring, SealError, Sealed};
use crate::database::{Pool, bounded};
use crate::id::TenantId;

async fn all(db: impl PgExecutor<'_>) -> sqlx::Result<Vec<(TenantId, Sealed)>> {
    sqlx::query_as("SELECT tenant_id, sealed FROM data_keys ORDER BY tenant_id")
        .fetch_all(db)
        .await
}

/// Fails when a master key that the stored data needs is missing. A merely damaged row does not
/// fail it, or one tenant's fault would keep every replica from starting.
pub(crate) async fn check_master_keys(pool: &Pool, keyring: &Keyring) -> anyhow::Result<()> {
    let keys = all(pool).await?;
    let is_foreign = |(tenant, sealed): &&_| {
        matches!(keyring.unwrap(*tenant, sealed), Err(SealError::UnknownKey))
    };
    let foreign = keys.iter().filter(is_foreign).count();
    ensure!(
        foreign == 0,
        "BROKER_MASTER_KEYS cannot open the stored data: {foreign} of {} tenants' keys were \
         sealed by a master key that is not in the list; add that key",
        keys.len()
    );
    Ok(())
}

impl Registry {
    /// Also finds the key of a deleted tenant whose tokens are still being killed.
    pub async fn data_key(&self, tenant: TenantId) -> Result<Arc<Key>> {
        if let Ok(key) = self.mirror.data_key(tenant) {
            return Ok(key);
        }
        let select = sqlx::query_scalar("SELECT sealed FROM data_keys WHERE tenant_id = $1");
        let sealed = select.bind(tenant).fetch_optional(&self.pool).await?;
        let sealed = sealed.ok_or(super::Error::NotFound("tenant"))?;
        Ok(Arc::new(self.keyring.unwrap(tenant, &sealed)?))
    }
}

/// Moves data keys to the first master key, one transaction each, so it can stop at any point.
/// The data keys themselves stay the same, so running replicas notice nothing.
pub(crate) struct Rewrap<'a> {
    pub pool: &'a Pool,
    pub keyring: &'a Keyring,
    pub clock: &'a Clock,
}

impl Rewrap<'_> {
    pub async fn pending(&self) -> Result<Vec<(TenantId, Sealed)>> {
        let mut keys = all(self.pool).await?;
        keys.retain(|(_, sealed)| !self.keyring.is_current(sealed));
        Ok(keys)
    }

    pub async fn move_key(&self, tenant: TenantId, sealed: &Sealed) -> Result<()> {
        let resealed = self
            .keyring
            .wrap(tenant, &self.keyring.unwrap(tenant, sealed)?)?;
        bounded(async {
            let mut transaction = self.pool.begin().await?;
            sqlx::query("UPDATE data_keys SET sealed = $2 WHERE tenant_id = $1")
                .bind(tenant)
                .bind(resealed)
                .execute(&mut *transaction)
                .await?;
            let event = Event::new(Action::DataKeyRewrapped, Origin::BROKER, self.clock.utc());
            audit::append(&mut *transaction, &[event.about("data-key", tenant)]).await?;
            Ok(transaction.commit().await?)
        })
        .await
    }
}
