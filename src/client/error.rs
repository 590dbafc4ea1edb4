//! Why a request failed, in words that are safe to print.

use std::fmt;

use http::StatusCode;
use serde::Deserialize;

use crate::text::printable;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("{0}")]
    Problem(Box<Problem>),
    /// Nothing was sent.
    #[error("cannot reach the broker at {url}: {}", printable(.cause))]
    Unreachable { url: String, cause: String },
    /// The broker may have acted.
    #[error("no answer from the broker: {}", printable(.0))]
    NoAnswer(String),
    /// The body is left out, since whatever sent it may have repeated the key.
    #[error("the answer ({0}) is not the broker's; check BROKER_URL, and any proxy on the way")]
    Foreign(StatusCode),
    #[error("BROKER_URL redirects, and the key is not sent on; set it to the final address")]
    Redirected,
    #[error("a name cannot be empty, `.` or `..`")]
    InvalidName,
}

impl Error {
    pub fn problem(&self) -> Option<&Problem> {
        match self {
            Self::Problem(problem) => Some(problem),
            _ => None,
        }
    }

    /// Whether the broker refused with this `code`, such as `not_found`.
    pub fn is(&self, code: &str) -> bool {
        self.problem().is_some_and(|problem| problem.code == code)
    }

    /// Whether the same request may work later, with nothing mended at this end.
    pub fn is_transient(&self) -> bool {
        let passes = |status: u16| matches!(status, 408 | 429 | 500..);
        match self {
            Self::Problem(problem) => passes(problem.status),
            Self::Foreign(status) => passes(status.as_u16()),
            Self::Unreachable { .. } | Self::NoAnswer(_) => true,
            Self::Redirected | Self::InvalidName => false,
        }
    }
}

/// The broker's RFC 9457 document. Codes are text, since a newer broker may have more of them.
#[derive(Debug, Deserialize)]
pub(crate) struct Problem {
    pub status: u16,
    pub code: String,
    pub detail: String,
    pub hint: Option<String>,
    pub request_id: String,
    pub upstream: Option<Upstream>,
    /// Seconds, from the header.
    #[serde(skip)]
    pub retry_after: Option<u64>,
}

/// What SEI answered.
#[derive(Debug, Deserialize)]
pub(crate) struct Upstream {
    pub cause: String,
    pub tracking_id: Option<String>,
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let upstream = self.upstream.as_ref();
        let wait = self.retry_after.map(|seconds| format!("{seconds} s"));
        let facts = [
            ("hint", self.hint.as_ref()),
            ("try again in", wait.as_ref()),
            ("cause", upstream.map(|sei| &sei.cause)),
            (
                "SEI's tracking id",
                upstream.and_then(|sei| sei.tracking_id.as_ref()),
            ),
            ("request id", Some(&self.request_id)),
        ];
        write!(f, "{} ({})", printable(&self.detail), printable(&self.code))?;
        for (label, fact) in facts {
            if let Some(fact) = fact {
                write!(f, "\n  {label}: {}", printable(fact))?;
            }
        }
        Ok(())
    }
}
