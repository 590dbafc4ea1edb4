//! The callers' routes for tokens.

use actix_web::{HttpRequest, HttpResponse, get, post};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_actix_web::service_config::ServiceConfig;

use super::input::{Body, query};
use super::permission::AsCaller;
use super::problem::Problem;
use super::token_answer::{TokenAnswer, answer};
use super::{Answer, State};
use crate::name::Name;
use crate::registry::GrantAction;
use crate::secret::Secret;

pub(super) fn routes(config: &mut ServiceConfig) {
    config
        .service(read_token)
        .service(renew_token)
        .service(list_granted_apps);
}

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct TokenQuery {
    /// The least life wanted, in seconds; at most 90% of a new token's.
    min_ttl: Option<u32>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Renewal {
    /// The token that SEI called expired or invalid.
    #[schema(value_type = String, min_length = 1, example = "a-token-that-sei-rejected")]
    rejected_token: Secret,
}

#[derive(Serialize, ToSchema)]
struct GrantedApps<'a> {
    items: Vec<GrantedApp<'a>>,
}

#[derive(Serialize, ToSchema)]
struct GrantedApp<'a> {
    name: &'a Name,
    description: &'a str,
    enabled: bool,
    actions: &'a [GrantAction],
}

/// Get a token
///
/// Ask before each call to SEI, or keep the token for `expires_in` seconds.
#[utoipa::path(tag = "Tokens", params(TokenQuery), responses(
    (status = OK, description = "A token", body = TokenAnswer),
    (status = BAD_GATEWAY),
))]
#[get("/tokens/{app}")]
async fn read_token(caller: AsCaller, request: HttpRequest, services: State) -> Answer {
    let (name, tokens) = (request.match_info().query("app"), &services.broker.tokens);
    let served = caller.token_of(name, async |app, now| {
        let min_ttl = query::<TokenQuery>(&request)?.min_ttl.unwrap_or_default();
        Ok(tokens
            .read(app, caller.reader(), min_ttl.into(), now)
            .await?)
    });
    answer(&served.await?)
}

/// Replace a token that SEI rejected
///
/// Answers with a different token: a new one if the rejected one is current, else the current one.
#[utoipa::path(tag = "Tokens", request_body = Renewal, responses(
    (status = OK, description = "Another token", body = TokenAnswer),
    (status = TOO_MANY_REQUESTS),
    (status = BAD_GATEWAY),
))]
#[post("/tokens/{app}/renew")]
async fn renew_token(
    caller: AsCaller,
    request: HttpRequest,
    body: Body<Renewal>,
    services: State,
) -> Answer {
    let (name, tokens) = (request.match_info().query("app"), &services.broker.tokens);
    let served = caller.token_of(name, async |app, _| {
        // Taken for some other token, a padded one would get the dead token handed back.
        let rejected = Secret::new(body.read().await?.rejected_token.expose().trim());
        if rejected.expose().is_empty() {
            return Err(Problem::invalid("rejected_token", "must not be empty"));
        }
        Ok(tokens.renew(app, caller.reader(), &rejected).await?)
    });
    answer(&served.await?)
}

/// List the apps that this caller may use
#[utoipa::path(tag = "Tokens", responses(
    (status = OK, description = "The apps, by name", body = GrantedApps),
))]
#[get("/tokens")]
async fn list_granted_apps(caller: AsCaller, services: State) -> Answer {
    let mirror = services.registry.mirror();
    // There is no refusal here to set off a catch-up, and a new grant must show at once.
    mirror.catch_up().await;
    let snapshot = mirror.trusted(services.clock.now())?;
    let caller = snapshot.caller(caller.reader().caller.id);
    let items = caller.into_iter().flat_map(|caller| {
        caller.grants.iter().filter_map(|grant| {
            let app = snapshot.app_named(caller.tenant_id, grant.app.as_str())?;
            Some(GrantedApp {
                name: &app.name,
                description: &app.settings.description,
                enabled: app.settings.enabled,
                actions: &grant.actions,
            })
        })
    });
    Ok(HttpResponse::Ok().json(GrantedApps {
        items: items.collect(),
    }))
}
