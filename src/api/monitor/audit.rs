//! Reads the audit trail.

use std::net::IpAddr;

use actix_web::{HttpRequest, HttpResponse, get};
use chrono::{DateTime, Datelike, Utc};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::api::input::query;
use crate::api::paging::{Page, PageSize};
use crate::api::permission::Viewer;
use crate::api::problem::Problem;
use crate::api::{Answer, State};
use crate::audit::{self, Action, Entry, Search, Start, TraceId};
use crate::id::RequestId;
use crate::name::Name;

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct AuditQuery {
    #[param(value_type = Option<String>)]
    tenant: Option<Name>,
    /// Such as `operator/dana`, `caller/billing`, `jwt/<issuer>/<subject>` or `admin-key`.
    actor: Option<String>,
    action: Option<Action>,
    /// Such as `app/investors` or `caller/billing`.
    target: Option<String>,
    #[param(value_type = Option<Uuid>)]
    request_id: Option<RequestId>,
    /// One IPv4 or IPv6 address.
    #[param(value_type = Option<String>)]
    client_address: Option<IpAddr>,
    /// The second field of a `traceparent`.
    #[param(value_type = Option<String>, pattern = "^[0-9A-Fa-f]{32}$")]
    trace_id: Option<TraceId>,
    /// Events at or after this time.
    since: Option<DateTime<Utc>>,
    /// Events before this time.
    until: Option<DateTime<Utc>>,
    #[param(inline)]
    limit: Option<PageSize>,
    /// The `next_cursor` of the page before.
    #[param(value_type = Option<String>)]
    cursor: Option<i64>,
}

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct FeedQuery {
    /// The `next_cursor` of the last page that you have stored.
    cursor: Option<String>,
    /// Where to start while you have no cursor. By default, at the oldest event that is kept.
    since: Option<DateTime<Utc>>,
    /// Only this tenant's events.
    #[param(value_type = Option<String>)]
    tenant: Option<Name>,
    #[param(inline)]
    limit: Option<PageSize>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = AuditFeedPage)]
struct FeedPage {
    items: Vec<Entry>,
    /// Pass it as `cursor` next time, also after a page with no items.
    #[schema(example = "412-0badcafe-0")]
    next_cursor: String,
}

/// Search the audit trail
///
/// Newest first, and only what is within your scope.
#[utoipa::path(tag = "Monitoring", params(AuditQuery), responses(
    (status = OK, description = "A page of events", body = Page<Entry>),
))]
#[get("/admin/audit")]
pub(super) async fn search_audit(viewer: Viewer, request: HttpRequest, services: State) -> Answer {
    let asked: AuditQuery = query(&request)?;
    let search = Search {
        tenants: viewer.rights.scope(),
        tenant: asked.tenant,
        actor: asked.actor.as_deref().map(stored_actor),
        action: asked.action,
        target: asked.target.map(|target| target.to_ascii_lowercase()),
        request_id: asked.request_id,
        client_address: asked.client_address.map(|ip| ip.to_canonical().to_string()),
        trace_id: asked.trace_id.map(|id| id.to_string()),
        since: storable("since", asked.since)?,
        until: storable("until", asked.until)?,
        before_position: asked.cursor,
        ..Search::default()
    };
    let size = asked.limit.unwrap_or_default();
    let entries = search.run(&services.pool, size.with_lookahead()).await?;
    Ok(HttpResponse::Ok().json(Page::of(entries, size, |entry| entry.position.to_string())))
}

/// Follow the audit trail
///
/// For a SIEM: every event within your scope exactly once, oldest first. Store each page with its
/// `next_cursor`. After a page that is not full, wait a moment before you ask again.
///
/// Keep a cursor for each scope, since it also passes the events that you cannot see. With `since`,
/// a few earlier events may come too. The feed waits in front of an event whose transaction is open.
#[utoipa::path(tag = "Monitoring", params(FeedQuery), responses(
    (status = OK, description = "The next events, if any", body = FeedPage),
    (status = GONE),
))]
#[get("/admin/audit/feed")]
pub(super) async fn follow_audit(viewer: Viewer, request: HttpRequest, services: State) -> Answer {
    let asked: FeedQuery = query(&request)?;
    let not_ours = |()| Problem::invalid("cursor", "must be a `next_cursor` of this feed");
    let start = match asked.cursor.filter(|cursor| !cursor.is_empty()) {
        Some(cursor) => Start::After(cursor.parse().map_err(not_ours)?),
        None => storable("since", asked.since)?.map_or(Start::Oldest, Start::Since),
    };
    let (scope, limit) = (viewer.rights.scope(), asked.limit.unwrap_or_default().get());
    let (items, next) = audit::follow(&services.pool, scope, asked.tenant, start, limit).await?;
    let next_cursor = next.to_string();
    Ok(HttpResponse::Ok().json(FeedPage { items, next_cursor }))
}

pub(super) fn storable(
    field: &str,
    time: Option<DateTime<Utc>>,
) -> Result<Option<DateTime<Utc>>, Problem> {
    match time.is_none_or(|time| (1..=9999).contains(&time.year())) {
        true => Ok(time),
        false => Err(Problem::invalid(
            field,
            "must be within the years 1 to 9999",
        )),
    }
}

/// Names ignore letter case. The subject in `jwt/<issuer>/<subject>` does not.
fn stored_actor(actor: &str) -> String {
    let subject = actor.splitn(3, '/').nth(2).unwrap_or_default();
    let names = actor.strip_suffix(subject).unwrap_or(actor);
    names.to_ascii_lowercase() + subject
}
