//! The token endpoint, at SEI's usual path, at SEI Wealth Platform's and at a plain OAuth server's.
//!
//! A request takes effect when it arrives, and only its answer is ever delayed. That is the hard
//! case for a client: its token is already ageing while it waits.

use actix_web::web::{self, Bytes, Data, ServiceConfig};
use actix_web::{HttpMessage, HttpRequest, HttpResponse};
use serde_json::Value;

use super::directory::AppId;
use super::exchange::{Exchange, gzipped};
use super::fault::{Endpoint, Fault};
use super::gateway::{Gateway, State};
use super::grant::Attempt;
use super::oauth2::{self, Client};
use super::refusal::Refusal;
use super::request::{Form, Grant, OAUTH2_PATH, REVOCATION_PATH};

pub(super) const PATH: &str = "/v2/oauthtoken";
pub(super) const SWP_PATH: &str = "/api/v1/swp/oauthsecurity/access_token";

/// Takes every method, so that the counters show whatever reaches these paths.
pub(super) fn routes(config: &mut ServiceConfig) {
    let paths = [PATH, SWP_PATH, OAUTH2_PATH, REVOCATION_PATH];
    config.service(web::resource(paths).to(token));
}

async fn token(request: HttpRequest, body: Bytes, gateway: Data<Gateway>) -> HttpResponse {
    let mut exchange = Exchange::begin(&request, &gateway);
    let form = Form::parse(&body);
    let is_oauth2 = exchange.is_oauth2;
    let client = Client::of(&exchange, &form).filter(|_| is_oauth2);
    if let Some(client) = &client {
        exchange.app_key.clone_from(&client.id);
    }
    let grant = grant_of(&request, &form);
    let app = gateway.state().directory.app_id(&exchange.app_key);
    let _in_flight = gateway.raise(app, |counters| &mut counters.in_flight);

    let (answer, wait) = {
        let state = &mut *gateway.state();
        let drawn = state.faults.draw(Endpoint::Token, &exchange.app_key, grant);
        let fault = drawn.answer.as_ref();
        let (answer, outcome) = match fault.and_then(|fault| exchange.stand_in(fault, &body)) {
            Some(answer) => (answer, Outcome::Faulted),
            None => {
                let now = gateway.clock.now();
                let attempt = Attempt {
                    state,
                    exchange: &exchange,
                    form: &form,
                    now,
                };
                let made = match (is_oauth2, grant) {
                    (false, None) => Err(Refusal::BadRequest),
                    _ if let Err(refusal) = exchange.check_certificate(None) => Err(refusal),
                    (false, Some(grant)) => attempt.make(grant),
                    (true, _) => oauth2::make(attempt, grant, client.as_ref()),
                };
                match made {
                    Ok(body) => (
                        HttpResponse::Ok().json(amended(body, fault)),
                        Outcome::Accepted,
                    ),
                    Err(refusal) => (exchange.refuse(refusal), Outcome::Refused),
                }
            }
        };
        count(state, app, grant, outcome);
        (
            if drawn.gzip { gzipped(answer) } else { answer },
            drawn.wait,
        )
    };
    gateway.wait(app, wait).await;
    exchange.finish(answer)
}

/// The grant that a well-formed request asks for.
fn grant_of(request: &HttpRequest, form: &Form) -> Option<Grant> {
    let is_form = request
        .content_type()
        .eq_ignore_ascii_case("application/x-www-form-urlencoded");
    if request.method() != "POST" || !is_form {
        return None;
    }
    let named = || Grant::named(form.field("grant_type").ok()?);
    match request.path() {
        SWP_PATH => Grant::named(request.headers().get("grant_type")?.to_str().ok()?),
        REVOCATION_PATH => Some(Grant::InvalidateToken),
        OAUTH2_PATH => named().filter(|grant| *grant != Grant::InvalidateToken),
        _ => named(),
    }
}

fn amended(mut answer: Value, fault: Option<&Fault>) -> Value {
    if let (Some(fields), Some(Fault::Amend(changes))) = (answer.as_object_mut(), fault) {
        fields.extend(changes.clone());
        fields.retain(|_, value| !value.is_null());
    }
    answer
}

#[derive(Clone, Copy)]
enum Outcome {
    Accepted,
    Refused,
    Faulted,
}

fn count(state: &mut State, app: Option<AppId>, grant: Option<Grant>, outcome: Outcome) {
    state.tally.count(app, |counters| {
        counters.token_requests += 1;
        if let Some(grant) = grant {
            let outcomes = counters.grants.entry(grant).or_default();
            match outcome {
                Outcome::Accepted => outcomes.accepted += 1,
                Outcome::Refused => outcomes.refused += 1,
                Outcome::Faulted => outcomes.faulted += 1,
            }
        }
    });
}
