//! Moves apps' credentials to their tenant's current data key.
//!
//! An app's version and generation stay, so its `ETag`, its token and its pause do too.

use std::sync::Arc;

use uuid::Uuid;

use super::{App, AppEdit};
use crate::crypto::{DataKey, Sealed};
use crate::id::TenantId;
use crate::registry::record::select;
use crate::registry::{Change, Filter, Registry, Resealed, Result};

impl Registry {
    /// The edit as it would have been worked out now, since the key may have been replaced.
    pub async fn under_current_key(&self, change: &mut Change, edit: &AppEdit) -> Result<AppEdit> {
        let mut edit = edit.clone();
        let app = &mut edit.after;
        edit.key = Arc::new(self.data_key_in(change, app.tenant_id).await?);
        if let Some(resealed) = edit
            .key
            .reseal(&app.credentials, &app.credentials_binding())
        {
            app.credentials = resealed;
        }
        Ok(edit)
    }
}

impl Change {
    /// One batch, from the app after `after`.
    pub async fn reseal_apps(
        &mut self,
        tenant: TenantId,
        key: &DataKey,
        after: Option<Uuid>,
    ) -> Result<Resealed> {
        let due: Vec<(Uuid, Option<Sealed>)> = sqlx::query_as(
            "SELECT id, previous_credentials FROM apps
             WHERE tenant_id = $1 AND id > $2
                 AND (sealed_by(credentials, $3) OR sealed_by(previous_credentials, $3))
             ORDER BY id LIMIT $4",
        )
        .bind(tenant)
        .bind(after.unwrap_or_default())
        .bind(key.retired_headers())
        .bind(Resealed::BATCH)
        .fetch_all(self.db())
        .await?;
        let ids = Vec::from_iter(due.iter().map(|(id, _)| *id));
        let apps: Vec<App> = select(self.db(), Filter::ids(&ids)).await?;
        let reseal =
            |app: &App, sealed: Option<&Sealed>| key.reseal(sealed?, &app.credentials_binding());
        let previous = |app: &App| due.get(ids.binary_search(&app.id.0).ok()?)?.1.as_ref();
        let updated = sqlx::query(
            "UPDATE apps a SET credentials = coalesce(new.credentials, a.credentials),
                 previous_credentials = coalesce(new.previous, a.previous_credentials)
             FROM unnest($1, $2, $3) AS new (id, credentials, previous)
             WHERE a.id = new.id AND coalesce(new.credentials, new.previous) IS NOT NULL",
        )
        .bind(Vec::from_iter(apps.iter().map(|app| app.id)))
        .bind(Vec::from_iter(
            apps.iter().map(|app| reseal(app, Some(&app.credentials))),
        ))
        .bind(Vec::from_iter(
            apps.iter().map(|app| reseal(app, previous(app))),
        ))
        .execute(self.db())
        .await?;
        Ok(Resealed {
            count: updated.rows_affected(),
            last: ids.last().copied(),
        })
    }
}
