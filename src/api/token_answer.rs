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
use crate::broker::{Handout, Stencil};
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

pub(super) fn answer(handout: &Handout) -> Answer {
    let kept = &handout.token.stencil;
    let json = match kept.get() {
        // `expires_at` moves only when the wall clock is set.
        Some(stencil) if stencil.expires_at == handout.expires_at => fill(stencil, handout)?,
        Some(_) => fill(&cut(handout)?, handout)?,
        None => {
            let stencil = cut(handout)?;
            fill(kept.get_or_init(|| stencil), handout)?
        }
    };
    let mut answer = HttpResponse::with_body(StatusCode::OK, json).map_into_boxed_body();
    let headers = answer.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    Ok(answer)
}

fn cut(handout: &Handout) -> Result<Stencil, Problem> {
    let facts = &handout.token.facts;
    let answer = TokenAnswer {
        access_token: facts.access_token.expose(),
        token_type: "Bearer",
        expires_in: 0,
        expires_at: handout.expires_at,
        scope: &facts.scope,
        api_products: &facts.api_products,
        app_key: facts.app_key.as_ref().map(Secret::expose),
    };
    let mut json = serde_json::to_string(&answer).map_err(Problem::internal)?;
    let field = json
        .find(BEFORE_GAP)
        .ok_or_else(|| Problem::internal("no `expires_in`"))?;
    let gap = field + BEFORE_GAP.len();
    json.remove(gap);
    Ok(Stencil {
        text: Secret::new(json),
        gap,
        expires_at: handout.expires_at,
    })
}

fn fill(stencil: &Stencil, handout: &Handout) -> Result<Vec<u8>, Problem> {
    let text = stencil.text.expose();
    let (before, after) = text.split_at(stencil.gap);
    // With no spare capacity, actix can take the buffer as it is.
    let digits = handout.expires_in.checked_ilog10().unwrap_or_default() as usize + 1;
    let mut json = Vec::with_capacity(text.len() + digits);
    write!(json, "{before}{}{after}", handout.expires_in).map_err(Problem::internal)?;
    Ok(json)
}
