//! The things that need attention, each in words that say what happened and what to do.

use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use crate::broker::{AppState, Health};
use crate::id::KeyId;
use crate::name::Name;
use crate::registry::{Expiring, Expiry};
use crate::sei::Cause;

#[derive(Serialize, ToSchema)]
pub(super) struct Concern {
    kind: ConcernKind,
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
    facts: Facts,
}

#[derive(Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum ConcernKind {
    Paused,
    Failing,
    CertificateExpired,
    CertificateExpiring,
    KeyExpired,
    KeyExpiring,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[schema(as = ConcernFacts)]
enum Facts {
    /// Of a paused or failing app.
    Setback {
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
    /// Of a certificate or a key.
    Expiry {
        expires_at: DateTime<Utc>,
        #[serde(skip_serializing_if = "Option::is_none")]
        key_id: Option<KeyId>,
    },
}

impl Concern {
    /// `None` for an app that mints.
    pub fn about_app(app: Health) -> Option<Self> {
        let setback = app.setback?;
        let cause = setback.failure.cause;
        Some(Self {
            kind: match app.state {
                AppState::Paused => ConcernKind::Paused,
                _ => ConcernKind::Failing,
            },
            tenant: Some(app.tenant),
            target: format!("app/{}", app.name),
            summary: cause.summary(),
            hint: cause.hint(),
            facts: Facts::Setback {
                cause,
                since: setback.since,
                next_try_at: setback.next_try_at(),
                tracking_id: setback.failure.tracking_id,
                token_expires_at: app.token_expires_at,
            },
        })
    }

    pub fn about_expiry(expiry: Expiry) -> Self {
        const NEW_CERTIFICATE: &str =
            "Ask SEI for a new certificate, and upload it to the app's credentials.";
        const NEW_KEY: &str = "Create another key, put it to use, then delete this one.";
        let (kind, summary, hint) = match (expiry.what, expiry.expired) {
            (Expiring::Certificate, true) => (
                ConcernKind::CertificateExpired,
                Cause::CertificateExpired.summary(),
                NEW_CERTIFICATE,
            ),
            (Expiring::Certificate, false) => (
                ConcernKind::CertificateExpiring,
                "The app's client certificate expires within 30 days.",
                NEW_CERTIFICATE,
            ),
            (_, true) => (ConcernKind::KeyExpired, "An API key has expired.", NEW_KEY),
            (_, false) => (
                ConcernKind::KeyExpiring,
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
            facts: Facts::Expiry {
                expires_at: expiry.expires_at,
                key_id: expiry.key_id,
            },
        }
    }
}
