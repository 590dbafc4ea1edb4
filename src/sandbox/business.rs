//! A stand-in for SEI's business APIs.
//!
//! Every path wants a live token with its app's `AppKey`, and a call that has both restarts the
//! token's idle clock. The resources themselves are ours, made for testing a client or a proxy.

use std::collections::BTreeMap;

use actix_web::body::BoxBody;
use actix_web::dev::{HttpServiceFactory, ServiceRequest, ServiceResponse};
use actix_web::http::StatusCode;
use actix_web::http::header::LOCATION;
use actix_web::middleware::{Next, from_fn};
use actix_web::web::{self, Bytes, Data, Path, Payload, PayloadConfig, Query};
use actix_web::{Error, HttpMessage, HttpRequest, HttpResponse, error};
use aws_lc_rs::digest;
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::Deserialize;
use serde_json::json;

use super::exchange::{Exchange, filler};
use super::fault::Endpoint;
use super::gateway::Gateway;
use super::refusal::Refusal;

const LARGEST_ECHO: usize = 8 << 20;
/// Refuses as many OAuth 2.0 APIs do: with a 401 and no word of why.
const TERSE: &str = "/v1/terse";

/// Matches every path, so it must be registered last.
pub(super) fn routes() -> impl HttpServiceFactory {
    web::scope("")
        .wrap(from_fn(guard))
        .app_data(PayloadConfig::new(LARGEST_ECHO))
        // One segment, for Swagger UI, which escapes the slashes in a path parameter.
        .route("/ping", web::to(async || "pong"))
        .route(TERSE, web::to(async || "pong"))
        .route("/v1/moved", web::to(moved))
        .route("/v1/investors", web::get().to(investors))
        .route(
            "/v1/restricted",
            web::to(async || Verdict(Refusal::InvalidApiKey).answer()),
        )
        .service(web::resource(["/v1/echo", "/v1/echo/{rest:.*}"]).to(echo))
        .route("/v1/download/{bytes}", web::to(download))
        .route("/v1/upload", web::to(upload))
        .route("/v1/status/{status}", web::to(status))
        .route("/v1/stall", web::to(stall))
        .route("/v1/stall-body", web::to(stall_body))
        .default_service(web::to(async || Verdict(Refusal::NotFound).answer()))
}

/// A resource's refusal, left for the guard to put into words, since it holds the tracking id.
#[derive(Clone, Copy)]
struct Verdict(Refusal);

impl Verdict {
    fn answer(self) -> HttpResponse {
        let mut answer = HttpResponse::Ok().finish();
        answer.extensions_mut().insert(self);
        answer
    }
}

async fn guard(
    gateway: Data<Gateway>,
    mut request: ServiceRequest,
    next: Next<BoxBody>,
) -> Result<ServiceResponse, Error> {
    let exchange = Exchange::begin(request.request(), &gateway);
    let (app, drawn) = {
        let mut state = gateway.state();
        let app = state.directory.app_id(&exchange.app_key);
        state.tally.count(app, |counters| counters.api_calls += 1);
        (
            app,
            state.faults.draw(Endpoint::Api, &exchange.app_key, None),
        )
    };
    let turned_away = drawn
        .answer
        .and_then(|fault| exchange.stand_in(&fault, &[]))
        .or_else(|| {
            admit(&exchange, &gateway)
                .err()
                .map(|refusal| match request.path() {
                    TERSE => HttpResponse::Unauthorized().finish(),
                    _ => exchange.refuse(refusal),
                })
        });
    let (request, answer) = match turned_away {
        None => next.call(request).await?.into_parts(),
        Some(answer) => {
            // Closing on an unread body resets the connection, and the answer may be lost with it.
            request
                .take_payload()
                .try_for_each(async |_| Ok(()))
                .await?;
            request.into_response(answer).into_parts()
        }
    };
    let verdict = answer.extensions().get::<Verdict>().copied();
    let answer = verdict.map_or(answer, |Verdict(refusal)| exchange.refuse(refusal));
    gateway.wait(app, drawn.wait).await;
    Ok(ServiceResponse::new(request, exchange.finish(answer)))
}

fn admit(exchange: &Exchange, gateway: &Gateway) -> Result<(), Refusal> {
    exchange.check_certificate(None)?;
    let token = exchange
        .authorization("Bearer")
        .ok_or(Refusal::WrongCredentials)?;
    let mut state = gateway.state();
    let now = gateway.clock.now();
    let holder = state
        .access_tokens
        .holder(token, now)
        .ok_or(Refusal::TokenExpired)?;
    if holder.needs_app_key && state.directory.app_id(&exchange.app_key) != Some(holder.app) {
        return Err(Refusal::InvalidApiKey);
    }
    exchange.check_certificate(holder.username.as_deref())?;
    state.access_tokens.touch(token, now);
    Ok(())
}

async fn investors() -> HttpResponse {
    HttpResponse::Ok().json(json!({
        "data": [
            { "investorId": "1001", "name": "Example Pension Fund" },
            { "investorId": "1002", "name": "Example Family Trust" },
        ],
    }))
}

/// Names its own origin, as a server does that knows of no proxy in front of it.
async fn moved(request: HttpRequest) -> HttpResponse {
    let own = request.connection_info();
    let location = format!("{}://{}/v1/investors", own.scheme(), own.host());
    HttpResponse::SeeOther()
        .insert_header((LOCATION, location))
        .finish()
}

async fn echo(request: HttpRequest, body: Bytes) -> HttpResponse {
    let mut headers = BTreeMap::<_, Vec<_>>::new();
    for (name, value) in request.headers() {
        headers
            .entry(name.as_str())
            .or_default()
            .push(String::from_utf8_lossy(value.as_bytes()));
    }
    let headers: BTreeMap<_, _> = headers
        .into_iter()
        .map(|(name, values)| (name, values.join(", ")))
        .collect();
    HttpResponse::Ok().json(json!({
        "method": request.method().as_str(),
        "path": request.uri().path(),
        "query": request.uri().query(),
        "headers": headers,
        "body": String::from_utf8_lossy(&body),
    }))
}

async fn download(bytes: Path<u64>) -> HttpResponse {
    HttpResponse::Ok()
        .no_chunking(*bytes)
        .streaming(filler(*bytes))
}

async fn upload(mut body: Payload) -> Result<HttpResponse, Error> {
    let (mut bytes, mut hash) = (0_u64, digest::Context::new(&digest::SHA256));
    while let Some(chunk) = body.try_next().await? {
        bytes += chunk.len() as u64;
        hash.update(&chunk);
    }
    Ok(HttpResponse::Ok().json(json!({ "bytes": bytes, "sha256": hex::encode(hash.finish()) })))
}

#[derive(Deserialize)]
struct Redirect {
    location: Option<String>,
}

async fn status(status: Path<u16>, query: Query<Redirect>) -> Result<HttpResponse, Error> {
    let status = StatusCode::from_u16(*status).map_err(error::ErrorBadRequest)?;
    let mut answer = HttpResponse::build(status);
    if let Some(location) = query.into_inner().location {
        answer.insert_header((LOCATION, location));
    }
    Ok(answer.finish())
}

async fn stall(gateway: Data<Gateway>) -> HttpResponse {
    until_released(&gateway).await;
    HttpResponse::NoContent().finish()
}

async fn stall_body(gateway: Data<Gateway>) -> HttpResponse {
    let rest = stream::once(async move {
        until_released(&gateway).await;
        Ok(Bytes::from_static(b"x"))
    });
    HttpResponse::Ok().streaming(filler(1).chain(rest))
}

async fn until_released(gateway: &Gateway) {
    let hold = gateway.state().faults.hold();
    gateway.wait(None, Some(hold)).await;
}
