//! What a step comes to.

use std::time::Duration;

use serde::Serialize;

use crate::sei::{Cause, Failure};

/// An `Err` is a finding too: one that ended its step early.
pub(super) type Verdict = Result<Finding, Finding>;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Outcome {
    Ok,
    /// Worth knowing, though the broker will work.
    Warning,
    Failed,
    NotChecked,
    NotApplicable,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct Finding {
    pub outcome: Outcome,
    pub detail: String,
    pub next_step: Option<String>,
    pub upstream: Option<Box<Upstream>>,
}

/// The exchange that a finding rests on, already cleared of secrets.
#[derive(Clone, Debug, Serialize)]
pub(super) struct Upstream {
    pub cause: Cause,
    pub status: Option<u16>,
    pub code: Option<String>,
    pub message: Option<String>,
    pub tracking_id: Option<String>,
}

impl Finding {
    pub fn new(outcome: Outcome, detail: impl Into<String>) -> Self {
        Self {
            outcome,
            detail: detail.into(),
            next_step: None,
            upstream: None,
        }
    }

    pub fn ok(detail: impl Into<String>) -> Self {
        Self::new(Outcome::Ok, detail)
    }

    pub fn warning(detail: impl Into<String>) -> Self {
        Self::new(Outcome::Warning, detail)
    }

    pub fn failed(detail: impl Into<String>) -> Self {
        Self::new(Outcome::Failed, detail)
    }

    pub fn not_checked(detail: impl Into<String>) -> Self {
        Self::new(Outcome::NotChecked, detail)
    }

    pub fn not_applicable(detail: impl Into<String>) -> Self {
        Self::new(Outcome::NotApplicable, detail)
    }

    pub fn then(self, next_step: impl Into<String>) -> Self {
        let next_step = Some(next_step.into());
        Self { next_step, ..self }
    }

    /// Adds the failure, and its usual next step.
    pub fn because(self, failure: Failure) -> Self {
        let upstream = Some(Box::new(Upstream {
            cause: failure.cause,
            status: failure.status,
            code: failure.code,
            message: failure.message,
            tracking_id: failure.tracking_id,
        }));
        Self { upstream, ..self }.then(next_step(failure.cause))
    }
}

impl From<Failure> for Finding {
    fn from(failure: Failure) -> Self {
        Self::failed(failure.cause.summary()).because(failure)
    }
}

/// Some of the usual hints speak of a running broker, its retries and its status.
fn next_step(cause: Cause) -> &'static str {
    match cause {
        Cause::AccessDenied => "Send this report to SEI support.",
        Cause::RequestRefused => "Check the app's token URL, dialect and grant type.",
        Cause::Timeout => {
            "Check that firewalls let this host out, and that its address is on SEI's allow-list."
        }
        Cause::ConnectionLost => {
            "Check any proxy on the way, and whether the host needs a client certificate. It must \
             ask for one in the first handshake, since the broker cannot renegotiate."
        }
        Cause::RateLimited => "Probe again later, and ask SEI for the app's limit.",
        Cause::ServerError | Cause::Transient => {
            "Probe again later. If this lasts, send this report to SEI support."
        }
        other => other.hint(),
    }
}

/// Such as `29m 30s`. Only a short time keeps its fraction of a second.
pub(super) fn spoken(time: Duration) -> String {
    match time.as_secs() {
        0 => format!("{}ms", time.as_millis()),
        1..10 => format!("{}s", f64::from((time.as_millis() / 100) as u32) / 10.0),
        seconds => humantime::format_duration(Duration::from_secs(seconds)).to_string(),
    }
}
