//! Operators.

use actix_web::{HttpRequest, HttpResponse, delete, get, patch, post};
use utoipa_actix_web::service_config::ServiceConfig;

use super::{created, current, if_match, page};
use crate::api::input::Body;
use crate::api::paging::{Page, PageQuery};
use crate::api::permission::{OperatorManager, OperatorViewer, PlatformAdmin, Viewer};
use crate::api::{Answer, State};
use crate::registry::{Filter, NewOperator, Operator, OperatorPatch};

pub(super) fn routes(config: &mut ServiceConfig) {
    config
        .service(list_operators)
        .service(create_operator)
        .service(read_operator)
        .service(update_operator)
        .service(delete_operator);
}

/// List the operators in your scope
#[utoipa::path(tag = "Platform", params(PageQuery), responses(
    (status = OK, description = "A page", body = Page<Operator>),
))]
#[get("/admin/operators")]
async fn list_operators(viewer: Viewer, request: HttpRequest, services: State) -> Answer {
    page::<Operator>(&services, &request, Filter::scope(&viewer.rights.scope())).await
}

/// Create an operator
#[utoipa::path(tag = "Platform", request_body = NewOperator, responses(
    (status = CREATED, description = "Created", body = Operator),
))]
#[post("/admin/operators")]
async fn create_operator(
    admin: PlatformAdmin,
    request: HttpRequest,
    body: Body<NewOperator>,
    services: State,
) -> Answer {
    let operator = services
        .registry
        .create_operator(body.read().await?, &admin.0)
        .await?;
    Ok(created(&request, &operator).json(operator))
}

/// Read an operator
#[utoipa::path(tag = "Platform", responses(
    (status = OK, description = "The operator", body = Operator),
))]
#[get("/admin/operators/{operator}")]
async fn read_operator(OperatorViewer(operator): OperatorViewer, services: State) -> Answer {
    let operator: Operator = services.registry.find(Filter::id(&operator.id.0)).await?;
    Ok(current(&operator).json(operator))
}

/// Change an operator's role or identities
#[utoipa::path(tag = "Platform", request_body = OperatorPatch, responses(
    (status = OK, description = "Changed", body = Operator),
))]
#[patch("/admin/operators/{operator}")]
async fn update_operator(
    admin: OperatorManager,
    request: HttpRequest,
    body: Body<OperatorPatch>,
    services: State,
) -> Answer {
    let patch = body.read().await?;
    let operator = services
        .registry
        .update_operator(admin.operator.id, patch, &if_match(&request), &admin.origin)
        .await?;
    Ok(current(&operator).json(operator))
}

/// Delete an operator and its keys
#[utoipa::path(tag = "Platform", responses((status = NO_CONTENT, description = "Deleted")))]
#[delete("/admin/operators/{operator}")]
async fn delete_operator(admin: OperatorManager, request: HttpRequest, services: State) -> Answer {
    services
        .registry
        .delete_operator(admin.operator.id, &if_match(&request), &admin.origin)
        .await?;
    Ok(HttpResponse::NoContent().finish())
}
