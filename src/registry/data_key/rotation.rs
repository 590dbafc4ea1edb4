//! Replaces a tenant's data key, and keeps the old one for as long as anything may need it.
//!
//! What the old key sealed is sealed again at once. That is repeated after a minute, for a request
//! that was cut short or was under way, and after a day, when the old key is dropped.

use uuid::Uuid;

use crate::audit::{Action, Origin, Owner};
use crate::crypto::DataKey;
use crate::id::TenantId;
use crate::registry::{Change, Error, Registry, Result};

/// What one transaction has sealed again.
pub(crate) struct Resealed {
    pub count: u64,
    /// The last row that it looked at. `None` when there are no more.
    pub last: Option<Uuid>,
}

impl Resealed {
    /// Every other change waits for a batch.
    pub const BATCH: i64 = 1_000;
}

impl Registry {
    /// Returns how many apps were sealed again with the change. For most tenants that is all, and
    /// then replicas that know no retired keys follow it too.
    pub async fn replace_data_key(
        &self,
        tenant: &Owner,
        old: &DataKey,
        origin: &Origin,
    ) -> Result<u64> {
        let stored = self.keys.generate(tenant.id, Some(old)).await?;
        let new = self.keys.get(&stored)?;
        self.change(origin, async |change| {
            let replaced = sqlx::query(
                "UPDATE data_keys SET key_id = $3, sealed = $4, retired = $5, retired_at = now(),
                     reseal_at = now() + interval '1 minute'
                 WHERE tenant_id = $1 AND key_id = $2",
            )
            .bind(tenant.id)
            .bind(old.id)
            .bind(stored.key_id)
            .bind(&stored.sealed)
            .bind(&stored.retired)
            .execute(change.db())
            .await?;
            if replaced.rows_affected() == 0 {
                return Err(Error::Raced);
            }
            let apps = change.reseal_apps(tenant.id, &new, None).await?.count;
            let event = change.event(Action::DataKeyRotated).within(tenant.clone());
            Ok((apps, event.about("tenant", &tenant.name)))
        })
        .await
    }

    /// Repeats `batch` from where it last got to, and returns how many rows it sealed again.
    pub async fn reseal(
        &self,
        tenant: TenantId,
        key: &DataKey,
        batch: impl AsyncFn(&mut Change, TenantId, &DataKey, Option<Uuid>) -> Result<Resealed>,
    ) -> Result<u64> {
        let (mut count, mut after) = (0, None);
        loop {
            let done = self.transact(&Origin::BROKER, async |change| {
                batch(change, tenant, key, after).await
            });
            let done = done.await?;
            (count, after) = (count + done.count, done.last);
            if after.is_none() {
                return Ok(count);
            }
        }
    }

    /// A tenant whose values are due to be sealed again. Others leave it alone for a while.
    pub async fn take_due_for_resealing(&self) -> sqlx::Result<Option<TenantId>> {
        sqlx::query_scalar(
            "UPDATE data_keys SET reseal_at = now() + interval '5 minutes' WHERE tenant_id = (
                 SELECT tenant_id FROM data_keys
                 WHERE reseal_at <= now() AND tenant_id IN (SELECT id FROM tenants)
                 LIMIT 1 FOR UPDATE SKIP LOCKED)
             RETURNING tenant_id",
        )
        .fetch_optional(&self.pool)
        .await
    }

    /// Drops the retired keys if their day is over. An app that could not be sealed again, perhaps
    /// because a later release wrote it, keeps them for another.
    pub async fn note_resealed(&self, tenant: TenantId, key: &DataKey) -> Result<()> {
        self.transact(&Origin::BROKER, async |change| {
            sqlx::query(
                "WITH verdict AS (
                     SELECT retired_at > now() - interval '1 day' OR EXISTS (
                         SELECT FROM apps WHERE tenant_id = $1
                             AND (sealed_by(credentials, $3) OR sealed_by(previous_credentials, $3))
                     ) AS keep
                     FROM data_keys WHERE tenant_id = $1)
                 UPDATE data_keys SET retired = CASE WHEN keep THEN retired END,
                     reseal_at = CASE WHEN keep THEN now() + interval '1 day' END
                 FROM verdict WHERE tenant_id = $1 AND key_id = $2",
            )
            .bind(tenant)
            .bind(key.id)
            .bind(key.retired_headers())
            .execute(change.db())
            .await?;
            Ok(())
        })
        .await
    }
}
