//! How each app is doing. It is read from Postgres, by Postgres's clock, so that every replica
//! gives the same picture.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use sqlx::{Postgres, QueryBuilder};

use super::holds::Holds;
use crate::broker::policy::Backoff;
use crate::clock::Clock;
use crate::config::Pauses;
use crate::database::Pool;
use crate::id::{AppId, TenantId};
use crate::name::Name;
use crate::registry::Registry;
use crate::sei::CertificateSummary;
use crate::usage::{FailingCalls, failing_apps};

/// Follows the list of apps that are held back, as `hold (app_id, since)`.
const FROM_HEALTH: &str = "
    FROM (
        SELECT a.id, a.tenant_id, t.name AS tenant, a.name, a.certificate, h.setback, h.last_mint_at,
               a.settings ->> 'description' AS description,
               CASE WHEN live THEN h.token_expires_at END AS token_expires_at,
               coalesce((h.setback ->> 'since')::timestamptz, hold.since) AS since,
               CASE WHEN NOT (a.settings -> 'enabled')::boolean THEN 'disabled'
                    WHEN (h.setback -> 'paused')::boolean OR hold.since IS NOT NULL THEN 'paused'
                    WHEN h.setback IS NOT NULL THEN 'failing'
                    WHEN live THEN 'ready'
                    ELSE 'idle' END AS state
        FROM apps a JOIN tenants t ON t.id = a.tenant_id
            LEFT JOIN app_health h ON h.app_id = a.id LEFT JOIN hold ON hold.app_id = a.id,
            LATERAL (SELECT h.token_generation = a.generation AND h.token_expires_at > now()) AS token (live)
    ) AS health WHERE true";

/// `paused`: SEI refused the credentials, or those of other apps on the service account. `failing`:
/// the last mint failed otherwise. `ready`: a token is at hand. `idle`: none is, since nobody has
/// asked lately.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    sqlx::Type,
    utoipa::ToSchema,
)]
#[serde(rename_all = "snake_case")]
#[sqlx(type_name = "text", rename_all = "snake_case")]
pub(crate) enum AppState {
    Paused,
    Failing,
    Ready,
    Idle,
    Disabled,
}

#[derive(sqlx::FromRow)]
pub(crate) struct Health {
    pub id: AppId,
    pub tenant: Name,
    pub name: Name,
    pub description: String,
    pub state: AppState,
    pub token_expires_at: Option<DateTime<Utc>>,
    pub last_mint_at: Option<DateTime<Utc>>,
    #[sqlx(rename = "setback", json(nullable))]
    pub backoff: Option<Backoff>,
    #[sqlx(json(nullable))]
    pub certificate: Option<CertificateSummary>,
    /// Only in a [list](HealthQueries::list).
    #[sqlx(skip)]
    pub failing_calls: Option<FailingCalls>,
}

/// Every condition that is given must hold. Apps come in order of tenant and name.
#[derive(Clone, Copy, Default)]
pub(crate) struct HealthFilter<'a> {
    pub apps: Option<&'a [AppId]>,
    pub tenants: Option<&'a [TenantId]>,
    pub state: Option<AppState>,
    /// A tenant's name and an app's.
    pub after: Option<(&'a str, &'a str)>,
    pub limit: Option<u32>,
}

impl<'a> HealthFilter<'a> {
    fn within(tenants: Option<&'a [TenantId]>) -> Self {
        Self {
            tenants,
            ..Self::default()
        }
    }

    pub fn of_apps(apps: &'a [AppId]) -> Self {
        Self {
            apps: Some(apps),
            ..Self::default()
        }
    }
}

/// How many apps are in each state.
#[derive(Serialize, sqlx::FromRow, utoipa::ToSchema)]
#[schema(as = AppCounts)]
pub(crate) struct StateCounts {
    pub total: i64,
    pub paused: i64,
    pub failing: i64,
    pub ready: i64,
    pub idle: i64,
    pub disabled: i64,
}

pub(crate) struct HealthQueries {
    pub pool: Pool,
    pub registry: Arc<Registry>,
    pub pauses: Pauses,
    pub clock: Clock,
}

impl HealthQueries {
    pub async fn list(&self, filter: HealthFilter<'_>) -> sqlx::Result<Vec<Health>> {
        let holds = self.holds(filter).await?;
        let mut sql = from_health("SELECT *", &holds, filter.tenants);
        if let Some(apps) = filter.apps {
            sql.push(" AND id = ANY(").push_bind(apps).push(")");
        }
        if let Some(state) = filter.state {
            sql.push(" AND state = ").push_bind(state);
        }
        if let Some((tenant, app)) = filter.after {
            sql.push(" AND (tenant, name) > (")
                .push_bind(tenant)
                .push(", ")
                .push_bind(app)
                .push(")");
        }
        sql.push(" ORDER BY tenant, name LIMIT ")
            .push_bind(filter.limit.map(i64::from));
        let mut apps: Vec<Health> = sql
            .build_query_as()
            .persistent(false)
            .fetch_all(&self.pool)
            .await?;
        let ids = Vec::from_iter(apps.iter().map(|app| app.id));
        let failing = failing_apps(&self.pool, None, Some(&ids)).await?;
        let failing: HashMap<_, _> = failing.iter().map(|app| (app.id, app.calls)).collect();
        for app in &mut apps {
            app.failing_calls = failing.get(&app.id).copied();
        }
        Ok(self.explain(apps, holds))
    }

    pub async fn count_by_state(&self, tenants: Option<&[TenantId]>) -> sqlx::Result<StateCounts> {
        const COUNTS: &str = "
            SELECT count(*) AS total,
                   count(*) FILTER (WHERE state = 'paused') AS paused,
                   count(*) FILTER (WHERE state = 'failing') AS failing,
                   count(*) FILTER (WHERE state = 'ready') AS ready,
                   count(*) FILTER (WHERE state = 'idle') AS idle,
                   count(*) FILTER (WHERE state = 'disabled') AS disabled
            FROM (SELECT state";
        let mut sql = from_health(
            COUNTS,
            &self.holds(HealthFilter::within(tenants)).await?,
            tenants,
        );
        // Keeps Postgres from working out each app's state once for every count.
        sql.push(" OFFSET 0) AS states");
        sql.build_query_as().fetch_one(&self.pool).await
    }

    /// The apps that cannot mint: paused before failing, and among those the longest first.
    pub async fn troubled(
        &self,
        tenants: Option<&[TenantId]>,
        limit: Option<u32>,
    ) -> sqlx::Result<Vec<Health>> {
        let holds = self.holds(HealthFilter::within(tenants)).await?;
        let mut sql = from_health("SELECT *", &holds, tenants);
        sql.push(
            " AND since IS NOT NULL AND state <> 'disabled'
              ORDER BY state <> 'paused', since, tenant, name LIMIT ",
        )
        .push_bind(limit.map(i64::from));
        let apps = sql.build_query_as().fetch_all(&self.pool).await?;
        Ok(self.explain(apps, holds))
    }

    async fn holds(&self, filter: HealthFilter<'_>) -> sqlx::Result<Holds> {
        let HealthFilter { apps, tenants, .. } = filter;
        let mirror = self.registry.mirror();
        Holds::load(&self.pool, mirror, &self.pauses, apps, tenants).await
    }

    fn explain(&self, mut apps: Vec<Health>, mut holds: Holds) -> Vec<Health> {
        let now = self.clock.utc();
        for app in &mut apps {
            app.backoff = holds.explain(app.id, app.backoff.take(), now);
        }
        apps
    }
}

fn from_health(
    select: &'static str,
    holds: &Holds,
    tenants: Option<&[TenantId]>,
) -> QueryBuilder<Postgres> {
    let (apps, since): (Vec<_>, Vec<_>) = holds.starts().unzip();
    let mut sql = QueryBuilder::new("WITH hold (app_id, since) AS (SELECT * FROM unnest(");
    sql.push_bind(apps).push(", ").push_bind(since).push(")) ");
    sql.push(select).push(FROM_HEALTH);
    if let Some(tenants) = tenants {
        sql.push(" AND tenant_id = ANY(")
            .push_bind(tenants)
            .push(")");
    }
    sql
}
