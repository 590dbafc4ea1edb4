//! Reads who has used what.

use actix_web::{HttpRequest, HttpResponse, get};
use chrono::{DateTime, TimeDelta, Utc};
use serde::Deserialize;
use utoipa::IntoParams;

use super::audit::storable;
use crate::api::input::query;
use crate::api::paging::{Page, PageSize};
use crate::api::permission::Viewer;
use crate::api::problem::Problem;
use crate::api::{Answer, State};
use crate::name::Name;
use crate::usage::{Grouping, Position, Report, Row};

const USUAL_PERIOD: TimeDelta = TimeDelta::hours(24);

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct UsageQuery {
    #[param(value_type = Option<String>)]
    tenant: Option<Name>,
    #[param(value_type = Option<String>)]
    app: Option<Name>,
    #[param(value_type = Option<String>)]
    caller: Option<Name>,
    /// From the hour that this time is in. By default, 24 hours before `until` or now.
    since: Option<DateTime<Utc>>,
    /// Hours that begin before this time.
    until: Option<DateTime<Utc>>,
    /// Without it, there is a row for each hour, app and caller.
    #[param(inline)]
    group_by: Option<Grouping>,
    #[param(inline)]
    limit: Option<PageSize>,
    /// The `next_cursor` of the page before.
    cursor: Option<String>,
}

/// See who uses what
///
/// Token reads and proxied calls by the hour, summed over the replicas, and some seconds behind.
/// The newest hour first, and only what is within your scope. An hour with no use has no row.
#[utoipa::path(tag = "Monitoring", params(UsageQuery), responses(
    (status = OK, description = "A page", body = Page<Row>),
))]
#[get("/admin/usage")]
pub(super) async fn read_usage(viewer: Viewer, request: HttpRequest, services: State) -> Answer {
    let asked: UsageQuery = query(&request)?;
    let until = storable("until", asked.until)?;
    let usual_start = || until.unwrap_or(services.clock.utc()) - USUAL_PERIOD;
    let report = Report {
        tenants: viewer.rights.scope(),
        tenant: asked.tenant,
        app: asked.app,
        caller: asked.caller,
        since: storable("since", asked.since)?.unwrap_or_else(usual_start),
        until,
        grouping: asked.group_by,
        after: asked.cursor.as_deref().map(position).transpose()?,
    };
    let size = asked.limit.unwrap_or_default();
    let rows = report.run(&services.pool, size.with_lookahead()).await?;
    Ok(HttpResponse::Ok().json(Page::of(rows, size, Row::cursor)))
}

fn position(cursor: &str) -> Result<Position, Problem> {
    let not_ours = |()| Problem::invalid("cursor", "must be the `next_cursor` of a page");
    cursor.parse().map_err(not_ours)
}
