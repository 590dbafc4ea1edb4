//! Tenants.

use actix_web::{HttpRequest, HttpResponse, delete, get, patch, post};
use utoipa_actix_web::service_config::ServiceConfig;

use super::{created, current, if_match, page};
use crate::api::input::Body;
use crate::api::paging::{Page, PageQuery};
use crate::api::permission::{PlatformAdmin, TenantManager, TenantViewer, Viewer};
use crate::api::problem::Problem;
use crate::api::{Answer, State};
use crate::broker::Rotated;
use crate::registry::{Filter, NewTenant, Tenant, TenantPatch};

pub(super) fn routes(config: &mut ServiceConfig) {
    config
        .service(list_tenants)
        .service(create_tenant)
        .service(read_tenant)
        .service(update_tenant)
        .service(delete_tenant)
        .service(rotate_key);
}

/// List the tenants in your scope
#[utoipa::path(tag = "Platform", params(PageQuery), responses(
    (status = OK, description = "A page", body = Page<Tenant>),
))]
#[get("/admin/tenants")]
async fn list_tenants(viewer: Viewer, request: HttpRequest, services: State) -> Answer {
    page::<Tenant>(&services, &request, Filter::scope(&viewer.rights.scope())).await
}

/// Create a tenant
#[utoipa::path(tag = "Platform", request_body = NewTenant, responses(
    (status = CREATED, description = "Created", body = Tenant),
))]
#[post("/admin/tenants")]
async fn create_tenant(
    admin: PlatformAdmin,
    request: HttpRequest,
    body: Body<NewTenant>,
    services: State,
) -> Answer {
    let tenant = services
        .registry
        .create_tenant(body.read().await?, &admin.0)
        .await?;
    Ok(created(&request, &tenant).json(tenant))
}

/// Read a tenant
#[utoipa::path(tag = "Platform", responses(
    (status = OK, description = "The tenant", body = Tenant),
))]
#[get("/admin/tenants/{tenant}")]
async fn read_tenant(TenantViewer(tenant): TenantViewer, services: State) -> Answer {
    let tenant: Tenant = services.registry.find(Filter::id(&tenant.id.0)).await?;
    Ok(current(&tenant).json(tenant))
}

/// Change a tenant's identity scopes or quotas
///
/// Identities that callers already have stay theirs, and a lower quota deletes nothing.
#[utoipa::path(tag = "Platform", request_body = TenantPatch, responses(
    (status = OK, description = "Changed", body = Tenant),
))]
#[patch("/admin/tenants/{tenant}")]
async fn update_tenant(
    admin: TenantManager,
    request: HttpRequest,
    body: Body<TenantPatch>,
    services: State,
) -> Answer {
    let patch = body.read().await?;
    let tenant = services
        .registry
        .update_tenant(admin.tenant.id, patch, &if_match(&request), &admin.origin)
        .await?;
    Ok(current(&tenant).json(tenant))
}

/// Delete a tenant that has no apps
///
/// Its callers, operators and their keys go with it.
#[utoipa::path(tag = "Platform", responses((status = NO_CONTENT, description = "Deleted")))]
#[delete("/admin/tenants/{tenant}")]
async fn delete_tenant(admin: TenantManager, request: HttpRequest, services: State) -> Answer {
    services
        .registry
        .delete_tenant(admin.tenant.id, &if_match(&request), &admin.origin)
        .await?;
    Ok(HttpResponse::NoContent().finish())
}

/// Replace a tenant's data key
///
/// Seals all of the tenant's data under a new key, while reads go on. Tokens and pauses stay as
/// they are. It is safe to repeat, also after a failure.
#[utoipa::path(tag = "Platform", responses(
    (status = OK, description = "All is under the new key", body = Rotated),
))]
#[post("/admin/tenants/{tenant}/rotate-key")]
async fn rotate_key(TenantManager { tenant, origin }: TenantManager, services: State) -> Answer {
    // A large tenant can take longer than its client waits.
    let rotating = async move { services.key_rotation.rotate(&tenant, &origin).await };
    let rotated = actix_web::rt::spawn(rotating).await;
    Ok(HttpResponse::Ok().json(rotated.map_err(Problem::internal)??))
}
