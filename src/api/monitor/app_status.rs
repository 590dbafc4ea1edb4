//! How one app is doing, as operators see it.

use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use crate::api::Services;
use crate::broker::{AppState, Backoff, Health};
use crate::name::Name;
use crate::sei::{Cause, CertificateSummary};
use crate::usage::FailingCalls;

#[derive(Serialize, ToSchema)]
pub(in crate::api) struct AppStatus {
    state: AppState,
    /// When the current token stops being handed out.
    token_expires_at: Option<DateTime<Utc>>,
    last_mint_at: Option<DateTime<Utc>>,
    /// Why minting fails. Null while it works.
    last_error: Option<MintError>,
    /// Null unless most of its recent proxied calls fail, which `state` does not show.
    calls_failing: Option<CallsFailing>,
    certificate: Option<CertificateSummary>,
    /// Whether its credentials have a username and a password.
    has_account: bool,
    /// The other apps on its service account, by name. A list of apps shows the first 20.
    siblings: Vec<Name>,
    sibling_count: usize,
}

/// How many of an app's siblings to name.
#[derive(Clone, Copy)]
pub(in crate::api) enum Siblings {
    All,
    /// A page of a thousand apps on one account must not hold a million names.
    First,
}

#[derive(Serialize, ToSchema)]
struct MintError {
    cause: Cause,
    /// What happened.
    summary: &'static str,
    /// What to do next.
    hint: &'static str,
    /// SEI's HTTP status.
    status: Option<u16>,
    /// SEI's error code.
    code: Option<String>,
    /// SEI's own words, unless they quote a secret.
    message: Option<String>,
    /// SEI's support asks for this.
    tracking_id: Option<String>,
    at: DateTime<Utc>,
    /// When this run of failures began.
    since: DateTime<Utc>,
    /// SEI is asked again at the first read after this time. Null waits for an admin.
    next_try_at: Option<DateTime<Utc>>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct CallsFailing {
    /// What happened.
    pub summary: &'static str,
    /// What to do next.
    pub hint: &'static str,
    #[serde(flatten)]
    pub counts: FailingCalls,
}

impl AppStatus {
    pub fn new(health: Health, services: &Services, named: Siblings) -> Self {
        let snapshot = services.registry.mirror().latest();
        let members = snapshot.accounts().members(health.id);
        let siblings = members
            .into_iter()
            .flatten()
            .filter(|name| **name != health.name);
        let limit = match named {
            Siblings::All => usize::MAX,
            Siblings::First => 20,
        };
        Self {
            has_account: members.is_some(),
            siblings: siblings.take(limit).cloned().collect(),
            sibling_count: members.map_or(0, |members| members.len().saturating_sub(1)),
            state: health.state,
            token_expires_at: health.token_expires_at,
            last_mint_at: health.last_mint_at,
            last_error: health.backoff.map(MintError::from),
            calls_failing: health.failing_calls.map(CallsFailing::from),
            certificate: health.certificate,
        }
    }
}

impl From<FailingCalls> for CallsFailing {
    fn from(counts: FailingCalls) -> Self {
        Self {
            summary: "Most of the app's proxied calls in the last five minutes failed.",
            hint: "Read the answer to one call. For SEI's 5xx, give SEI support its tracking id. \
                   For a 401 or 403, check that the app may use this API from this address. For a \
                   429, limit its callers. For the broker's own error, check the app's api_url and \
                   the way to it.",
            counts,
        }
    }
}

impl From<Backoff> for MintError {
    fn from(backoff: Backoff) -> Self {
        let (next_try_at, failure) = (backoff.next_try_at(), backoff.failure);
        Self {
            cause: failure.cause,
            summary: failure.cause.summary(),
            hint: failure.cause.hint(),
            status: failure.status,
            code: failure.code,
            message: failure.message,
            tracking_id: failure.tracking_id,
            at: backoff.at,
            since: backoff.since,
            next_try_at,
        }
    }
}
