//! Fencing tokens, which put the attempts to mint in one order for all replicas and both stores.

use std::fmt;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::clock::Moment;

/// The number of one lease. A store grants a lease only under a higher number than any before,
/// so of two outcomes the one with the higher number is the newer, whenever each arrives.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, sqlx::Type,
)]
#[sqlx(transparent)]
pub(crate) struct Fence(pub i64);

impl Fence {
    /// The number to ask for after this one.
    ///
    /// The wall clock only lifts it, so that a store which has lost its count does not start
    /// again from one. A wrong clock makes the numbers skip ahead, and never makes them fall.
    pub fn next(self, now: Moment) -> Self {
        Self(self.0.saturating_add(1)).max(Self::at(now.utc()))
    }

    /// Also places what a replica of format 1 wrote, which has a time and no number.
    pub fn at(time: DateTime<Utc>) -> Self {
        Self(time.timestamp_millis())
    }
}

impl fmt::Display for Fence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clock::Clock;

    #[test]
    fn a_clock_that_is_set_back_does_not_lower_the_next_fence() {
        let clock = Clock::system();
        let first = Fence::default().next(clock.now());
        clock.jump_wall(-3600);
        assert_eq!(first.next(clock.now()), Fence(first.0 + 1));
    }
}
