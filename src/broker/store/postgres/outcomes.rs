//! The outcome of each mint: the token, so that it can be killed, or the back-off, so that it
//! survives a restart.

use std::time::Duration;

use async_trait::async_trait;
use sqlx::PgExecutor;
use sqlx::types::Json;

use super::{Postgres, mint_binding};
use crate::broker::policy::{Backoff, Fence, Outcome};
use crate::broker::store::{AppVersion, MintRecord, OutcomeLog, RefreshTokens, Result, Revocable};
use crate::crypto::Sealed;
use crate::id::MintId;
use crate::registry::App;
use crate::secret::Secret;

#[async_trait]
impl OutcomeLog for Postgres {
    async fn latest(&self, app: &App) -> Result<Outcome> {
        let query = sqlx::query_as::<_, (Option<Json<Backoff>>, Fence)>(
            "SELECT setback, greatest(token_fence, setback_fence) FROM app_health WHERE app_id = $1",
        );
        let row = query.bind(app.id).fetch_optional(&self.pool);
        Ok(match self.while_connected(row).await?.unwrap_or_default() {
            (Some(Json(backoff)), _) => backoff.into(),
            (None, fence) => Outcome::Minted(fence),
        })
    }

    async fn record_mint(&self, mint: &MintRecord) -> Result<AppVersion> {
        self.while_connected(self.write_mint(&self.pool, mint, Duration::ZERO))
            .await
    }

    async fn record_failure(&self, app: &App, backoff: &Backoff) -> Result<AppVersion> {
        let query = sqlx::query_scalar(
            "WITH app AS (
                 SELECT id, generation FROM apps WHERE id = $1 AND credentials_version = $3 FOR SHARE),
             health AS (
                 INSERT INTO app_health AS h (app_id, setback, setback_fence) SELECT id, $4, $5 FROM app
                 ON CONFLICT (app_id) DO UPDATE SET setback = $4, setback_fence = $5
                 WHERE greatest(h.token_fence, h.setback_fence) < $5)
             SELECT EXISTS (SELECT FROM app WHERE generation = $2)",
        )
        .bind(app.id)
        .bind(app.generation)
        .bind(app.credentials_version)
        .bind(Json(backoff))
        .bind(backoff.fence())
        .fetch_one(&self.pool);
        self.while_connected(query).await.map(version)
    }
}

#[async_trait]
impl RefreshTokens for Postgres {
    async fn take_refresh_token(&self, app: &App, mint: MintId) -> Result<Option<Secret>> {
        let take = sqlx::query_scalar::<_, Sealed>(
            "UPDATE mints SET refreshable = false
             WHERE id = $1 AND refreshable AND kill_at IS NULL AND expires_at > now()
             RETURNING sealed",
        );
        let taken = self
            .while_connected(take.bind(mint).fetch_optional(&self.pool))
            .await?;
        let key = self.stored_key(app.tenant_id).await?;
        let binding = mint_binding(app.tenant_id, app.id, mint);
        Ok(taken.and_then(|sealed| key.open::<Revocable>(&sealed, &binding).ok()?.refresh_token))
    }
}

impl Postgres {
    /// If the app has been revoked or deleted since, the token is due to be killed after `grace`.
    /// The row lock makes a revocation either see this token, or be seen by it.
    pub(super) async fn write_mint(
        &self,
        db: impl PgExecutor<'_>,
        mint: &MintRecord,
        grace: Duration,
    ) -> Result<AppVersion> {
        let app = &mint.app;
        let key = self.stored_key(app.tenant_id).await?;
        let sealed = key.seal(
            &mint.revocable,
            &mint_binding(app.tenant_id, app.id, mint.id),
        );
        let now = self.clock.now();
        sqlx::query_scalar(
            "WITH app AS (SELECT id, generation, revocations FROM apps WHERE id = $3 FOR SHARE),
             sent AS (SELECT now() - make_interval(secs => $7) AS at),
             mint AS (
                 INSERT INTO mints (id, tenant_id, app_id, sealed, refreshable, expires_at, kill_at)
                 VALUES ($1, $2, $3, $6, $12, now() + make_interval(secs => $9), CASE
                     WHEN NOT EXISTS (SELECT FROM app WHERE revocations <= $5)
                     THEN now() + make_interval(secs => $10) END)
                 ON CONFLICT (id) DO UPDATE SET kill_at = excluded.kill_at),
             health AS (
                 INSERT INTO app_health AS h
                     (app_id, token_fence, last_mint_at, token_generation, token_expires_at)
                 SELECT id, $11, at, generation, at + make_interval(secs => $8) FROM app, sent
                 WHERE generation = $4 AND $11 IS NOT NULL
                 ON CONFLICT (app_id) DO UPDATE SET
                     token_fence = greatest(h.token_fence, $11),
                     last_mint_at = excluded.last_mint_at,
                     token_generation = excluded.token_generation,
                     token_expires_at = excluded.token_expires_at,
                     setback = CASE WHEN h.setback_fence > $11 THEN h.setback END
                 WHERE h.token_fence < $11 OR h.token_generation IS DISTINCT FROM $4)
             SELECT EXISTS (SELECT FROM app WHERE generation = $4)",
        )
        .bind(mint.id)
        .bind(app.tenant_id)
        .bind(app.id)
        .bind(app.generation)
        .bind(app.revocations)
        .bind(sealed.map_err(|error| sqlx::Error::Encode(error.into()))?)
        .bind(now.steadily_since(mint.sent).as_secs_f64())
        .bind(mint.life.as_secs_f64())
        .bind(mint.alive_until.steadily_since(now).as_secs_f64())
        .bind(grace.as_secs_f64())
        .bind(mint.fence)
        .bind(mint.revocable.refresh_token.is_some())
        .fetch_one(db)
        .await
        .map(version)
    }
}

fn version(is_current: bool) -> AppVersion {
    match is_current {
        true => AppVersion::Current,
        false => AppVersion::Outdated,
    }
}
