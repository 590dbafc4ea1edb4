//! Single sign-on for the pages. These routes come before any credential, so anyone may call them.

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use actix_web::http::header::CACHE_CONTROL;
use actix_web::{HttpRequest, HttpResponse, get, post};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_actix_web::service_config::ServiceConfig;

use super::exchange::Exchange;
use super::input::{Body, path_name};
use super::problem::{Code, Problem};
use super::{Answer, State};
use crate::auth::{AuthorizationCode, SignInError, SignInSettings};
use crate::clock::Moment;
use crate::id::IssuerId;
use crate::name::Name;
use crate::rate_limiter::RateLimiter;
use crate::registry::Issuer;
use crate::secret::{self, Secret};

/// An issuer that was flooded with false codes might shut the broker out, key set and all.
const CODES_A_MINUTE: NonZeroU32 = NonZeroU32::new(600).unwrap();
/// So that one client cannot use those up.
const CODES_A_MINUTE_OF_A_CLIENT: NonZeroU32 = NonZeroU32::new(60).unwrap();

pub(super) fn routes(config: &mut ServiceConfig) {
    config
        .service(list_sign_ins)
        .service(begin_sign_in)
        .service(finish_sign_in);
}

pub(crate) struct SignInLimit {
    of_issuer: RateLimiter<IssuerId>,
    of_client: RateLimiter<Option<IpAddr>>,
}

impl Default for SignInLimit {
    fn default() -> Self {
        const MINUTE: Duration = Duration::from_secs(60);
        Self {
            of_issuer: RateLimiter::per(MINUTE),
            of_client: RateLimiter::per(MINUTE),
        }
    }
}

impl SignInLimit {
    fn admit(&self, issuer: IssuerId, client: Option<IpAddr>, now: Moment) -> Result<(), Problem> {
        let admitted = (self.of_client)
            .admit(client, CODES_A_MINUTE_OF_A_CLIENT, now)
            .and_then(|()| self.of_issuer.admit(issuer, CODES_A_MINUTE, now));
        admitted.map_err(|wait| {
            let detail = "There have been too many sign-ins. Wait, then try again.";
            Problem::new(Code::TooManyRequests, detail).retry_after(wait)
        })
    }
}

#[derive(Serialize, ToSchema)]
struct SignInChoices {
    items: Vec<SignInChoice>,
}

#[derive(Serialize, ToSchema)]
struct SignInChoice {
    name: Name,
}

#[derive(Serialize, ToSchema)]
struct SignedIn {
    /// To send as `Authorization: Bearer`.
    #[serde(serialize_with = "secret::reveal")]
    #[schema(value_type = String)]
    jwt: Secret,
}

/// List the issuers at which people can sign in
#[utoipa::path(tag = "Sign-in", security(()), responses(
    (status = OK, description = "The issuers that have a `client_id`", body = SignInChoices),
))]
#[get("/sso")]
async fn list_sign_ins(services: State) -> HttpResponse {
    let snapshot = services.registry.mirror().latest();
    let offering = snapshot.issuers().filter(|it| it.client_id.is_some());
    let mut items = Vec::from_iter(offering.map(|issuer| SignInChoice {
        name: issuer.name.clone(),
    }));
    items.sort_by(|a, b| a.name.cmp(&b.name));
    uncached(SignInChoices { items })
}

/// Find where to send someone to sign in
#[utoipa::path(tag = "Sign-in", security(()), responses(
    (status = OK, description = "The issuer's part of an authorization request", body = SignInSettings),
    (status = SERVICE_UNAVAILABLE),
))]
#[get("/sso/{issuer}")]
async fn begin_sign_in(request: HttpRequest, services: State) -> Answer {
    let issuer = offering(&request, &services).await?;
    let now = services.clock.now();
    Ok(uncached(services.auth.begin_sign_in(&issuer, now).await?))
}

/// Redeem an authorization code for a JWT
#[utoipa::path(tag = "Sign-in", security(()), request_body = AuthorizationCode, responses(
    (status = OK, description = "The issuer has vouched for the person", body = SignedIn),
    (status = UNAUTHORIZED),
    (status = TOO_MANY_REQUESTS),
    (status = SERVICE_UNAVAILABLE),
))]
#[post("/sso/{issuer}/token")]
async fn finish_sign_in(
    request: HttpRequest,
    body: Body<AuthorizationCode>,
    services: State,
) -> Answer {
    let (issuer, code) = (offering(&request, &services).await?, body.read().await?);
    let now = services.clock.now();
    let client = Exchange::of(&request)?.context.client_address;
    services.sign_ins.admit(issuer.id, client, now)?;
    let jwt = services.auth.finish_sign_in(&issuer, &code, now).await?;
    Ok(uncached(SignedIn { jwt }))
}

/// An issuer without a client id is as unknown as one that does not exist.
async fn offering(request: &HttpRequest, services: &State) -> Result<Arc<Issuer>, Problem> {
    let name = path_name(request, "issuer").ok();
    let (mirror, now) = (services.registry.mirror(), services.clock.now());
    let found = mirror.ask(now, |snapshot| {
        let mut issuers = snapshot.issuers().filter(|it| it.client_id.is_some());
        let issuer = issuers.find(|issuer| Some(&issuer.name) == name.as_ref());
        issuer.cloned().ok_or(SignInError::NotOffered.into())
    });
    found.await
}

fn uncached(body: impl Serialize) -> HttpResponse {
    HttpResponse::Ok()
        .insert_header((CACHE_CONTROL, "no-store"))
        .json(body)
}
