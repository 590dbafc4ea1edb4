//! How one app is doing, as operators see it.

use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use crate::broker::{AppState, Backoff, Health};
use crate::sei::{Cause, CertificateSummary};

#[derive(Serialize, ToSchema)]
pub(in crate::api) struct AppStatus {
    state: AppState,
    /// When the current token stops being handed out.
    token_expires_at: Option<DateTime<Utc>>,
    last_mint_at: Option<DateTime<Utc>>,
    /// Why minting fails. Null while it works.
    last_error: Option<MintError>,
    certificate: Option<CertificateSummary>,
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

impl From<Health> for AppStatus {
    fn from(health: Health) -> Self {
        Self {
            state: health.state,
            token_expires_at: health.token_expires_at,
            last_mint_at: health.last_mint_at,
            last_error: health.backoff.map(MintError::from),
            certificate: health.certificate,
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
