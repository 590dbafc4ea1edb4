//! The wait that follows a failed mint: a pause when SEI refuses the credentials, so that the
//! service account is not locked, and otherwise an exponential back-off.

use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use super::Fence;
use crate::clock::Moment;
use crate::config::Pauses;
use crate::id::BackoffId;
use crate::sei::{Failure, FailureKind};

const LONGEST_AFTER_OUTAGE: Duration = Duration::from_secs(30);
const LONGEST_AFTER_REFUSAL: Duration = Duration::from_secs(5 * 60);

/// Stored under the name `setback`: as JSON in Postgres, whose queries read `paused` and `since`,
/// and sealed in Redis.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Backoff {
    pub id: BackoffId,
    fence: Option<Fence>,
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

/// Identifies and orders a back-off, or one entry of a password's history.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Stamp {
    pub fence: Fence,
    pub id: BackoffId,
    pub at: DateTime<Utc>,
}

/// A random byte that keeps apps from acting in step.
#[derive(Clone, Copy)]
pub(crate) struct Jitter(pub u8);

impl Backoff {
    pub fn after(
        failure: Failure,
        previous: Option<&Self>,
        Stamp { fence, id, at }: Stamp,
        pauses: &Pauses,
    ) -> Self {
        let paused = failure.kind() == FailureKind::Rejected;
        let failures = previous
            .map_or(0, |previous| previous.failures)
            .saturating_add(1);
        let rejections = previous
            .map_or(0, |previous| previous.rejections)
            .saturating_add(paused.into());
        let up_to = |longest| {
            let asked = failure.retry_after.unwrap_or_default();
            Some(exponential(failures, longest, Jitter(id.0.as_bytes()[0])).max(asked))
        };
        // Replicas of format 1 order these by `at`, so a clock that is behind must not lower it.
        let after_previous = previous
            .and_then(|previous| previous.at.checked_add_signed(TimeDelta::milliseconds(1)));
        Self {
            id,
            fence: Some(fence),
            at: after_previous.map_or(at, |earliest| earliest.max(at)),
            since: previous.map_or(at, |previous| previous.since),
            wait: match failure.kind() {
                FailureKind::Rejected => pauses.after(rejections),
                FailureKind::Refused => up_to(LONGEST_AFTER_REFUSAL),
                FailureKind::Unavailable => up_to(LONGEST_AFTER_OUTAGE),
            },
            failure,
            paused,
            failures,
            rejections,
        }
    }

    /// A wait for an account's sake. It follows from a password's history, and is never stored.
    pub(super) fn pause(
        failure: Failure,
        stamp: Stamp,
        since: DateTime<Utc>,
        wait: Option<Duration>,
    ) -> Self {
        Self {
            id: stamp.id,
            fence: Some(stamp.fence),
            failure,
            at: stamp.at,
            since,
            paused: true,
            wait,
            failures: 0,
            rejections: 0,
        }
    }

    pub fn fence(&self) -> Fence {
        self.fence.unwrap_or(Fence::at(self.at))
    }

    /// `None` waits for an admin.
    pub fn next_try_at(&self) -> Option<DateTime<Utc>> {
        self.at
            .checked_add_signed(TimeDelta::from_std(self.wait?).ok()?)
    }

    /// What is left of the wait. `None` waits for an admin.
    pub fn left(&self, countdown: Countdown, now: Moment) -> Option<Duration> {
        Some(self.wait?.saturating_sub(now.steadily_since(countdown.0)))
    }
}

/// The start of a wait on this replica's monotonic clock, which no later jump can move.
#[derive(Clone, Copy)]
pub(crate) struct Countdown(Moment);

impl Countdown {
    /// If the writer's clock was ahead of ours, the wait runs from now and no longer.
    pub fn from(at: DateTime<Utc>, now: Moment) -> Self {
        Self(now.minus((now.utc() - at).to_std().unwrap_or_default()))
    }
}

/// From a second, doubling with each failure, and up to a quarter more by `jitter`.
pub(crate) fn exponential(failures: u32, longest: Duration, jitter: Jitter) -> Duration {
    let base = Duration::from_secs(1 << failures.saturating_sub(1).min(16)).min(longest * 4 / 5);
    base + base * u32::from(jitter.0) / 1024
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clock::Clock;
    use crate::sei::Cause;

    fn after(causes: &[Cause]) -> Backoff {
        let (pauses, now) = ("15m,never".parse().unwrap(), Clock::system().now());
        let next = |previous: Option<Backoff>, cause: &Cause| {
            Some(Backoff::after(
                Failure::of(*cause),
                previous.as_ref(),
                Stamp {
                    fence: Fence(1),
                    id: BackoffId::random(),
                    at: now.utc(),
                },
                &pauses,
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
