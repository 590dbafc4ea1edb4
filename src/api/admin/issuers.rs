//! JWT issuers. They belong to the platform, and no tenant's operator sees them.

use actix_web::{HttpRequest, HttpResponse, delete, get, patch, post};
use utoipa_actix_web::service_config::ServiceConfig;

use super::{created, current, if_match, page};
use crate::api::input::{Body, path_name};
use crate::api::paging::{Page, PageQuery};
use crate::api::permission::{PlatformAdmin, PlatformViewer};
use crate::api::{Answer, State};
use crate::auth::check_issuer_keys;
use crate::registry::{Filter, Issuer, IssuerPatch, NewIssuer};

pub(super) fn routes(config: &mut ServiceConfig) {
    config
        .service(list_issuers)
        .service(create_issuer)
        .service(read_issuer)
        .service(update_issuer)
        .service(delete_issuer);
}

/// List issuers
#[utoipa::path(tag = "Platform", params(PageQuery), responses(
    (status = OK, description = "A page", body = Page<Issuer>),
))]
#[get("/admin/issuers")]
async fn list_issuers(_: PlatformViewer, request: HttpRequest, services: State) -> Answer {
    page::<Issuer>(&services, &request, Filter::default()).await
}

/// Trust an issuer's JWTs
///
/// Its keys are fetched when its first JWT arrives.
#[utoipa::path(tag = "Platform", request_body = NewIssuer, responses(
    (status = CREATED, description = "Created", body = Issuer),
))]
#[post("/admin/issuers")]
async fn create_issuer(
    admin: PlatformAdmin,
    request: HttpRequest,
    body: Body<NewIssuer>,
    services: State,
) -> Answer {
    let issuer = services
        .registry
        .create_issuer(body.read().await?, check_issuer_keys, &admin.0)
        .await?;
    Ok(created(&request, &issuer).json(issuer))
}

/// Read an issuer
#[utoipa::path(tag = "Platform", responses(
    (status = OK, description = "The issuer", body = Issuer),
))]
#[get("/admin/issuers/{issuer}")]
async fn read_issuer(_: PlatformViewer, request: HttpRequest, services: State) -> Answer {
    let issuer: Issuer = services
        .registry
        .find(Filter::named(&path_name(&request, "issuer")?))
        .await?;
    Ok(current(&issuer).json(issuer))
}

/// Change an issuer
///
/// Any change, even an empty one, makes every replica forget the issuer's keys and JWTs.
#[utoipa::path(tag = "Platform", request_body = IssuerPatch, responses(
    (status = OK, description = "Changed", body = Issuer),
))]
#[patch("/admin/issuers/{issuer}")]
async fn update_issuer(
    admin: PlatformAdmin,
    request: HttpRequest,
    body: Body<IssuerPatch>,
    services: State,
) -> Answer {
    let (name, patch) = (path_name(&request, "issuer")?, body.read().await?);
    let issuer = services
        .registry
        .update_issuer(
            &name,
            patch,
            check_issuer_keys,
            &if_match(&request),
            &admin.0,
        )
        .await?;
    Ok(current(&issuer).json(issuer))
}

/// Delete an issuer that no identity names
#[utoipa::path(tag = "Platform", responses((status = NO_CONTENT, description = "Deleted")))]
#[delete("/admin/issuers/{issuer}")]
async fn delete_issuer(admin: PlatformAdmin, request: HttpRequest, services: State) -> Answer {
    services
        .registry
        .delete_issuer(
            &path_name(&request, "issuer")?,
            &if_match(&request),
            &admin.0,
        )
        .await?;
    Ok(HttpResponse::NoContent().finish())
}
