//! Reads a token from the token service's answer.
//!
//! Lenient about form, since SEI's own pages disagree, and strict about meaning: a token comes out
//! only if it is live, fits in a header and gives no secret away.

#[cfg(any(test, fuzzing))]
pub(super) mod fuzz;
#[cfg(test)]
mod tests;

use std::time::Duration;

use serde_json::Value;

use super::error_body::denies_success;
use super::redact::Redactor;
use super::reply::Reply;
use super::{Cause, Dialect, Endpoint, Failure, TokenKind, sloppy_json};
use crate::secret::Secret;
use crate::text;

const MAX_TOKEN_BYTES: usize = 16 * 1024;
const MAX_SCOPE_BYTES: usize = 4096;
const MAX_PRODUCT_BYTES: usize = 256;
const MAX_PRODUCTS: usize = 256;
/// Keeps date arithmetic on a lifetime far from overflow.
const MAX_LIFETIME: Duration = Duration::from_secs(365 * 24 * 60 * 60);

#[derive(Clone, Debug)]
pub(crate) struct Minted {
    pub access_token: Secret,
    /// At least a second, if the upstream said. SEI's idle limit is not part of it.
    pub expires_in: Option<Duration>,
    pub refresh: Option<RefreshToken>,
    pub scope: String,
    pub api_products: Vec<String>,
    pub tracking_id: Option<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct RefreshToken {
    pub token: Secret,
    pub expires_in: Option<Duration>,
}

impl Minted {
    pub(super) fn read(
        reply: &Reply,
        endpoint: &Endpoint,
        redactor: &Redactor,
    ) -> Result<Self, Failure> {
        let json = text::decode_lossy(&reply.body);
        let body = sloppy_json::parse(&json);
        let Some(access_token) = token(&body["access_token"]).filter(|_| reply.status.is_success())
        else {
            return Err(reply.failure(redactor));
        };
        let is_intact = |token: &Secret| !token.expose().contains(sloppy_json::MARK);
        let refresh = token(&body["refresh_token"])
            .filter(is_intact)
            .map(|token| RefreshToken {
                token,
                // Apigee writes "0" for a refresh token that does not expire.
                expires_in: lifetime(&body["refresh_token_expires_in"]),
            });

        let redactor = redactor
            .and_pieces_in(&json)
            .and(refresh.as_ref().map(|refresh| &refresh.token));
        let gives_a_secret_away = redactor.is_given_away_by(access_token.expose());
        let redactor = redactor.and([&access_token]);
        // Some servers fill the token's field with a placeholder when they refuse.
        if denies_success(&body) {
            return Err(reply.failure(&redactor));
        }
        if !is_live(&body["status"]) {
            return Err(reply.failure_by(Cause::TokenNotLive, &redactor));
        }
        let expires_in = lifetime(&body["expires_in"]);
        // Only silence about the lifetime allows a default. Nonsense does not.
        let has_no_life = expires_in.is_none() && !is_blank(&body["expires_in"]);
        if gives_a_secret_away
            || has_no_life
            || !is_bearer(&access_token, &body["token_type"], endpoint.dialect)
        {
            return Err(reply.failure_by(Cause::UnusableToken, &redactor));
        }

        Ok(Self {
            access_token,
            expires_in,
            refresh,
            scope: scope(&body, endpoint, &redactor).unwrap_or_default(),
            api_products: products(&body, &redactor),
            tracking_id: reply.tracking_id(&redactor),
        })
    }
}

/// Whatever an answer has in its tokens' fields, fit for use or not.
pub(super) fn tokens_in(reply: &Reply) -> Vec<(Secret, TokenKind)> {
    let body = sloppy_json::read(&reply.body);
    let fields = [
        ("access_token", TokenKind::Access),
        ("refresh_token", TokenKind::Refresh),
    ];
    let found = |(field, kind)| Some((token(&body[field])?, kind));
    fields.into_iter().filter_map(found).collect()
}

/// What the admin asked for is not searched for secrets: its absence would confirm a guess at one.
fn scope(body: &Value, endpoint: &Endpoint, redactor: &Redactor) -> Option<String> {
    // RFC 6749 §5.1: an answer may leave the scope out if it is the one asked for.
    let Some(granted) = body["scope"].as_str() else {
        return endpoint.scope.clone();
    };
    let asked = endpoint.scope.as_deref().unwrap_or_default();
    let was_asked = |word| asked.split(' ').any(|asked| asked == word);
    match granted.len() <= asked.len() && granted.split(' ').all(was_asked) {
        true => Some(granted.to_owned()),
        false => redactor.value(granted, MAX_SCOPE_BYTES),
    }
}

fn token(value: &Value) -> Option<Secret> {
    value
        .as_str()
        .filter(|text| (1..=MAX_TOKEN_BYTES).contains(&text.len()))
        .map(Secret::new)
}

fn is_blank(value: &Value) -> bool {
    value.is_null() || value == ""
}

/// Whole seconds, from a number or a string. Less than one is no lifetime.
fn lifetime(value: &Value) -> Option<Duration> {
    let seconds = value
        .as_f64()
        .or_else(|| value.as_str()?.trim().parse().ok())?;
    (seconds >= 1.0)
        .then(|| Duration::from_secs_f64(seconds.min(MAX_LIFETIME.as_secs_f64()).floor()))
}

/// SEI's sample says `approved` and its field table `Active`; other servers say `ok` or `success`.
fn is_live(status: &Value) -> bool {
    let status = status.as_str().unwrap_or_default().trim();
    ["", "approved", "active", "ok", "success"]
        .iter()
        .any(|live| status.eq_ignore_ascii_case(live))
}

/// Whether the token will work after `Authorization: Bearer`.
fn is_bearer(token: &Secret, token_type: &Value, dialect: Dialect) -> bool {
    // SEI's `token_type` is not the scheme. Elsewhere, RFC 6749 §7.1 forbids using an unknown type.
    let known_type = dialect != Dialect::Oauth2
        || token_type
            .as_str()
            .is_none_or(|name| name.to_ascii_lowercase().starts_with("bearer"));
    known_type && token.expose().bytes().all(|byte| byte.is_ascii_graphic())
}

fn products(body: &Value, redactor: &Redactor) -> Vec<String> {
    let listed = body["api_product_list_json"]
        .as_array()
        .or(body["api_product_list"].as_array());
    let keep = |name: &str| redactor.value(name, MAX_PRODUCT_BYTES);
    if let Some(names) = listed {
        return names
            .iter()
            .take(MAX_PRODUCTS)
            .filter_map(|name| keep(name.as_str()?))
            .collect();
    }
    // "[Investors, Accounts]", checked before it is split because a secret may hold a comma.
    let list = body["api_product_list"]
        .as_str()
        .and_then(|list| redactor.value(list, MAX_PRODUCTS * MAX_PRODUCT_BYTES));
    list.unwrap_or_default()
        .trim_matches(['[', ']'])
        .split(',')
        .take(MAX_PRODUCTS)
        .filter_map(keep)
        .collect()
}
