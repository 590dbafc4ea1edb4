//! Selects and sums usage.

use std::str::FromStr;

use chrono::{DateTime, Datelike, TimeDelta, Utc};
use serde::{Deserialize, Serialize};
use sqlx::QueryBuilder;
use utoipa::ToSchema;

use super::counts::Counts;
use crate::database::Pool;
use crate::id::TenantId;
use crate::name::Name;

/// A field that is summed over is null. So is the name of an app or caller that has been deleted.
#[derive(Serialize, sqlx::FromRow, ToSchema)]
#[schema(as = Usage)]
pub(crate) struct Row {
    /// When the hour began.
    hour: Option<DateTime<Utc>>,
    #[schema(example = "demo")]
    tenant: Option<Name>,
    app: Option<Name>,
    #[schema(example = "demo-service")]
    caller: Option<Name>,
    #[serde(flatten)]
    #[sqlx(flatten)]
    counts: Counts,
}

/// One row for each of these, summed over the rest.
#[derive(Clone, Copy, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = UsageGrouping)]
pub(crate) enum Grouping {
    Hour,
    App,
    Caller,
}

/// A row's place in the order: its hour, and its three names. What is null is the least.
pub(crate) struct Position(DateTime<Utc>, [String; 3]);

/// Every condition that is given must hold. The newest hour comes first, and then names in order.
pub(crate) struct Report {
    /// The reader's scope; `None` is the whole platform.
    pub tenants: Option<Vec<TenantId>>,
    pub tenant: Option<Name>,
    pub app: Option<Name>,
    pub caller: Option<Name>,
    /// An hour counts whole if any of it is within these two.
    pub since: DateTime<Utc>,
    pub until: Option<DateTime<Utc>>,
    pub grouping: Option<Grouping>,
    pub after: Option<Position>,
}

impl Report {
    pub async fn run(&self, pool: &Pool, limit: u32) -> sqlx::Result<Vec<Row>> {
        let keys = match self.grouping {
            None => "u.hour, t.name, a.name, c.name",
            Some(Grouping::Hour) => "u.hour, NULL::text, NULL::text, NULL::text",
            Some(Grouping::App) => "NULL::timestamptz, t.name, a.name, NULL::text",
            Some(Grouping::Caller) => "NULL::timestamptz, t.name, NULL::text, c.name",
        };
        let mut sql = QueryBuilder::new(format!(
            "SELECT hour, tenant, app, caller, sum(token_reads)::bigint AS token_reads,
                    sum(proxy_calls)::bigint AS proxy_calls, sum(failures)::bigint AS failures
             FROM (
                 SELECT {keys}, token_reads, proxy_calls, failures
                 FROM usage_hours u JOIN tenants t ON t.id = u.tenant_id
                     LEFT JOIN apps a ON a.id = u.app_id LEFT JOIN callers c ON c.id = u.caller_id
                 WHERE u.hour > "
        ));
        sql.push_bind(self.since - TimeDelta::hours(1));
        macro_rules! given {
            ($($condition:literal $field:ident,)*) => {$(
                if let Some(value) = &self.$field {
                    sql.push(concat!(" AND ", $condition, "(")).push_bind(value).push(")");
                }
            )*};
        }
        given! {
            "u.hour <" until,
            "u.tenant_id = ANY" tenants,
            "t.name =" tenant,
            "a.tenant_id = t.id AND a.name =" app,
            "c.tenant_id = t.id AND c.name =" caller,
        }
        sql.push(") AS usage (hour, tenant, app, caller)");
        if let Some(Position(hour, names)) = &self.after {
            sql.push(" WHERE (hour IS NULL OR hour <= ").push_bind(hour);
            sql.push(") AND (hour < ").push_bind(hour);
            sql.push(" OR ARRAY[coalesce(tenant, ''), coalesce(app, ''), coalesce(caller, '')] > ");
            sql.push_bind(&names[..]).push(")");
        }
        sql.push(
            " GROUP BY hour, tenant, app, caller
              ORDER BY hour DESC, tenant, app NULLS FIRST, caller NULLS FIRST LIMIT ",
        );
        sql.push_bind(i64::from(limit));
        // The best plan depends on how long the period is.
        sql.build_query_as().persistent(false).fetch_all(pool).await
    }
}

impl Row {
    /// Its [`Position`], as text.
    pub fn cursor(&self) -> String {
        let names = [&self.tenant, &self.app, &self.caller];
        let names = names.map(|name| name.as_ref().map_or("", Name::as_str));
        let hour = self.hour.unwrap_or_default().timestamp();
        format!("{hour}/{}", names.join("/"))
    }
}

impl FromStr for Position {
    type Err = ();

    fn from_str(cursor: &str) -> Result<Self, ()> {
        let [hour, tenant, app, caller] = Vec::from_iter(cursor.split('/'))[..] else {
            return Err(());
        };
        let hour = DateTime::from_timestamp(hour.parse().map_err(drop)?, 0);
        let hour = hour.filter(|hour| hour.year() > 0).ok_or(())?;
        Ok(Self(hour, [tenant, app, caller].map(String::from)))
    }
}
