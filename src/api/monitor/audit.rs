//! Reads the audit trail.

use actix_web::{HttpRequest, HttpResponse, get};
use chrono::{DateTime, Datelike, Utc};
use serde::Deserialize;
use utoipa::IntoParams;

use crate::api::input::query;
use crate::api::paging::{Page, PageSize};
use crate::api::permission::Viewer;
use crate::api::problem::Problem;
use crate::api::{Answer, State};
use crate::audit::{Action, Entry, Search};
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

/// Search the audit trail
///
/// Newest first, and only what is within your scope.
#[utoipa::path(tag = "Monitoring", params(AuditQuery), responses(
    (status = OK, description = "A page of events", body = Page<Entry>),
))]
#[get("/admin/audit")]
pub(super) async fn search_audit(viewer: Viewer, request: HttpRequest, services: State) -> Answer {
    let asked: AuditQuery = query(&request)?;
    for (field, time) in [("since", asked.since), ("until", asked.until)] {
        if time.is_some_and(|time| !(1..=9999).contains(&time.year())) {
            return Err(Problem::invalid(
                field,
                "must be within the years 1 to 9999",
            ));
        }
    }
    let search = Search {
        tenants: viewer.rights.scope(),
        tenant: asked.tenant,
        app: None,
        actor: asked.actor.as_deref().map(stored_actor),
        action: asked.action,
        target: asked.target.map(|target| target.to_ascii_lowercase()),
        request_id: asked.request_id,
        since: asked.since,
        until: asked.until,
        before_position: asked.cursor,
    };
    let size = asked.limit.unwrap_or_default();
    let entries = search.run(&services.pool, size.with_lookahead()).await?;
    Ok(HttpResponse::Ok().json(Page::of(entries, size, |entry| entry.position.to_string())))
}

/// Names ignore letter case. The subject in `jwt/<issuer>/<subject>` does not.
fn stored_actor(actor: &str) -> String {
    let subject = actor.splitn(3, '/').nth(2).unwrap_or_default();
    let names = actor.strip_suffix(subject).unwrap_or(actor);
    names.to_ascii_lowercase() + subject
}
