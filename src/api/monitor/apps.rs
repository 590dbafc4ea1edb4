//! The apps of every tenant in the reader's scope.

use actix_web::{HttpRequest, HttpResponse, get};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{AppStatus, Siblings};
use crate::api::input::query;
use crate::api::paging::{Page, PageSize};
use crate::api::permission::Viewer;
use crate::api::problem::Problem;
use crate::api::{Answer, State};
use crate::broker::{AppState, Health, HealthFilter};
use crate::name::Name;

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct AllAppsQuery {
    state: Option<AppState>,
    #[param(inline)]
    limit: Option<PageSize>,
    /// The `next_cursor` of the page before.
    cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct AppSummary {
    #[schema(example = "demo")]
    tenant: Name,
    name: Name,
    description: String,
    status: AppStatus,
}

/// List all apps and their states
///
/// In order of tenant and name, and only those within your scope.
#[utoipa::path(tag = "Monitoring", params(AllAppsQuery), responses(
    (status = OK, description = "A page", body = Page<AppSummary>),
))]
#[get("/admin/apps")]
pub(super) async fn list_all_apps(viewer: Viewer, request: HttpRequest, services: State) -> Answer {
    let asked: AllAppsQuery = query(&request)?;
    let (scope, size) = (viewer.rights.scope(), asked.limit.unwrap_or_default());
    let filter = HealthFilter {
        tenants: scope.as_deref(),
        state: asked.state,
        after: asked.cursor.as_deref().map(position).transpose()?,
        limit: Some(size.with_lookahead()),
        apps: None,
    };
    let apps = services.health.list(filter).await?;
    let apps = apps
        .into_iter()
        .map(|app| AppSummary::new(app, &services))
        .collect();
    let cursor = |app: &AppSummary| format!("{}/{}", app.tenant, app.name);
    Ok(HttpResponse::Ok().json(Page::of(apps, size, cursor)))
}

fn position(cursor: &str) -> Result<(&str, &str), Problem> {
    cursor
        .split_once('/')
        .ok_or_else(|| Problem::invalid("cursor", "must be the `next_cursor` of a page"))
}

impl AppSummary {
    fn new(mut health: Health, services: &State) -> Self {
        Self {
            tenant: health.tenant.clone(),
            name: health.name.clone(),
            description: std::mem::take(&mut health.description),
            status: AppStatus::new(health, services, Siblings::First),
        }
    }
}
