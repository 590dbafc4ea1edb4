//! The broker's problems in the shape of RFC 6749 §5.2, the only one that OAuth libraries read.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::http::header::{CACHE_CONTROL, PRAGMA, WWW_AUTHENTICATE};
use serde::Serialize;
use utoipa::ToSchema;

use crate::api::oauth_code::OauthCode;
use crate::api::problem::Problem;

const CHALLENGE: &str = r#"Basic realm="sei-token-broker", error="invalid_client""#;

#[derive(Serialize, ToSchema)]
#[schema(as = OAuthError)]
pub(super) struct ErrorAnswer {
    error: OauthCode,
    /// What happened, and what to do about it.
    error_description: String,
}

pub(super) fn unsupported_grant_type() -> Problem {
    Problem::invalid("grant_type", "must be `client_credentials`")
        .with_oauth_error(OauthCode::UnsupportedGrantType)
}

pub(in crate::api) fn render(problem: &Problem) -> HttpResponse {
    let (status, error) = classify(problem);
    let mut answer = HttpResponse::build(status);
    for header in problem.headers() {
        answer.insert_header(header.clone());
    }
    if error == OauthCode::InvalidClient {
        answer.insert_header((WWW_AUTHENTICATE, CHALLENGE));
    }
    answer
        .insert_header((CACHE_CONTROL, "no-store"))
        .insert_header((PRAGMA, "no-cache"))
        .json(ErrorAnswer {
            error: problem.oauth_error().unwrap_or(error),
            error_description: describe(problem),
        })
}

fn classify(problem: &Problem) -> (StatusCode, OauthCode) {
    let status = problem.code().status();
    match status.as_u16() {
        // An unknown app is an unknown client.
        401 | 404 => (StatusCode::UNAUTHORIZED, OauthCode::InvalidClient),
        403 => (StatusCode::BAD_REQUEST, OauthCode::UnauthorizedClient),
        405 => (status, OauthCode::InvalidRequest),
        429 | 503 => (status, OauthCode::TemporarilyUnavailable),
        500.. => (status, OauthCode::ServerError),
        _ => (StatusCode::BAD_REQUEST, OauthCode::InvalidRequest),
    }
}

/// The RFC allows printable ASCII, without `"` and `\`.
fn describe(problem: &Problem) -> String {
    let hint = problem.failure().map(|failure| failure.cause.hint());
    let sentences: Vec<_> = [problem.detail()].into_iter().chain(hint).collect();
    let is_outlawed = |c| !matches!(c, ' '..='~') || matches!(c, '"' | '\\');
    sentences.join(" ").replace(is_outlawed, "'")
}
