//! The queue of tokens to kill. A token is marked in the transaction that revokes its app, so any
//! replica can finish the work.

use std::time::Duration;

use async_trait::async_trait;
use sqlx::PgConnection;

use super::{Postgres, mint_binding};
use crate::audit::{self, Event};
use crate::broker::store::{
    OAuthClient, PendingRevocation, Result, RevocationProgress, RevocationQueue, Revoked,
};
use crate::crypto::{Binding, DataKey, Purpose, Sealed};
use crate::database::bounded;
use crate::id::{AppId, MintId, TenantId};
use crate::registry::App;

#[derive(sqlx::FromRow)]
struct Row {
    id: MintId,
    tenant_id: TenantId,
    app_id: AppId,
    sealed: Sealed,
    sealed_heir: Option<Sealed>,
    kill_tries: i32,
}

/// Marks the app's live tokens to be killed.
pub(super) async fn enqueue(
    db: &mut PgConnection,
    app: &App,
    key: Option<&DataKey>,
) -> Result<Revoked> {
    // SEI may have replaced the AppKey pair that minted them, so the current one goes along.
    let client = key.and_then(|key| {
        let client = OAuthClient::new(app, app.open_credentials(key).ok()?);
        key.seal(&client, &client_binding(app.tenant_id, app.id))
            .ok()
    });
    let mark = sqlx::query(
        "UPDATE mints SET kill_at = now(), kill_tries = 0, sealed_heir = $2
         WHERE app_id = $1 AND expires_at > now()",
    );
    let marked = mark.bind(app.id).bind(client).execute(db).await?;
    Ok(Revoked {
        app: app.id,
        tokens: marked.rows_affected(),
    })
}

#[async_trait]
impl RevocationQueue for Postgres {
    async fn take_due(
        &self,
        app: Option<AppId>,
        limit: u32,
        hide_for: Duration,
    ) -> Result<Vec<PendingRevocation>> {
        let take = sqlx::query_as::<_, Row>(
            "UPDATE mints SET taken_until = now() + make_interval(secs => $3) WHERE id = ANY (ARRAY(
                 SELECT id FROM mints
                 WHERE kill_at <= now() AND expires_at > now() AND app_id = coalesce($1, app_id)
                     AND coalesce(taken_until < now(), true)
                 ORDER BY kill_at LIMIT $2 FOR UPDATE SKIP LOCKED))
             RETURNING id, tenant_id, app_id, sealed, sealed_heir, kill_tries",
        )
        .bind(app)
        .bind(i64::from(limit))
        .bind(hide_for.as_secs_f64())
        .fetch_all(&self.pool);
        let mut due = Vec::new();
        for row in self.while_connected(take).await? {
            let key = self.stored_key(row.tenant_id).await.ok();
            due.push(row.open(key.as_deref()));
        }
        Ok(due)
    }

    async fn progress(&self, app: AppId) -> Result<RevocationProgress> {
        let (pending, untried): (i64, i64) = sqlx::query_as(
            "SELECT count(*), count(*) FILTER (WHERE kill_tries = 0) FROM mints
             WHERE app_id = $1 AND kill_at IS NOT NULL AND expires_at > now()",
        )
        .bind(app)
        .fetch_one(&self.pool)
        .await?;
        Ok(RevocationProgress {
            pending: pending.unsigned_abs(),
            untried: untried.unsigned_abs(),
        })
    }

    async fn complete(&self, mint: MintId, event: Event) -> Result<()> {
        bounded(async {
            let mut db = self.pool.begin().await?;
            sqlx::query("DELETE FROM mints WHERE id = $1")
                .bind(mint)
                .execute(&mut *db)
                .await?;
            audit::append(&mut *db, &[event]).await?;
            db.commit().await
        })
        .await
    }

    async fn postpone(&self, mint: MintId, wait: Duration) -> Result<()> {
        let postpone = sqlx::query(
            "UPDATE mints SET kill_at = now() + make_interval(secs => $2), kill_tries = kill_tries + 1,
                 taken_until = NULL
             WHERE id = $1",
        );
        let postpone = postpone.bind(mint).bind(wait.as_secs_f64());
        postpone.execute(&self.pool).await.map(drop)
    }
}

impl Row {
    fn open(self, key: Option<&DataKey>) -> PendingRevocation {
        let (tenant, app) = (self.tenant_id, self.app_id);
        let token = |key: &DataKey| {
            key.open(&self.sealed, &mint_binding(tenant, app, self.id))
                .ok()
        };
        let client = |key: &DataKey| {
            key.open(self.sealed_heir.as_ref()?, &client_binding(tenant, app))
                .ok()
        };
        PendingRevocation {
            mint: self.id,
            app,
            tries: self.kill_tries.unsigned_abs(),
            token: key.and_then(token),
            last_client: key.and_then(client),
        }
    }
}

pub(super) fn client_binding(tenant: TenantId, app: AppId) -> Binding {
    Binding::new(Purpose::RevocationClient, tenant).and(app.0)
}
