//! Records the outcome of each mint in Postgres: the token, so that it can be killed, or the
//! setback, so that it survives a restart. While Postgres is down, outcomes wait in memory.

use std::collections::VecDeque;
use std::time::Duration;

use parking_lot::Mutex;
use sqlx::PgExecutor;
use sqlx::types::Json;

use super::Broker;
use super::exchange::Mint;
use super::revocable::Revocable;
use super::setback::Setback;
use crate::clock::Moment;
use crate::crypto::{Key, SealError, Sealed};
use crate::database::is_outage;
use crate::id::{AppId, Generation, MintId, TenantId};
use crate::registry::App;

/// Each app mints about once in `BROKER_MAX_STALE`, so this is far more than an outage needs.
const BACKLOG_CAPACITY: usize = 200_000;

#[derive(Default)]
pub(super) struct Backlog(Mutex<VecDeque<Outcome>>);

#[derive(Clone)]
pub(super) enum Outcome {
    Minted(MintRecord),
    Failed(Box<FailureRecord>),
}

#[derive(Clone)]
pub(super) struct FailureRecord {
    app: AppId,
    generation: Generation,
    credentials_version: i32,
    revocations: i64,
    setback: Setback,
}

#[derive(Clone)]
pub(super) struct MintRecord {
    pub id: MintId,
    tenant: TenantId,
    app: AppId,
    generation: Generation,
    revocations: i64,
    sealed: Sealed,
    sent: Moment,
    life: Duration,
    alive_until: Moment,
}

/// A late outcome must not undo a newer one that another replica has written meanwhile.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Timing {
    Prompt,
    Late,
}

impl Outcome {
    pub fn failed(app: &App, setback: Setback) -> Self {
        Self::Failed(Box::new(FailureRecord {
            app: app.id,
            generation: app.generation,
            credentials_version: app.credentials_version,
            revocations: app.revocations,
            setback,
        }))
    }

    /// Returns whether the app is still as it was when SEI was asked.
    async fn write(
        &self,
        db: impl PgExecutor<'_>,
        timing: Timing,
        now: Moment,
    ) -> sqlx::Result<bool> {
        match self {
            Self::Minted(record) => record.write(db, timing, Duration::ZERO, now).await,
            Self::Failed(record) => record.write(db, timing).await,
        }
    }
}

impl FailureRecord {
    /// A revocation leaves the credentials as they were, so SEI's verdict on them outlasts it.
    async fn write(&self, db: impl PgExecutor<'_>, timing: Timing) -> sqlx::Result<bool> {
        sqlx::query_scalar(
            "WITH app AS (
                 SELECT id, generation FROM apps
                 WHERE id = $1 AND (generation = $2 OR credentials_version = $6 AND revocations > $7)
                 FOR SHARE),
             health AS (
                 INSERT INTO app_health AS h (app_id, setback) SELECT id, $3 FROM app
                 ON CONFLICT (app_id) DO UPDATE SET setback = $3
                 WHERE NOT $4 OR coalesce(
                     greatest(h.last_mint_at, (h.setback ->> 'at')::timestamptz) <= $5, true))
             SELECT EXISTS (SELECT FROM app WHERE generation = $2)",
        )
        .bind(self.app)
        .bind(self.generation)
        .bind(Json(&self.setback))
        .bind(timing == Timing::Late)
        .bind(self.setback.at)
        .bind(self.credentials_version)
        .bind(self.revocations)
        .fetch_one(db)
        .await
    }
}

impl MintRecord {
    pub fn new(app: &App, key: &Key, mint: &Mint) -> Result<Self, SealError> {
        Ok(Self {
            id: mint.token.facts.id,
            tenant: app.tenant_id,
            app: app.id,
            generation: app.generation,
            revocations: app.revocations,
            sealed: Revocable::seal(app, key, mint)?,
            sent: mint.token.sent,
            life: mint.token.facts.life.length(),
            alive_until: mint.alive_until,
        })
    }

    /// If the app has been revoked or deleted since, the token is due to be killed after `grace`.
    /// The row lock makes a revocation either see this token, or be seen by it.
    ///
    /// Times are sent as intervals, so that only Postgres's clock is in the table.
    pub async fn write(
        &self,
        db: impl PgExecutor<'_>,
        timing: Timing,
        grace: Duration,
        now: Moment,
    ) -> sqlx::Result<bool> {
        sqlx::query_scalar(
            "WITH app AS (SELECT id, generation, revocations FROM apps WHERE id = $3 FOR SHARE),
             sent AS (SELECT now() - make_interval(secs => $7) AS at),
             mint AS (
                 INSERT INTO mints (id, tenant_id, app_id, sealed, expires_at, kill_at)
                 VALUES ($1, $2, $3, $6, now() + make_interval(secs => $9), CASE
                     WHEN NOT EXISTS (SELECT FROM app WHERE revocations <= $5)
                     THEN now() + make_interval(secs => $10) END)
                 ON CONFLICT (id) DO UPDATE SET kill_at = excluded.kill_at),
             health AS (
                 INSERT INTO app_health AS h (app_id, last_mint_at, token_generation, token_expires_at)
                 SELECT id, at, generation, at + make_interval(secs => $8) FROM app, sent WHERE generation = $4
                 ON CONFLICT (app_id) DO UPDATE SET
                     last_mint_at = excluded.last_mint_at,
                     token_generation = excluded.token_generation,
                     token_expires_at = excluded.token_expires_at,
                     setback = CASE WHEN $11 AND (h.setback ->> 'at')::timestamptz > excluded.last_mint_at
                         THEN h.setback END
                 WHERE NOT $11 OR coalesce(h.last_mint_at < excluded.last_mint_at, true))
             SELECT EXISTS (SELECT FROM app WHERE generation = $4)",
        )
        .bind(self.id)
        .bind(self.tenant)
        .bind(self.app)
        .bind(self.generation)
        .bind(self.revocations)
        .bind(&self.sealed)
        .bind(now.steadily_since(self.sent).as_secs_f64())
        .bind(self.life.as_secs_f64())
        .bind(self.alive_until.steadily_since(now).as_secs_f64())
        .bind(grace.as_secs_f64())
        .bind(timing == Timing::Late)
        .fetch_one(db)
        .await
    }
}

impl Broker {
    /// Returns false only if Postgres says that the app has changed since SEI was asked.
    pub(super) async fn write_or_defer(&self, outcome: Outcome) -> bool {
        let write = outcome.write(&self.pool, Timing::Prompt, self.clock.now());
        self.registry
            .mirror()
            .while_connected(write)
            .await
            .unwrap_or_else(|error| {
                tracing::debug!(%error, "a mint's outcome will be recorded later");
                self.defer(outcome);
                true
            })
    }

    pub(super) fn defer(&self, outcome: Outcome) {
        let mut backlog = self.backlog.0.lock();
        if backlog.len() < BACKLOG_CAPACITY {
            backlog.push_back(outcome);
        } else {
            tracing::error!("a mint cannot be recorded, so its token cannot be revoked");
        }
    }

    /// Writes the outcomes that waited for Postgres.
    pub async fn flush_backlog(&self) -> sqlx::Result<()> {
        // Each stays queued until it is written, in case this future is dropped.
        while let Some(outcome) = { self.backlog.0.lock().front().cloned() } {
            let write = outcome.write(&self.pool, Timing::Late, self.clock.now());
            match self.registry.mirror().while_connected(write).await {
                Err(error) if is_outage(&error) => return Err(error),
                Err(error) => tracing::error!(%error, "Postgres refuses to record a mint"),
                Ok(_) => {}
            }
            self.backlog.0.lock().pop_front();
        }
        Ok(())
    }
}
