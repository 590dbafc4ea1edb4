//! A tenant's callers.

use actix_web::{HttpRequest, HttpResponse, delete, get, patch, post};
use utoipa_actix_web::service_config::ServiceConfig;

use super::{created, current, if_match, page};
use crate::api::input::{Body, path_name};
use crate::api::paging::{Page, PageQuery};
use crate::api::permission::{TenantAdmin, TenantViewer};
use crate::api::problem::Problem;
use crate::api::{Answer, State};
use crate::audit::Owner;
use crate::registry::{Caller, CallerPatch, Filter, NewCaller};

pub(super) fn routes(config: &mut ServiceConfig) {
    config
        .service(list_callers)
        .service(create_caller)
        .service(read_caller)
        .service(update_caller)
        .service(delete_caller);
}

/// List callers
#[utoipa::path(tag = "Callers", params(PageQuery), responses(
    (status = OK, description = "A page", body = Page<Caller>),
))]
#[get("/admin/tenants/{tenant}/callers")]
async fn list_callers(
    TenantViewer(tenant): TenantViewer,
    request: HttpRequest,
    services: State,
) -> Answer {
    page::<Caller>(&services, &request, Filter::default().within(&tenant.id)).await
}

/// Create a caller
///
/// Then give it a key, unless it signs in with a JWT.
#[utoipa::path(tag = "Callers", request_body = NewCaller, responses(
    (status = CREATED, description = "Created", body = Caller),
))]
#[post("/admin/tenants/{tenant}/callers")]
async fn create_caller(
    admin: TenantAdmin,
    request: HttpRequest,
    body: Body<NewCaller>,
    services: State,
) -> Answer {
    let new = body.read().await?;
    let caller = services
        .registry
        .create_caller(admin.tenant.id, new, admin.assigner, &admin.origin)
        .await?;
    Ok(created(&request, &caller).json(caller))
}

/// Read a caller
#[utoipa::path(tag = "Callers", responses(
    (status = OK, description = "The caller", body = Caller),
))]
#[get("/admin/tenants/{tenant}/callers/{caller}")]
async fn read_caller(
    TenantViewer(tenant): TenantViewer,
    request: HttpRequest,
    services: State,
) -> Answer {
    let caller = named_caller(&services, &tenant, &request).await?;
    Ok(current(&caller).json(caller))
}

/// Change a caller's grants or identities
#[utoipa::path(tag = "Callers", request_body = CallerPatch, responses(
    (status = OK, description = "Changed", body = Caller),
))]
#[patch("/admin/tenants/{tenant}/callers/{caller}")]
async fn update_caller(
    admin: TenantAdmin,
    request: HttpRequest,
    body: Body<CallerPatch>,
    services: State,
) -> Answer {
    let (name, patch) = (path_name(&request, "caller")?, body.read().await?);
    let which = Filter::named(&name).within(&admin.tenant.id);
    let caller = services
        .registry
        .update_caller(
            which,
            patch,
            admin.assigner,
            &if_match(&request),
            &admin.origin,
        )
        .await?;
    Ok(current(&caller).json(caller))
}

/// Delete a caller and its keys
///
/// Tokens that it already has stay valid at SEI. Revoke the app to kill them.
#[utoipa::path(tag = "Callers", responses((status = NO_CONTENT, description = "Deleted")))]
#[delete("/admin/tenants/{tenant}/callers/{caller}")]
async fn delete_caller(admin: TenantAdmin, request: HttpRequest, services: State) -> Answer {
    let name = path_name(&request, "caller")?;
    let which = Filter::named(&name).within(&admin.tenant.id);
    services
        .registry
        .delete_caller(which, &if_match(&request), &admin.origin)
        .await?;
    Ok(HttpResponse::NoContent().finish())
}

pub(super) async fn named_caller(
    services: &State,
    tenant: &Owner,
    request: &HttpRequest,
) -> Result<Caller, Problem> {
    let name = path_name(request, "caller")?;
    Ok(services
        .registry
        .find(Filter::named(&name).within(&tenant.id))
        .await?)
}
