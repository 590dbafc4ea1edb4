//! Why a caller gets no token, and why an admin's change is not made.

use std::time::Duration;

use crate::crypto::SealError;
use crate::registry;
use crate::sei::{Cause, Failure, FailureKind};

#[derive(Debug)]
pub(crate) enum Error {
    /// `retry_after` is the time until SEI is asked again; `None` waits for an admin.
    Upstream {
        failure: Box<Failure>,
        retry_after: Option<Duration>,
    },
    /// `min_ttl` is more than this many seconds, which is all that a new token can promise.
    MinTtlTooLong(u64),
    /// The token to be renewed is only moments old.
    TooSoon(Duration),
    AppDeleted,
    AppDisabled,
    Seal(SealError),
}

impl Error {
    pub(super) fn too_slow() -> Self {
        Self::Upstream {
            failure: Box::new(Failure::of(Cause::Timeout)),
            retry_after: Some(Duration::ZERO),
        }
    }

    /// The answer while a wait lasts, or nothing once it is over.
    pub(super) fn while_waiting(failure: &Failure, left: Option<Duration>) -> Option<Self> {
        (left != Some(Duration::ZERO)).then(|| Self::Upstream {
            failure: Box::new(failure.clone()),
            retry_after: left,
        })
    }

    pub(super) fn needs_an_admin(&self) -> bool {
        matches!(self, Self::Upstream { failure, .. } if failure.kind() != FailureKind::Unavailable)
    }
}

impl From<SealError> for Error {
    fn from(error: SealError) -> Self {
        Self::Seal(error)
    }
}

#[derive(Debug)]
pub(crate) enum AdminError {
    Registry(registry::Error),
    /// The URL in this field is not on an allowed origin.
    UpstreamNotAllowed(&'static str),
    Unverified(Box<Failure>),
    TooManyActions(Duration),
    TooManyRefusals(Duration),
}

impl<E: Into<registry::Error>> From<E> for AdminError {
    fn from(error: E) -> Self {
        Self::Registry(error.into())
    }
}
