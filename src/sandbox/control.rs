//! The controls over HTTP, under `/sandbox`, for test suites in any language.
//!
//! They ask for no credentials: a sandbox holds nothing of value. Keys and tokens travel in bodies
//! and queries rather than paths, because they may hold any character.

use std::time::Duration;

use actix_web::dev::HttpServiceFactory;
use actix_web::web::{self, Data, Json, Query};
use actix_web::{Error, HttpResponse, error};
use serde::Deserialize;
use serde_json::json;

use super::behaviour::Behaviour;
use super::directory::Demands;
use super::fault::Rule;
use super::gateway::{Gateway, State};
use super::ledger::Limits;
use super::tls::CERTIFICATE_DAYS;
use crate::secret::Secret;

pub(super) fn routes() -> impl HttpServiceFactory {
    web::scope("/sandbox")
        .route("/healthz", web::get().to(HttpResponse::Ok))
        .route("/apps", web::put().to(put_app))
        .route("/accounts", web::put().to(put_account))
        .service(web::resource("/limits").get(limits).put(put_limits))
        .service(
            web::resource("/behaviour")
                .get(behaviour)
                .put(put_behaviour),
        )
        .service(web::resource("/faults").post(inject).delete(clear_faults))
        .route("/release", web::post().to(release))
        .service(
            web::resource("/counters")
                .get(counters)
                .delete(reset_counters),
        )
        .route("/tokens/inspect", web::post().to(inspect))
        .route("/tokens/kill", web::post().to(kill))
        .route("/ca.pem", web::get().to(ca))
        .route("/certificates", web::post().to(issue_certificate))
}

fn change(gateway: &Gateway, change: impl FnOnce(&mut State)) -> HttpResponse {
    change(&mut gateway.state());
    HttpResponse::NoContent().finish()
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct App {
    app_key: String,
    app_secret: Secret,
    needs_account: Option<bool>,
    #[serde(default)]
    oauth2: Demands,
    /// The AppKey that this one takes over from.
    replaces: Option<String>,
}

async fn put_app(gateway: Data<Gateway>, Json(app): Json<App>) -> Result<HttpResponse, Error> {
    let directory = &mut gateway.state().directory;
    if app
        .replaces
        .is_some_and(|old_key| !directory.rekey_app(&old_key, &app.app_key))
    {
        return Err(error::ErrorNotFound("no app has the key in `replaces`"));
    }
    let needs_account = app.needs_account.unwrap_or(true);
    directory
        .put_app(&app.app_key, app.app_secret, needs_account)
        .oauth2 = app.oauth2;
    Ok(HttpResponse::NoContent().finish())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Account {
    username: String,
    password: Secret,
}

async fn put_account(gateway: Data<Gateway>, Json(account): Json<Account>) -> HttpResponse {
    change(&gateway, |state| {
        state
            .directory
            .put_account(&account.username, account.password)
    })
}

async fn limits(gateway: Data<Gateway>) -> Json<Limits> {
    Json(gateway.state().limits)
}

async fn put_limits(gateway: Data<Gateway>, Json(limits): Json<Limits>) -> HttpResponse {
    change(&gateway, |state| state.limits = limits)
}

async fn behaviour(gateway: Data<Gateway>) -> Json<Behaviour> {
    Json(gateway.state().behaviour)
}

async fn put_behaviour(gateway: Data<Gateway>, Json(behaviour): Json<Behaviour>) -> HttpResponse {
    change(&gateway, |state| state.behaviour = behaviour)
}

async fn inject(gateway: Data<Gateway>, Json(rule): Json<Rule>) -> HttpResponse {
    change(&gateway, |state| state.faults.inject(rule))
}

async fn clear_faults(gateway: Data<Gateway>) -> HttpResponse {
    change(&gateway, |state| state.faults.clear())
}

async fn release(gateway: Data<Gateway>) -> HttpResponse {
    change(&gateway, |state| state.faults.release())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Scope {
    app_key: Option<String>,
}

async fn counters(gateway: Data<Gateway>, scope: Query<Scope>) -> Result<HttpResponse, Error> {
    let state = gateway.state();
    let counters = match &scope.app_key {
        Some(key) => state
            .counters_of(key)
            .ok_or_else(|| error::ErrorNotFound("no such app"))?,
        None => state.tally.total(),
    };
    Ok(HttpResponse::Ok().json(counters))
}

async fn reset_counters(gateway: Data<Gateway>) -> HttpResponse {
    change(&gateway, |state| state.tally.reset())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Token {
    token: Secret,
}

async fn inspect(gateway: Data<Gateway>, body: Json<Token>) -> HttpResponse {
    let left = gateway.time_left(body.token.expose());
    HttpResponse::Ok().json(json!({
        "alive": left.is_some(),
        "seconds_left": left.as_ref().map_or(0.0, Duration::as_secs_f64),
    }))
}

async fn kill(gateway: Data<Gateway>, body: Json<Token>) -> HttpResponse {
    change(&gateway, |state| state.kill(body.token.expose()))
}

async fn ca(gateway: Data<Gateway>) -> String {
    gateway.authority.pem()
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Subject {
    common_name: String,
    days: Option<u16>,
}

async fn issue_certificate(
    gateway: Data<Gateway>,
    subject: Json<Subject>,
) -> Result<String, Error> {
    let days = subject.days.unwrap_or(CERTIFICATE_DAYS);
    gateway
        .authority
        .issue_client(&subject.common_name, days, gateway.clock.now())
        .map_err(error::ErrorBadRequest)
}
