//! A tenant's apps.

use actix_web::{HttpRequest, HttpResponse, HttpResponseBuilder, delete, get, patch, post};
use foldhash::HashMap;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_actix_web::service_config::ServiceConfig;

use super::app_input::{AppPatch, NewApp, VerifyQuery, proof};
use super::app_view::{AppDetail, AppView};
use super::{created, current, if_match};
use crate::api::input::{Body, path_name, query};
use crate::api::monitor::{Activity, AppStatus, Siblings};
use crate::api::paging::{Page, PageSize};
use crate::api::permission::{TenantAdmin, TenantViewer};
use crate::api::problem::Problem;
use crate::api::{Answer, State};
use crate::broker::{AdminError, AppState, Edited, HealthFilter, Proof};
use crate::registry::{self, App, AppEdit, Filter, StoredApp};

pub(super) fn routes(config: &mut ServiceConfig) {
    config
        .service(list_apps)
        .service(create_app)
        .service(read_app)
        .service(update_app)
        .service(delete_app);
}

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct AppsQuery {
    state: Option<AppState>,
    #[param(inline)]
    limit: Option<PageSize>,
    /// The `next_cursor` of the page before.
    cursor: Option<String>,
}

/// List apps
#[utoipa::path(tag = "Apps", params(AppsQuery), responses(
    (status = OK, description = "A page", body = Page<AppView>),
))]
#[get("/admin/tenants/{tenant}/apps")]
async fn list_apps(
    TenantViewer(tenant): TenantViewer,
    request: HttpRequest,
    services: State,
) -> Answer {
    let AppsQuery {
        state,
        limit,
        cursor,
    } = query(&request)?;
    let size = limit.unwrap_or_default();
    let filter = HealthFilter {
        tenants: Some(&[tenant.id]),
        state,
        after: cursor
            .as_deref()
            .map(|cursor| (tenant.name.as_str(), cursor)),
        limit: Some(size.with_lookahead()),
        apps: None,
    };
    let Page { items, next_cursor } =
        Page::of(services.health.list(filter).await?, size, |health| {
            health.name.to_string()
        });

    let ids: Vec<_> = items.iter().map(|health| health.id.0).collect();
    let apps = services.registry.list::<App>(Filter::ids(&ids)).await?;
    let mut apps: HashMap<_, _> = apps.into_iter().map(|app| (app.id, app)).collect();
    let items = items.into_iter().filter_map(|health| {
        let app = apps.remove(&health.id)?;
        Some(AppView::new(
            app,
            AppStatus::new(health, &services, Siblings::First),
        ))
    });
    Ok(HttpResponse::Ok().json(Page {
        items: items.collect(),
        next_cursor,
    }))
}

/// Register an SEI app
///
/// Mints with the credentials first, and stores nothing if that fails.
#[utoipa::path(tag = "Apps", params(VerifyQuery), request_body = NewApp, responses(
    (status = CREATED, description = "Registered", body = AppView),
    (status = UNPROCESSABLE_ENTITY),
    (status = TOO_MANY_REQUESTS),
))]
#[post("/admin/tenants/{tenant}/apps")]
async fn create_app(
    admin: TenantAdmin,
    request: HttpRequest,
    body: Body<NewApp>,
    services: State,
) -> Answer {
    let (proof, new, now) = (
        proof(&request)?,
        body.read().await?,
        services.clock.now().utc_seconds(),
    );
    let (settings, credentials) = (
        new.settings(),
        new.credentials.read(admin.tenant.id, now).await?,
    );
    let key = services.registry.data_key(admin.tenant.id).await?;
    let edit = AppEdit::create(&admin.tenant, new.name, settings, credentials, key, now)?;
    let broker = services.broker.clone();
    let edited =
        uninterrupted(async move { broker.admin.register(edit, proof, &admin.origin).await })
            .await?;
    answer(created(&request, &edited.app), edited, &services).await
}

/// Read an app
///
/// With its status, its recent mints and the callers that use it.
#[utoipa::path(tag = "Apps", responses((status = OK, description = "The app", body = AppDetail)))]
#[get("/admin/tenants/{tenant}/apps/{app}")]
async fn read_app(
    TenantViewer(tenant): TenantViewer,
    request: HttpRequest,
    services: State,
) -> Answer {
    let name = path_name(&request, "app")?;
    let app: App = services
        .registry
        .find(Filter::named(&name).within(&tenant.id))
        .await?;
    Ok(current(&app).json(AppDetail {
        activity: Activity::load(&services, app.id).await?,
        app: AppView::load(&services, app).await?,
    }))
}

/// Change an app
#[utoipa::path(tag = "Apps", params(VerifyQuery), request_body = AppPatch, responses(
    (status = OK, description = "Changed", body = AppView),
    (status = UNPROCESSABLE_ENTITY),
    (status = TOO_MANY_REQUESTS),
))]
#[patch("/admin/tenants/{tenant}/apps/{app}")]
async fn update_app(
    admin: TenantAdmin,
    request: HttpRequest,
    body: Body<AppPatch>,
    services: State,
) -> Answer {
    let (proof, patch) = (proof(&request)?, body.read().await?);
    let settings = patch.settings();
    let credentials = match patch.credentials {
        Some(credentials) => Some(
            credentials
                .read(admin.tenant.id, services.clock.utc())
                .await?,
        ),
        None => None,
    };
    let update = move |app: StoredApp| app.update(settings.clone(), credentials.clone());
    let edited = edit(admin, &request, &services, proof, update).await?;
    answer(current(&edited.app), edited, &services).await
}

/// Delete an app and kill its tokens
#[utoipa::path(tag = "Apps", responses((status = NO_CONTENT, description = "Deleted")))]
#[delete("/admin/tenants/{tenant}/apps/{app}")]
async fn delete_app(admin: TenantAdmin, request: HttpRequest, services: State) -> Answer {
    let name = path_name(&request, "app")?;
    let which = Filter::named(&name).within(&admin.tenant.id);
    services
        .broker
        .admin
        .delete(which, &if_match(&request), &admin.origin)
        .await?;
    Ok(HttpResponse::NoContent().finish())
}

/// Applies an edit to the app named in the path.
pub(super) async fn edit(
    admin: TenantAdmin,
    request: &HttpRequest,
    services: &State,
    proof: Proof,
    work_out: impl Fn(StoredApp) -> registry::Result<AppEdit> + 'static,
) -> Result<Edited, Problem> {
    let (name, if_match, broker) = (
        path_name(request, "app")?,
        if_match(request),
        services.broker.clone(),
    );
    uninterrupted(async move {
        let which = Filter::named(&name).within(&admin.tenant.id);
        broker
            .admin
            .edit(which, &if_match, proof, &admin.origin, work_out)
            .await
    })
    .await
}

pub(super) async fn answer(
    mut head: HttpResponseBuilder,
    edited: Edited,
    services: &State,
) -> Answer {
    let mut view = AppView::load(services, edited.app).await?;
    view.warnings = edited.warnings;
    view.applied_to = edited.applied_to;
    Ok(head.json(view))
}

/// A client that hangs up must not leave a trial's token unrecorded, or its refusal uncounted.
async fn uninterrupted(
    work: impl Future<Output = Result<Edited, AdminError>> + 'static,
) -> Result<Edited, Problem> {
    Ok(actix_web::rt::spawn(work)
        .await
        .map_err(Problem::internal)??)
}
