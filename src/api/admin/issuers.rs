//! JWT issuers. They belong to the platform, and no tenant's operator sees them.

use std::sync::Arc;

use actix_web::{HttpRequest, HttpResponse, delete, get, patch, post};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_actix_web::service_config::ServiceConfig;

use super::{created, current, if_match, records};
use crate::api::input::{Body, path_name};
use crate::api::paging::{Page, PageQuery};
use crate::api::permission::{PlatformAdmin, PlatformViewer};
use crate::api::problem::Problem;
use crate::api::{Answer, State};
use crate::auth::check_issuer_keys;
use crate::database::bounded;
use crate::registry::{Filter, Issuer, IssuerPatch, IssuerStatus, NewIssuer};

pub(super) fn routes(config: &mut ServiceConfig) {
    config
        .service(list_issuers)
        .service(create_issuer)
        .service(read_issuer)
        .service(update_issuer)
        .service(delete_issuer);
}

#[derive(Serialize, ToSchema)]
#[schema(as = Issuer)]
struct IssuerView {
    #[serde(flatten)]
    #[schema(value_type = Issuer)]
    issuer: Arc<Issuer>,
    status: IssuerStatus,
    /// What went wrong when an issuer that was just stored was tried.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

impl IssuerView {
    fn new(issuer: Issuer) -> Self {
        Self {
            issuer: Arc::new(issuer),
            status: IssuerStatus::default(),
            warnings: Vec::new(),
        }
    }

    /// Tries the keys after the change is committed, so that a slow issuer holds up no other.
    async fn tried(services: &State, issuer: Issuer) -> Self {
        let mut view = Self::new(issuer);
        view.warnings = services
            .auth
            .try_out(&view.issuer, services.clock.now())
            .await;
        // The change is made, so its answer must not be an error. The state is then `unknown`.
        let _ = add_statuses(services, std::slice::from_mut(&mut view)).await;
        view
    }
}

async fn add_statuses(services: &State, views: &mut [IssuerView]) -> Result<(), Problem> {
    let ids = Vec::from_iter(views.iter().map(|view| view.issuer.id));
    for health in bounded(services.registry.issuer_health(Some(&ids))).await? {
        if let Some(view) = views.iter_mut().find(|view| view.issuer.id == health.id) {
            view.status = health.status;
        }
    }
    Ok(())
}

/// List issuers
#[utoipa::path(tag = "Platform", params(PageQuery), responses(
    (status = OK, description = "A page", body = Page<IssuerView>),
))]
#[get("/admin/issuers")]
async fn list_issuers(_: PlatformViewer, request: HttpRequest, services: State) -> Answer {
    let page = records::<Issuer>(&services, &request, Filter::default()).await?;
    let mut items = Vec::from_iter(page.items.into_iter().map(IssuerView::new));
    add_statuses(&services, &mut items).await?;
    let next_cursor = page.next_cursor;
    Ok(HttpResponse::Ok().json(Page { items, next_cursor }))
}

/// Trust an issuer's JWTs
///
/// Its keys are fetched at once. If that fails, it is stored all the same, with `warnings`.
///
/// The example is a Kubernetes cluster. Its key is a placeholder that nobody can sign with: replace
/// `jwks` with the output of `kubectl get --raw /openid/v1/jwks`. For an issuer that publishes its
/// keys, such as Entra ID or Keycloak, leave `jwks` out.
#[utoipa::path(tag = "Platform", request_body = NewIssuer, responses(
    (status = CREATED, description = "Created", body = IssuerView),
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
    Ok(created(&request, &issuer).json(IssuerView::tried(&services, issuer).await))
}

/// Read an issuer
#[utoipa::path(tag = "Platform", responses(
    (status = OK, description = "The issuer", body = IssuerView),
))]
#[get("/admin/issuers/{issuer}")]
async fn read_issuer(_: PlatformViewer, request: HttpRequest, services: State) -> Answer {
    let issuer: Issuer = services
        .registry
        .find(Filter::named(&path_name(&request, "issuer")?))
        .await?;
    let mut view = IssuerView::new(issuer);
    add_statuses(&services, std::slice::from_mut(&mut view)).await?;
    Ok(current(&*view.issuer).json(view))
}

/// Change an issuer
///
/// Any change, even an empty one, makes every replica forget the issuer's keys and JWTs. The keys
/// are fetched again at once, with `warnings` if that fails.
#[utoipa::path(tag = "Platform", request_body = IssuerPatch, responses(
    (status = OK, description = "Changed", body = IssuerView),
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
    Ok(current(&issuer).json(IssuerView::tried(&services, issuer).await))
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
