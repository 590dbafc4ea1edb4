//! The answer that carries a token. Only `expires_in` differs from one read to the next, so the
//! rest is written once for each token.

use std::io::Write;

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::http::header::{CACHE_CONTROL, CONTENT_TYPE, HeaderValue};
use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use super::Answer;
use super::problem::Problem;
use crate::broker::{CachedBody, ServedToken};
use crate::secret::Secret;

/// No JSON string can hold this, since its quotes would be escaped.
const BEFORE_GAP: &str = r#","expires_in":"#;

#[derive(Serialize, ToSchema)]
#[schema(as = Token)]
pub(super) struct TokenAnswer<'a> {
    #[schema(example = "QxHKdx0nk2iYb7Vw3mTq9LzR")]
    access_token: &'a str,
    #[schema(example = "Bearer")]
    token_type: &'static str,
    /// A promise: the token lives this many seconds, even if nobody uses it.
    #[schema(minimum = 1, example = 1742)]
    expires_in: u64,
    /// By the broker's clock. Prefer `expires_in`, which needs no clocks to agree.
    expires_at: DateTime<Utc>,
    #[schema(example = "")]
    scope: &'a str,
    #[schema(example = json!(["Investors"]))]
    api_products: &'a [String],
    /// For the `AppKey` header. Present only for an app with `share_app_key`.
    #[serde(skip_serializing_if = "Option::is_none")]
    app_key: Option<&'a str>,
}

pub(super) fn answer(served: &ServedToken) -> Answer {
    let kept = &served.token.cached_body;
    let json = match kept.get() {
        // `expires_at` moves only when the wall clock is set.
        Some(body) if body.expires_at == served.expires_at => fill(body, served)?,
        Some(_) => fill(&render(served)?, served)?,
        None => {
            let body = render(served)?;
            fill(kept.get_or_init(|| body), served)?
        }
    };
    let mut answer = HttpResponse::with_body(StatusCode::OK, json).map_into_boxed_body();
    let headers = answer.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    Ok(answer)
}

fn render(served: &ServedToken) -> Result<CachedBody, Problem> {
    let data = &served.token.data;
    let answer = TokenAnswer {
        access_token: data.access_token.expose(),
        token_type: "Bearer",
        expires_in: 0,
        expires_at: served.expires_at,
        scope: &data.scope,
        api_products: &data.api_products,
        app_key: data.app_key.as_ref().map(Secret::expose),
    };
    let mut json = serde_json::to_string(&answer).map_err(Problem::internal)?;
    let field = json
        .find(BEFORE_GAP)
        .ok_or_else(|| Problem::internal("no `expires_in`"))?;
    let gap = field + BEFORE_GAP.len();
    json.remove(gap);
    Ok(CachedBody {
        text: Secret::new(json),
        gap,
        expires_at: served.expires_at,
    })
}

fn fill(body: &CachedBody, served: &ServedToken) -> Result<Vec<u8>, Problem> {
    let text = body.text.expose();
    let (before, after) = text.split_at(body.gap);
    // With no spare capacity, actix can take the buffer as it is.
    let digits = served.expires_in.checked_ilog10().unwrap_or_default() as usize + 1;
    let mut json = Vec::with_capacity(text.len() + digits);
    write!(json, "{before}{}{after}", served.expires_in).map_err(Problem::internal)?;
    Ok(json)
}
