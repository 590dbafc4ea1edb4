//! `POST /oauth/token`: an app's token by RFC 6749, for services that already have an OAuth library.

mod client;
pub(super) mod error;
mod form;
pub(super) mod metadata;

use actix_web::http::header::{CACHE_CONTROL, PRAGMA};
use actix_web::{HttpRequest, HttpResponse, post};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_actix_web::service_config::ServiceConfig;

use self::client::Client;
use self::error::ErrorAnswer;
use self::form::Form;
use super::input::RawBody;
use super::permission::AsCaller;
use super::problem::Problem;
use super::{Answer, State};

pub(super) const ROUTE: &str = "/oauth/token";

pub(super) fn routes(config: &mut ServiceConfig) {
    config.service(oauth_token);
}

/// RFC 6749 §5.1.
#[derive(Serialize, ToSchema)]
#[schema(as = OAuthToken)]
struct TokenAnswer<'a> {
    #[schema(example = "QxHKdx0nk2iYb7Vw3mTq9LzR")]
    access_token: &'a str,
    #[schema(example = "Bearer")]
    token_type: &'static str,
    /// A promise: the token lives this many seconds, even if nobody uses it.
    #[schema(minimum = 1, example = 1742)]
    expires_in: u64,
    /// Absent if the token has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    scope: Option<&'a str>,
}

/// Get a token with an OAuth library
///
/// The same token as `GET /tokens/{app}`. The client's id is the app's name, and its secret is the
/// caller's key, by HTTP Basic or in the form. A workload's JWT goes in `client_assertion` instead.
#[utoipa::path(
    tag = "Tokens",
    security(("client" = []), ()),
    request_body(content = Form, content_type = "application/x-www-form-urlencoded"),
    responses(
        (status = OK, description = "A token", body = TokenAnswer),
        (status = BAD_REQUEST, description = "`invalid_request`, `unsupported_grant_type`, or `unauthorized_client` if the app is not granted or is disabled", body = ErrorAnswer),
        (status = UNAUTHORIZED, description = "`invalid_client`: the key, the JWT or the app's name is not valid", body = ErrorAnswer),
        (status = INTERNAL_SERVER_ERROR, description = "`server_error`: the broker failed", body = ErrorAnswer),
        (status = BAD_GATEWAY, description = "`server_error`: SEI refuses the app, and an admin must act", body = ErrorAnswer),
        (status = SERVICE_UNAVAILABLE, description = "`temporarily_unavailable`: try again after `Retry-After` seconds", body = ErrorAnswer),
    ),
)]
#[post("/oauth/token")]
async fn oauth_token(request: HttpRequest, body: RawBody, services: State) -> Answer {
    let form = Form::read(body).await?;
    let client = Client::identify(&request, &form)?;
    let caller = AsCaller::presenting(client.credential.expose(), &request).await?;
    match form.grant_type.as_deref() {
        Some("client_credentials") => {}
        Some(_) => return Err(error::unsupported_grant_type()),
        None => return Err(Problem::invalid("grant_type", "is required")),
    }

    let (tokens, reader) = (&services.broker.tokens, caller.reader());
    let served = caller.token_of(&client.id, async |app, now| {
        Ok(tokens.read(app, reader, 0, now).await?)
    });
    let served = served.await?;
    let facts = &served.token.data;
    Ok(HttpResponse::Ok()
        .insert_header((CACHE_CONTROL, "no-store"))
        .insert_header((PRAGMA, "no-cache"))
        .json(TokenAnswer {
            access_token: facts.access_token.expose(),
            token_type: "Bearer",
            expires_in: served.expires_in,
            // §3.3 has no empty scope, and some libraries raise on one.
            scope: Some(facts.scope.as_str()).filter(|scope| !scope.trim().is_empty()),
        }))
}
