//! The things that need attention, each in words that say what happened and what to do.

use std::borrow::Cow;

use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use super::app_status::CallsFailing;
use crate::broker::{AppState, Health};
use crate::id::KeyId;
use crate::name::Name;
use crate::registry::{Expiring, Expiry, IssuerHealth};
use crate::sei::Cause;
use crate::usage::{FailingApp, FailingCalls};

#[derive(Serialize, ToSchema)]
#[schema(as = Concern)]
pub(super) struct AttentionItem {
    kind: AttentionKind,
    /// Null for an issuer, and for the key of a platform operator.
    #[schema(example = "demo")]
    tenant: Option<Name>,
    /// An app, an issuer, or the caller or operator that holds a key.
    #[schema(example = "app/demo-wrong-password")]
    target: String,
    /// What happened.
    #[schema(example = "SEI rejected the app's credentials.", value_type = String)]
    summary: Cow<'static, str>,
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
    IssuerFailing,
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
    /// Of a failing issuer.
    Fetch {
        /// When this run of failures began.
        since: DateTime<Utc>,
        last_success_at: Option<DateTime<Utc>>,
        /// JWTs that are signed with these still work.
        usable_keys: i32,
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
            summary: cause.summary().into(),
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

    /// `None` unless it is failing.
    pub fn about_issuer(IssuerHealth { name, status, .. }: &IssuerHealth) -> Option<Self> {
        let (since, failure) = status.failing_since.zip(status.last_failure.as_ref())?;
        Some(Self {
            kind: AttentionKind::IssuerFailing,
            tenant: None,
            target: format!("issuer/{name}"),
            summary: format!("The issuer's keys cannot be loaded: {failure}.").into(),
            hint: "JWTs signed with a key that a replica does not know are refused. Mend the \
                   issuer or the way to it, or correct its `jwks_url`, `ca` or `jwks`. The broker \
                   tries again every 30 seconds.",
            details: Details::Fetch {
                since,
                last_success_at: status.last_success_at,
                usable_keys: status.usable_keys.unwrap_or_default(),
            },
        })
    }

    pub fn about_calls(app: FailingApp) -> Self {
        let failing = CallsFailing::from(app.calls);
        Self {
            kind: AttentionKind::CallsFailing,
            tenant: Some(app.tenant),
            target: format!("app/{}", app.name),
            summary: failing.summary.into(),
            hint: failing.hint,
            details: Details::Calls(failing.counts),
        }
    }

    /// Something has stopped working, as against a certificate or a key that needs replacing.
    pub fn is_fault(&self) -> bool {
        !matches!(self.details, Details::Expiry { .. })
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
            summary: summary.into(),
            hint,
            details: Details::Expiry {
                expires_at: expiry.expires_at,
                key_id: expiry.key_id,
            },
        }
    }
}
