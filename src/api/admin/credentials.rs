//! What admins do with an app's credentials and tokens.

use actix_web::{HttpRequest, HttpResponse, patch, post};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_actix_web::service_config::ServiceConfig;

use super::app_input::{Credentials, CredentialsQuery, VerifyQuery, proof, proof_of};
use super::app_view::AppView;
use super::apps::{answer, edit};
use super::current;
use crate::api::input::{Body, path_name, query};
use crate::api::permission::TenantAdmin;
use crate::api::{Answer, State};
use crate::broker::{Proof, Revocation};
use crate::registry::{Filter, StoredApp};

pub(super) fn routes(config: &mut ServiceConfig) {
    config
        .service(replace_credentials)
        .service(compare_credentials)
        .service(roll_back_credentials)
        .service(verify_app)
        .service(revoke_tokens);
}

/// Replace some of an app's credentials
///
/// The other fields carry over. The new version must mint before it is stored, and ends a pause.
#[utoipa::path(tag = "Apps", params(CredentialsQuery), request_body = Credentials, responses(
    (status = OK, description = "Replaced", body = AppView),
    (status = UNPROCESSABLE_ENTITY),
    (status = TOO_MANY_REQUESTS),
))]
#[patch("/admin/tenants/{tenant}/apps/{app}/credentials")]
async fn replace_credentials(
    admin: TenantAdmin,
    request: HttpRequest,
    body: Body<Credentials>,
    services: State,
) -> Answer {
    let CredentialsQuery { verify, apply_to } = query(&request)?;
    let (proof, apply_to) = (proof_of(verify), apply_to.unwrap_or_default());
    let patch = body
        .read()
        .await?
        .read(admin.tenant.id, services.clock.utc())
        .await?;
    let edited = edit(admin, &request, &services, proof, move |app| {
        app.replace_credentials(patch.clone(), apply_to)
    })
    .await?;
    answer(current(&edited.app), edited, &services).await
}

#[derive(Serialize, ToSchema)]
struct Comparison {
    matches: bool,
}

/// Ask whether these are an app's credentials
///
/// Give the complete set: a field that is left out is one that the app must not have. The answer
/// does not say what differs, and one that is `false` counts towards `BROKER_ADMIN_RATE`.
#[utoipa::path(tag = "Apps", request_body(content = Credentials, example = json!({
    "app_key": "sandbox-app-key",
    "app_secret": "sandbox-app-secret",
    "username": "svc-sandbox",
    "password": "sandbox-password",
})), responses(
    (status = OK, description = "Nothing was changed or minted", body = Comparison),
    (status = TOO_MANY_REQUESTS),
))]
#[post("/admin/tenants/{tenant}/apps/{app}/credentials/compare")]
async fn compare_credentials(
    admin: TenantAdmin,
    request: HttpRequest,
    body: Body<Credentials>,
    services: State,
) -> Answer {
    let (name, tenant) = (path_name(&request, "app")?, admin.tenant.id);
    let guess = body
        .read()
        .await?
        .read(tenant, services.clock.utc())
        .await?;
    let which = Filter::named(&name).within(&tenant);
    let matches = services.broker.admin.compare(which, guess).await?;
    Ok(HttpResponse::Ok().json(Comparison { matches }))
}

/// Return to the credentials before
///
/// They must mint first. The version that is left is erased.
#[utoipa::path(tag = "Apps", params(VerifyQuery), responses(
    (status = OK, description = "Rolled back", body = AppView),
    (status = PRECONDITION_FAILED),
    (status = UNPROCESSABLE_ENTITY),
    (status = TOO_MANY_REQUESTS),
))]
#[post("/admin/tenants/{tenant}/apps/{app}/credentials/rollback")]
async fn roll_back_credentials(
    admin: TenantAdmin,
    request: HttpRequest,
    services: State,
) -> Answer {
    let edited = edit(
        admin,
        &request,
        &services,
        proof(&request)?,
        StoredApp::roll_back,
    )
    .await?;
    answer(current(&edited.app), edited, &services).await
}

/// Mint now, and end a pause if that works
#[utoipa::path(tag = "Apps", responses(
    (status = OK, description = "It mints", body = AppView),
    (status = PRECONDITION_FAILED),
    (status = UNPROCESSABLE_ENTITY),
    (status = TOO_MANY_REQUESTS),
))]
#[post("/admin/tenants/{tenant}/apps/{app}/verify")]
async fn verify_app(admin: TenantAdmin, request: HttpRequest, services: State) -> Answer {
    let edited = edit(
        admin,
        &request,
        &services,
        Proof::Required,
        StoredApp::verify,
    )
    .await?;
    answer(current(&edited.app), edited, &services).await
}

/// Kill all of an app's live tokens at SEI
///
/// Replaced tokens are killed too. The next read mints a new one.
#[utoipa::path(tag = "Apps", responses(
    (status = OK, description = "How far it got", body = Revocation),
    (status = PRECONDITION_FAILED),
    (status = TOO_MANY_REQUESTS),
))]
#[post("/admin/tenants/{tenant}/apps/{app}/revoke")]
async fn revoke_tokens(admin: TenantAdmin, request: HttpRequest, services: State) -> Answer {
    let edited = edit(admin, &request, &services, Proof::Skipped, |app| {
        Ok(app.revoke())
    })
    .await?;
    Ok(HttpResponse::Ok().json(edited.revocation))
}
