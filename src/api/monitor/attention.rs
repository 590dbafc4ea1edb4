//! The things that need attention, each in words that say what happened and what to do.

use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use super::app_status::CallsFailing;
use crate::broker::{AppState, Health};
use crate::id::KeyId;
use crate::name::Name;
use crate::registry::{Expiring, Expiry};
use crate::sei::Cause;
use crate::usage::{FailingApp, FailingCalls};

#[derive(Serialize, ToSchema)]
#[schema(as = Concern)]
pub(super) struct AttentionItem {
    kind: AttentionKind,
    /// Null for the key of a platform operator.
    #[schema(example = "demo")]
    tenant: Option<Name>,
    /// An app, or the caller or operator that holds a key.
    #[schema(example = "app/demo-wrong-password")]
    target: String,
    /// What happened.
    #[schema(example = "SEI rejected the app's credentials.")]
    summary: &'static str,
    /// What to do next.
    hint: &'static str,
    #[serde(flatten)]
    details: Details,
}

#[derive(Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = ConcernKind)]
enum AttentionKind {
    Paused,
    Failing,
    CallsFailing,
    CertificateExpired,
    CertificateExpiring,
    KeyExpired,
    KeyExpiring,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[schema(as = ConcernFacts)]
enum Details {
    /// Of a paused or failing app.
    Backoff {
        cause: Cause,
        /// SEI's support asks for this.
        tracking_id: Option<String>,
        /// When this run of failures began.
        since: DateTime<Utc>,
        /// SEI is asked again at the first read after this time. Null waits for an admin.
        next_try_at: Option<DateTime<Utc>>,
        /// Until then callers still get the last token. Null if there is none.
        token_expires_at: Option<DateTime<Utc>>,
    },
    /// Of an app whose calls fail.
    Calls(FailingCalls),
    /// Of a certificate or a key.
    Expiry {
        expires_at: DateTime<Utc>,
        #[serde(skip_serializing_if = "Option::is_none")]
        key_id: Option<KeyId>,
    },
}

impl AttentionItem {
    /// `None` for an app that mints.
    pub fn about_app(app: Health) -> Option<Self> {
        let backoff = app.backoff?;
        let cause = backoff.failure.cause;
        Some(Self {
            kind: match app.state {
                AppState::Paused => AttentionKind::Paused,
                _ => AttentionKind::Failing,
            },
            tenant: Some(app.tenant),
            target: format!("app/{}", app.name),
            summary: cause.summary(),
            hint: cause.hint(),
            details: Details::Backoff {
                cause,
                since: backoff.since,
                next_try_at: backoff.next_try_at(),
                tracking_id: backoff.failure.tracking_id,
                token_expires_at: app.token_expires_at,
            },
        })
    }

    pub fn about_calls(app: FailingApp) -> Self {
        let failing = CallsFailing::from(app.calls);
        Self {
            kind: AttentionKind::CallsFailing,
            tenant: Some(app.tenant),
            target: format!("app/{}", app.name),
            summary: failing.summary,
            hint: failing.hint,
            details: Details::Calls(failing.counts),
        }
    }

    pub fn about_expiry(expiry: Expiry) -> Self {
        const NEW_CERTIFICATE: &str =
            "Ask SEI for a new certificate, and upload it to the app's credentials.";
        const NEW_KEY: &str = "Create another key, put it to use, then delete this one.";
        let (kind, summary, hint) = match (expiry.what, expiry.expired) {
            (Expiring::Certificate, true) => (
                AttentionKind::CertificateExpired,
                Cause::CertificateExpired.summary(),
                NEW_CERTIFICATE,
            ),
            (Expiring::Certificate, false) => (
                AttentionKind::CertificateExpiring,
                "The app's client certificate expires within 30 days.",
                NEW_CERTIFICATE,
            ),
            (_, true) => (
                AttentionKind::KeyExpired,
                "An API key has expired.",
                NEW_KEY,
            ),
            (_, false) => (
                AttentionKind::KeyExpiring,
                "An API key expires within 30 days.",
                NEW_KEY,
            ),
        };
        Self {
            kind,
            target: expiry.target(),
            tenant: expiry.tenant,
            summary,
            hint,
            details: Details::Expiry {
                expires_at: expiry.expires_at,
                key_id: expiry.key_id,
            },
        }
    }
}
