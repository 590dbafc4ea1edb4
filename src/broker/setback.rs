//! The wait that follows a failed mint: a pause when SEI refuses the credentials, so that the
//! service account is not locked, and otherwise a back-off.

use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use super::Error;
use crate::clock::Moment;
use crate::config::Pauses;
use crate::id::SetbackId;
use crate::sei::{Failure, FailureKind};

const LONGEST_AFTER_OUTAGE: Duration = Duration::from_secs(30);
const LONGEST_AFTER_REFUSAL: Duration = Duration::from_secs(5 * 60);

/// Stored as JSON in Postgres, whose queries read `paused` and `at`, and sealed in Redis.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Setback {
    id: SetbackId,
    pub failure: Failure,
    pub at: DateTime<Utc>,
    /// When this run of failures began.
    pub since: DateTime<Utc>,
    paused: bool,
    /// `None` waits for an admin.
    wait: Option<Duration>,
    failures: u32,
    /// Counted through other failures in between, so those cannot earn a password more tries.
    rejections: u32,
}

impl Setback {
    pub(super) fn after(
        failure: Failure,
        previous: Option<&Self>,
        pauses: &Pauses,
        now: Moment,
    ) -> Self {
        let paused = failure.kind() == FailureKind::Rejected;
        let failures = previous
            .map_or(0, |previous| previous.failures)
            .saturating_add(1);
        let rejections = previous
            .map_or(0, |previous| previous.rejections)
            .saturating_add(paused.into());
        let asked = failure.retry_after.unwrap_or_default();
        // The latest setback is the one in force, so a clock that is behind must not reorder them.
        let after_previous = previous
            .and_then(|previous| previous.at.checked_add_signed(TimeDelta::milliseconds(1)));
        Self {
            id: SetbackId::random(),
            at: after_previous.map_or(now.utc(), |earliest| earliest.max(now.utc())),
            since: previous.map_or(now.utc(), |previous| previous.since),
            wait: match failure.kind() {
                FailureKind::Rejected => pauses.after(rejections),
                FailureKind::Refused => Some(back_off(failures, LONGEST_AFTER_REFUSAL).max(asked)),
                FailureKind::Unavailable => {
                    Some(back_off(failures, LONGEST_AFTER_OUTAGE).max(asked))
                }
            },
            failure,
            paused,
            failures,
            rejections,
        }
    }

    /// `None` waits for an admin.
    pub fn next_try_at(&self) -> Option<DateTime<Utc>> {
        self.at
            .checked_add_signed(TimeDelta::from_std(self.wait?).ok()?)
    }
}

/// From a second, doubling with each failure, with jitter so that apps do not retry in step.
pub(super) fn back_off(failures: u32, longest: Duration) -> Duration {
    let base =
        Duration::from_secs(1 << failures.saturating_sub(1).min(16)).min(longest.mul_f64(0.8));
    base.mul_f64(rand::random_range(1.0..1.25))
}

/// A setback, timed on this replica's monotonic clock.
#[derive(Clone)]
pub(super) struct Wait {
    pub setback: Setback,
    began: Moment,
}

impl Wait {
    /// If the writer's clock was ahead of ours, the wait runs from now and no longer.
    pub fn new(setback: Setback, now: Moment) -> Self {
        let began = now.minus((now.utc() - setback.at).to_std().unwrap_or_default());
        Self { setback, began }
    }

    pub fn is_for(&self, setback: &Setback) -> bool {
        self.setback.id == setback.id
    }

    /// What a reader is told, while the wait lasts.
    pub fn refusal(&self, now: Moment) -> Option<Error> {
        (!self.is_over(now)).then(|| self.error(now))
    }

    pub fn is_over(&self, now: Moment) -> bool {
        self.left(now) == Some(Duration::ZERO)
    }

    pub fn error(&self, now: Moment) -> Error {
        Error::Upstream {
            failure: Box::new(self.setback.failure.clone()),
            retry_after: self.left(now),
        }
    }

    fn left(&self, now: Moment) -> Option<Duration> {
        Some(
            self.setback
                .wait?
                .saturating_sub(now.steadily_since(self.began)),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clock::Clock;
    use crate::sei::Cause;

    fn after(causes: &[Cause]) -> Setback {
        let (pauses, now) = ("15m,never".parse().unwrap(), Clock::system().now());
        let next = |previous: Option<Setback>, cause: &Cause| {
            Some(Setback::after(
                Failure::of(*cause),
                previous.as_ref(),
                &pauses,
                now,
            ))
        };
        causes.iter().fold(None, next).unwrap()
    }

    #[test]
    fn an_outage_between_two_rejections_does_not_earn_a_third_try() {
        let rejected = Cause::CredentialsRejected;
        assert_eq!(after(&[rejected]).wait, Some(Duration::from_secs(900)));
        assert_eq!(after(&[rejected, Cause::Timeout, rejected]).wait, None);
    }

    #[test]
    fn back_offs_run_from_a_second_to_their_ceilings() {
        let seconds = |causes: &[Cause]| after(causes).wait.unwrap().as_secs();
        assert_eq!(seconds(&[Cause::Timeout]), 1);
        assert!((24..=30).contains(&seconds(&[Cause::Timeout; 99])));
        assert!((240..=300).contains(&seconds(&[Cause::UpstreamNotAllowed; 99])));
    }
}
