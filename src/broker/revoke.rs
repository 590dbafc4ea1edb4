//! Kills tokens at SEI. A token is marked in the transaction that revokes its app, and stays
//! marked until SEI confirms or the token expires, so any replica can finish the work.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use serde::Serialize;
use sqlx::PgConnection;
use tokio::time::{sleep, timeout};
use tracing::Instrument;

use super::Broker;
use super::exchange::with_failure;
use super::revocable::{Killer, Revocable, heir_binding, mint_binding};
use super::setback::back_off;
use super::token::fingerprint;
use crate::audit::{self, Action, Event, Origin};
use crate::crypto::{Key, Sealed};
use crate::database::bounded;
use crate::id::{AppId, MintId, TenantId};
use crate::registry::{self, App};
use crate::sei::{Failure, TokenKind};

const BATCH: i64 = 16;
/// How long others leave a token to the replica that took it, which may have died. Killing a token
/// twice does no harm, so this need not outlast a slow upstream.
const TAKEN_FOR: Duration = Duration::from_secs(20);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(60);
/// How long an admin's request waits for SEI before it reports tokens as pending.
const ADMIN_PATIENCE: Duration = Duration::from_secs(5);

/// What became of an app's live tokens.
#[derive(Default, Serialize, utoipa::ToSchema)]
pub(crate) struct Revocation {
    /// Tokens that SEI has confirmed dead.
    killed: u64,
    /// Tokens that the broker goes on trying to kill until they expire.
    pending: u64,
}

#[derive(sqlx::FromRow)]
struct Doomed {
    id: MintId,
    tenant_id: TenantId,
    app_id: AppId,
    sealed: Sealed,
    sealed_heir: Option<Sealed>,
    kill_tries: i32,
}

/// Marks the app's live tokens to be killed, and counts them.
pub(super) async fn doom(db: &mut PgConnection, app: &App, key: Option<&Key>) -> sqlx::Result<u64> {
    // SEI may have replaced the AppKey pair that minted them, so the current one goes along.
    let heir = key.and_then(|key| {
        let killer = Killer::of(app, key)?;
        key.seal(&killer, &heir_binding(app.tenant_id, app.id)).ok()
    });
    let doomed = sqlx::query(
        "UPDATE mints SET kill_at = now(), kill_tries = 0, sealed_heir = $2
         WHERE app_id = $1 AND expires_at > now()",
    );
    Ok(doomed
        .bind(app.id)
        .bind(heir)
        .execute(db)
        .await?
        .rows_affected())
}

impl Broker {
    /// Sets about the `doomed` tokens of one app now, and reports how far that got.
    pub(super) async fn kill_now(
        self: &Arc<Self>,
        app: AppId,
        doomed: u64,
        origin: &Origin,
    ) -> Revocation {
        let (broker, origin) = (self.clone(), origin.clone());
        let killing = self.detach(async move { broker.kill_due(Some(app), &origin).await });
        let mut pending = doomed;
        let watching = async {
            // Another replica's background work may have taken some of them.
            let _ = timeout(ADMIN_PATIENCE / 2, killing).await;
            while let Ok((left, untried)) = self.count_doomed(app).await {
                pending = left.unsigned_abs();
                if untried == 0 {
                    break;
                }
                sleep(Duration::from_millis(50)).await;
            }
        };
        let _ = timeout(ADMIN_PATIENCE, watching).await;
        Revocation {
            killed: doomed.saturating_sub(pending),
            pending,
        }
    }

    /// Tries each token that is due, of one app or of all.
    pub(super) async fn kill_due(&self, app: Option<AppId>, origin: &Origin) -> sqlx::Result<()> {
        loop {
            let take = sqlx::query_as::<_, Doomed>(
                "UPDATE mints SET taken_until = now() + make_interval(secs => $3) WHERE id = ANY (ARRAY(
                     SELECT id FROM mints
                     WHERE kill_at <= now() AND expires_at > now() AND app_id = coalesce($1, app_id)
                         AND coalesce(taken_until < now(), true)
                     ORDER BY kill_at LIMIT $2 FOR UPDATE SKIP LOCKED))
                 RETURNING id, tenant_id, app_id, sealed, sealed_heir, kill_tries",
            )
            .bind(app)
            .bind(BATCH)
            .bind(TAKEN_FOR.as_secs_f64())
            .fetch_all(&self.pool);
            let batch = self.registry.mirror().while_connected(take).await?;
            if batch.is_empty() {
                return Ok(());
            }
            let outcomes =
                join_all(batch.iter().map(|doomed| self.try_to_kill(doomed, origin))).await;
            outcomes.into_iter().collect::<sqlx::Result<()>>()?;
        }
    }

    /// How many of an app's tokens wait to be killed, and how many of those have had no try.
    async fn count_doomed(&self, app: AppId) -> sqlx::Result<(i64, i64)> {
        sqlx::query_as(
            "SELECT count(*), count(*) FILTER (WHERE kill_tries = 0) FROM mints
             WHERE app_id = $1 AND kill_at IS NOT NULL AND expires_at > now()",
        )
        .bind(app)
        .fetch_one(&self.pool)
        .await
    }

    async fn try_to_kill(&self, doomed: &Doomed, origin: &Origin) -> sqlx::Result<()> {
        let (token, heir) = match self.open(doomed).await {
            Ok(opened) => opened,
            Err(error) => {
                tracing::error!(%error, mint = %doomed.id, "a token that must be killed does not open");
                return self.postpone(doomed).await;
            }
        };
        let span = tracing::info_span!("sei", tenant = %token.owner.name, app = %token.app);
        let mut answer = self
            .kill(&token, &token.killer)
            .instrument(span.clone())
            .await;
        if let Some(heir) = heir.filter(|heir| answer.is_err() && heir.succeeds(&token.killer)) {
            answer = self.kill(&token, &heir).instrument(span).await;
        }
        let event = |action| {
            Event::new(action, origin.clone(), self.clock.utc())
                .within(token.owner.clone())
                .about_app(doomed.app_id, &token.app)
                .with("fingerprint", fingerprint(&token.access_token))
        };
        match answer {
            Ok(tracking_id) => {
                self.bury(
                    doomed,
                    event(Action::TokenRevoked).with("tracking_id", tracking_id),
                )
                .await
            }
            Err(failure) => {
                if doomed.kill_tries == 0 {
                    self.audit
                        .record(with_failure(event(Action::RevocationFailed), &failure));
                }
                self.postpone(doomed).await
            }
        }
    }

    async fn open(&self, doomed: &Doomed) -> registry::Result<(Revocable, Option<Killer>)> {
        let (tenant, app) = (doomed.tenant_id, doomed.app_id);
        let key = self.registry.data_key(tenant).await?;
        // While the app exists, its credentials may be newer than those left at its revocation.
        let current = self.registry.mirror().latest().app(app).cloned();
        let heir = match current {
            Some(app) => Killer::of(&app, &key),
            None => doomed
                .sealed_heir
                .as_ref()
                .and_then(|heir| key.open(heir, &heir_binding(tenant, app)).ok()),
        };
        Ok((
            key.open(&doomed.sealed, &mint_binding(tenant, app, doomed.id))?,
            heir,
        ))
    }

    async fn kill(&self, token: &Revocable, killer: &Killer) -> Result<Option<String>, Failure> {
        let revoke = |token, kind| {
            self.sei
                .revoke(&killer.endpoint, &killer.credentials, token, kind)
        };
        let tracking_id = revoke(&token.access_token, TokenKind::Access).await?;
        if let Some(refresh_token) = &token.refresh_token {
            revoke(refresh_token, TokenKind::Refresh).await?;
        }
        Ok(tracking_id)
    }

    async fn bury(&self, doomed: &Doomed, event: Event) -> sqlx::Result<()> {
        bounded(async {
            let mut db = self.pool.begin().await?;
            sqlx::query("DELETE FROM mints WHERE id = $1")
                .bind(doomed.id)
                .execute(&mut *db)
                .await?;
            audit::append(&mut *db, &[event]).await?;
            db.commit().await
        })
        .await
    }

    async fn postpone(&self, doomed: &Doomed) -> sqlx::Result<()> {
        let wait = back_off(
            doomed.kill_tries.unsigned_abs().saturating_add(1),
            LONGEST_BACK_OFF,
        );
        let postpone = sqlx::query(
            "UPDATE mints SET kill_at = now() + make_interval(secs => $2), kill_tries = kill_tries + 1,
                 taken_until = NULL
             WHERE id = $1",
        );
        bounded(
            postpone
                .bind(doomed.id)
                .bind(wait.as_secs_f64())
                .execute(&self.pool),
        )
        .await?;
        Ok(())
    }
}
