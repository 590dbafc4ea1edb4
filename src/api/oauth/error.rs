//! The broker's problems in the shape of RFC 6749 §5.2, the only one that OAuth libraries read.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::http::header::{CACHE_CONTROL, PRAGMA, WWW_AUTHENTICATE};
use serde::Serialize;
use utoipa::ToSchema;

use crate::api::problem::Problem;

const CHALLENGE: &str = r#"Basic realm="sei-token-broker", error="invalid_client""#;

#[derive(Serialize, ToSchema)]
#[schema(as = OAuthError)]
pub(super) struct ErrorAnswer {
    error: Kind,
    /// What happened, and what to do about it.
    error_description: String,
}

// The last two are from §4.1.2.1, since §5.2 has no word for a server's own failure.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = OAuthErrorCode)]
pub(in crate::api) enum Kind {
    InvalidRequest,
    InvalidClient,
    UnauthorizedClient,
    UnsupportedGrantType,
    ServerError,
    TemporarilyUnavailable,
}

pub(super) fn unsupported_grant_type() -> Problem {
    Problem::invalid("grant_type", "must be `client_credentials`")
        .with_oauth_error(Kind::UnsupportedGrantType)
}

pub(in crate::api) fn render(problem: &Problem) -> HttpResponse {
    let (status, error) = classify(problem);
    let mut answer = HttpResponse::build(status);
    for header in problem.headers() {
        answer.insert_header(header.clone());
    }
    if error == Kind::InvalidClient {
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

fn classify(problem: &Problem) -> (StatusCode, Kind) {
    let status = problem.code().status();
    match status.as_u16() {
        // An unknown app is an unknown client.
        401 | 404 => (StatusCode::UNAUTHORIZED, Kind::InvalidClient),
        403 => (StatusCode::BAD_REQUEST, Kind::UnauthorizedClient),
        405 => (status, Kind::InvalidRequest),
        429 | 503 => (status, Kind::TemporarilyUnavailable),
        500.. => (status, Kind::ServerError),
        _ => (StatusCode::BAD_REQUEST, Kind::InvalidRequest),
    }
}

/// The RFC allows printable ASCII, without `"` and `\`.
fn describe(problem: &Problem) -> String {
    let hint = problem.failure().map(|failure| failure.cause.hint());
    let sentences: Vec<_> = [problem.detail()].into_iter().chain(hint).collect();
    let is_outlawed = |c| !matches!(c, ' '..='~') || matches!(c, '"' | '\\');
    sentences.join(" ").replace(is_outlawed, "'")
}
