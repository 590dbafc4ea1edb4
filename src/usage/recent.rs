//! Which apps' proxied calls mostly fail. It is judged in Postgres, by Postgres's clock, so that
//! every replica gives the same picture.

use std::time::Duration;

use serde::Serialize;
use utoipa::ToSchema;

use super::counts::{Counts, column};
use crate::database::Pool;
use crate::id::{AppId, Generation, TenantId};
use crate::name::Name;

pub(super) const WINDOW: Duration = Duration::from_secs(5 * 60);
const FEWEST_CALLS: i64 = 10;
/// This long with calls and no failure ends the trouble, however many failed before.
const RECOVERY: Duration = Duration::from_secs(60);
/// The calls of this long share a row.
const SLOT: Duration = Duration::from_secs(15);

/// An app that an admin has mended is not judged by its calls from before.
pub(super) type AppGeneration = (AppId, Generation);

/// The proxied calls of the last five minutes, of which most failed.
#[derive(Clone, Copy, Serialize, sqlx::FromRow, ToSchema)]
pub(crate) struct FailingCalls {
    /// Those that were sent to SEI.
    calls: i64,
    /// Those that got a 401, 403, 429 or 5xx, another refusal of the token, or no whole answer.
    failures: i64,
}

#[derive(sqlx::FromRow)]
pub(crate) struct FailingApp {
    pub id: AppId,
    pub tenant: Name,
    pub name: Name,
    #[sqlx(flatten)]
    pub calls: FailingCalls,
}

/// `outcomes` are in order of their keys, so that replicas do not deadlock.
pub(super) async fn add(pool: &Pool, outcomes: &[(AppGeneration, Counts)]) -> sqlx::Result<()> {
    sqlx::query(
        "INSERT INTO recent_calls AS total (slot, app_id, generation, calls, failures)
         SELECT to_timestamp(floor(date_part('epoch', now()) / $1) * $1), *
         FROM unnest($2, $3, $4, $5)
         ON CONFLICT (app_id, generation, slot) DO UPDATE SET
             calls = total.calls + excluded.calls, failures = total.failures + excluded.failures",
    )
    .bind(SLOT.as_secs_f64())
    .bind(column(outcomes, |((app, _), _)| *app))
    .bind(column(outcomes, |((_, generation), _)| *generation))
    .bind(column(outcomes, |(_, counts)| counts.proxy_calls))
    .bind(column(outcomes, |(_, counts)| counts.failures))
    .execute(pool)
    .await?;
    Ok(())
}

/// Among these tenants and apps, where given. The one with the most failures comes first.
pub(crate) async fn failing_apps(
    pool: &Pool,
    tenants: Option<&[TenantId]>,
    apps: Option<&[AppId]>,
) -> sqlx::Result<Vec<FailingApp>> {
    sqlx::query_as(
        "SELECT a.id, t.name AS tenant, a.name, calls, failures
         FROM (
             SELECT app_id, generation, sum(calls)::bigint AS calls, sum(failures)::bigint AS failures,
                    sum(failures) FILTER (WHERE slot > now() - make_interval(secs => $4)) AS latest
             FROM recent_calls
             WHERE slot > now() - make_interval(secs => $3) AND ($2 IS NULL OR app_id = ANY ($2))
                 -- Spares summing the calls of every healthy app.
                 AND app_id IN (SELECT app_id FROM recent_calls WHERE failures * 2 > calls)
             GROUP BY app_id, generation
         ) AS recent
             JOIN apps a ON a.id = recent.app_id AND a.generation = recent.generation
             JOIN tenants t ON t.id = a.tenant_id
         WHERE calls >= $5 AND failures * 2 > calls AND latest IS DISTINCT FROM 0
             AND (a.settings -> 'enabled')::boolean AND ($1 IS NULL OR a.tenant_id = ANY ($1))
         ORDER BY failures DESC, tenant, a.name",
    )
    .bind(tenants)
    .bind(apps)
    .bind(WINDOW.as_secs_f64())
    .bind(RECOVERY.as_secs_f64())
    .bind(FEWEST_CALLS)
    // No one plan suits both one app and all of them.
    .persistent(false)
    .fetch_all(pool)
    .await
}
