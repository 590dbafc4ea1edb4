//! How the replica's own TLS certificate stands.

use chrono::{DateTime, TimeDelta, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use crate::listener::ServerCertificate;
use crate::pki::Validity;

const LONGEST_NOTICE: TimeDelta = TimeDelta::days(14);

const INVALID: &str = "This replica's TLS certificate has expired, or is not valid yet, so \
    callers refuse it. Replace the files at BROKER_TLS_CERT_FILE and BROKER_TLS_KEY_FILE.";
const REFUSED: &str = "This replica cannot use its TLS files as they now are. It serves the \
    certificate that it had, and might not start again. Its log says why.";
const EXPIRING: &str = "This replica's TLS certificate is near its end. Replace the files at \
    BROKER_TLS_CERT_FILE and BROKER_TLS_KEY_FILE; no restart is needed.";

/// The certificate that the answering replica presents.
#[derive(Serialize, ToSchema)]
pub(super) struct ListenerCertificate {
    expires_at: DateTime<Utc>,
    /// Whether the present time is within its dates.
    pub valid: bool,
    /// When it needs attention: why, and what to do.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hint: Option<&'static str>,
}

impl ListenerCertificate {
    pub fn of(certificate: &ServerCertificate, now: DateTime<Utc>) -> Self {
        let validity @ Validity { start, end } = certificate.validity();
        // Renewal is usual with a third of the life left, so a short life is no cause for alarm.
        let notice = LONGEST_NOTICE.min((end - start) / 4);
        let valid = validity.contains(now);
        let hints = [
            (!valid, INVALID),
            (certificate.files_are_refused(), REFUSED),
            (end - now < notice, EXPIRING),
        ];
        Self {
            expires_at: end,
            valid,
            hint: hints.iter().find(|hint| hint.0).map(|hint| hint.1),
        }
    }
}
