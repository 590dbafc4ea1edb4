//! Moves the records of mints to their tenant's current data key, and clears out passwords' old rows.

use uuid::Uuid;

use super::revocations::client_binding;
use super::{Postgres, mint_binding};
use crate::broker::store::{Result, StoredHistory};
use crate::crypto::{DataKey, Sealed};
use crate::id::{AppId, MintId, PasswordId, TenantId};
use crate::registry::{self, Change, Login, Resealed};

#[derive(sqlx::FromRow)]
struct Row {
    id: MintId,
    app_id: AppId,
    sealed: Sealed,
    sealed_heir: Option<Sealed>,
}

/// One batch. The registry's lock keeps out revocations, which alone change these columns.
pub(in crate::broker::store) async fn mints(
    change: &mut Change,
    tenant: TenantId,
    key: &DataKey,
    after: Option<Uuid>,
) -> registry::Result<Resealed> {
    let rows: Vec<Row> = sqlx::query_as(
        "SELECT id, app_id, sealed, sealed_heir FROM mints
         WHERE tenant_id = $1 AND id > $2 AND (sealed_by(sealed, $3) OR sealed_by(sealed_heir, $3))
         ORDER BY id LIMIT $4",
    )
    .bind(tenant)
    .bind(after.unwrap_or_default())
    .bind(key.retired_headers())
    .bind(Resealed::BATCH)
    .fetch_all(change.db())
    .await?;
    let token = |row: &Row| key.reseal(&row.sealed, &mint_binding(tenant, row.app_id, row.id));
    let client = |row: &Row| {
        key.reseal(
            row.sealed_heir.as_ref()?,
            &client_binding(tenant, row.app_id),
        )
    };
    let updated = sqlx::query(
        "UPDATE mints m
         SET sealed = coalesce(new.sealed, m.sealed), sealed_heir = coalesce(new.heir, m.sealed_heir)
         FROM unnest($1, $2, $3) AS new (id, sealed, heir)
         WHERE m.id = new.id AND coalesce(new.sealed, new.heir) IS NOT NULL",
    )
    .bind(Vec::from_iter(rows.iter().map(|row| row.id)))
    .bind(Vec::from_iter(rows.iter().map(token)))
    .bind(Vec::from_iter(rows.iter().map(client)))
    .execute(change.db())
    .await?;
    Ok(Resealed {
        count: updated.rows_affected(),
        last: rows.last().map(|row| row.id.0),
    })
}

impl Postgres {
    pub(in crate::broker::store) async fn password_ids(
        &self,
        tenant: TenantId,
    ) -> Result<Vec<PasswordId>> {
        let select = sqlx::query_scalar("SELECT id FROM passwords WHERE tenant_id = $1");
        select.bind(tenant).fetch_all(&self.pool).await
    }

    /// Unless it has changed since it was read.
    pub(in crate::broker::store) async fn forget(
        &self,
        login: Login,
        read: &StoredHistory,
    ) -> Result<()> {
        let delete =
            sqlx::query("DELETE FROM passwords WHERE id = $1 AND history IS NOT DISTINCT FROM $2");
        let delete = delete.bind(login.password).bind(&read.version);
        delete.execute(&self.pool).await.map(drop)
    }

    /// Of these passwords, which no app holds, those that a retired key has sealed.
    pub(in crate::broker::store) async fn forget_unused(
        &self,
        ids: &[PasswordId],
        key: &DataKey,
    ) -> Result<()> {
        let delete =
            sqlx::query("DELETE FROM passwords WHERE id = ANY ($1) AND sealed_by(history, $2)");
        let delete = delete.bind(ids).bind(key.retired_headers());
        delete.execute(&self.pool).await.map(drop)
    }
}
