//! What admins do with an app's credentials and tokens.

use actix_web::{HttpRequest, HttpResponse, patch, post};
use utoipa_actix_web::service_config::ServiceConfig;

use super::app_input::{Credentials, CredentialsQuery, VerifyQuery, proof, proof_of};
use super::app_view::AppView;
use super::apps::{answer, edit};
use super::current;
use crate::api::input::{Body, query};
use crate::api::permission::TenantAdmin;
use crate::api::{Answer, State};
use crate::broker::{Proof, Revocation};
use crate::registry::StoredApp;

pub(super) fn routes(config: &mut ServiceConfig) {
    config
        .service(replace_credentials)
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
