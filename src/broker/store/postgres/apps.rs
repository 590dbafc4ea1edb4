//! Admins' changes to apps, each in one transaction with what it means for tokens.

use std::time::Duration;

use async_trait::async_trait;
use sqlx::PgConnection;

use super::{Postgres, revocations};
use crate::audit::Origin;
use crate::broker::store::{AppStore, Catalog, MintRecord, Result, Revoked, Saved};
use crate::id::AppId;
use crate::registry::{self, App, AppEdit, Filter, IfMatch, StoredApp};

#[async_trait(?Send)]
impl AppStore for Postgres {
    async fn load(&self, which: Filter<'_>, if_match: &IfMatch) -> registry::Result<StoredApp> {
        self.registry.stored_app(which, if_match).await
    }

    async fn ensure_new(&self, app: &App) -> registry::Result<()> {
        self.registry.ensure_app_is_new(app).await
    }

    async fn record_trial(&self, mint: &MintRecord, grace: Duration) -> Result<()> {
        self.write_mint(&self.pool, mint, grace).await?;
        Ok(())
    }

    async fn save(
        &self,
        edit: &AppEdit,
        trial: Option<&MintRecord>,
        origin: &Origin,
    ) -> registry::Result<Saved> {
        let saving = self.registry.change(origin, async |change| {
            let edit = &self.registry.under_current_key(change, edit).await?;
            let mut event = change.save_app(edit).await?;
            let siblings = change.save_siblings(edit).await?;
            if edit.unproven.is_some() {
                let apps: Vec<_> = siblings
                    .iter()
                    .chain([&edit.after])
                    .map(|app| app.id)
                    .collect();
                end_backoffs(change.db(), &apps).await?;
            }
            let mut saved = Saved {
                revoked: None,
                siblings: siblings.into_iter().map(|app| app.name).collect(),
            };
            if edit.revokes() {
                let revoked =
                    revocations::enqueue(change.db(), &edit.after, Some(&edit.key)).await?;
                event = event.with("live_tokens", revoked.tokens);
                saved.revoked = Some(revoked);
            } else if let Some(mint) = trial {
                self.write_mint(change.db(), mint, Duration::ZERO).await?;
            }
            Ok((saved, event))
        });
        saving.await
    }

    async fn delete(
        &self,
        which: Filter<'_>,
        if_match: &IfMatch,
        origin: &Origin,
    ) -> registry::Result<Revoked> {
        let deleting = self.registry.change(origin, async |change| {
            let (app, event) = change.delete_app(which, if_match).await?;
            let key = self.data_key(app.tenant_id).ok();
            let revoked = revocations::enqueue(change.db(), &app, key.as_deref()).await?;
            Ok((revoked, event.with("live_tokens", revoked.tokens)))
        });
        deleting.await
    }
}

/// Also outranks the failure of a mint that is still under way.
async fn end_backoffs(db: &mut PgConnection, apps: &[AppId]) -> Result<()> {
    let end = sqlx::query(
        "UPDATE app_health SET setback = NULL, setback_fence = greatest(setback_fence, lease_fence)
         WHERE app_id = ANY ($1)",
    );
    end.bind(apps).execute(db).await.map(drop)
}
