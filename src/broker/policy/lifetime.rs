//! The rules of a token's life, as pure functions of its age.
//!
//! The broker cannot see whether a token is used, so it promises only what holds for an unused
//! one. Ages count from when the request was sent, which is before SEI's clock starts.

use std::time::Duration;

use serde::{Deserialize, Serialize};

const SECOND: Duration = Duration::from_secs(1);
/// Time that renewal is given before the end of a very short life.
const LEAST_HEAD_START: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Lifetime(Duration);

impl Lifetime {
    /// The limits are in seconds; an `idle_ttl` of zero is none.
    pub fn new(expires_in: Option<Duration>, max_ttl: u32, idle_ttl: u32) -> Self {
        let idle = (idle_ttl != 0).then_some(SECOND * idle_ttl);
        Self(
            [expires_in, idle]
                .into_iter()
                .flatten()
                .fold(SECOND * max_ttl, Duration::min),
        )
    }

    pub fn length(self) -> Duration {
        self.0
    }

    pub fn remaining(self, age: Duration) -> Duration {
        self.0.saturating_sub(age)
    }

    /// The whole seconds that can be promised, if there is at least one.
    pub fn expires_in(self, age: Duration) -> Option<u64> {
        Some(self.remaining(age).as_secs()).filter(|&seconds| seconds >= 1)
    }

    /// Whether so little is left that a reader should get a new token.
    pub fn is_ending(self, age: Duration) -> bool {
        self.remaining(age) < self.ending()
    }

    /// The age at which the successor is minted: 70 to 80% of the life, by `jitter`.
    pub fn renewal_age(self, jitter: u8) -> Duration {
        let share = self.0 * 7 / 10 + self.0 / 10 * u32::from(jitter) / u32::from(u8::MAX);
        share.min(self.0.saturating_sub(self.ending() + LEAST_HEAD_START))
    }

    /// How long a new token is safe from being replaced on a caller's word.
    pub fn youth(self) -> Duration {
        (self.0 / 10).min(10 * SECOND)
    }

    /// How long a new token is safe from a guess, if the last guess was not borne out.
    pub fn benefit_of_the_doubt(self) -> Duration {
        self.youth() * 6
    }

    /// The most seconds that a caller may ask for. More would mean a mint for almost every read.
    pub fn longest_min_ttl(self) -> u64 {
        (self.0 * 9 / 10).as_secs()
    }

    fn ending(self) -> Duration {
        (self.0 / 10).clamp(SECOND, 60 * SECOND)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_defaults_give_seis_idle_limit_and_without_it_seis_own_figure() {
        let stated = Some(3599 * SECOND);
        assert_eq!(Lifetime::new(stated, 3600, 1800).length(), 1800 * SECOND);
        assert_eq!(Lifetime::new(stated, 3600, 0).length(), 3599 * SECOND);
        assert_eq!(Lifetime::new(None, 3600, 0).length(), 3600 * SECOND);
    }

    #[test]
    fn a_life_of_thirty_minutes_has_these_marks() {
        let life = Lifetime(1800 * SECOND);
        assert_eq!(life.renewal_age(0), 1260 * SECOND);
        assert_eq!(life.renewal_age(u8::MAX), 1440 * SECOND);
        assert!(!life.is_ending(1740 * SECOND) && life.is_ending(1741 * SECOND));
        assert_eq!((life.youth(), life.longest_min_ttl()), (10 * SECOND, 1620));
    }

    proptest! {
        #![proptest_config(crate::seeded(2000))]

        #[test]
        fn no_promise_outlasts_any_limit(
            stated in prop::option::of(1..5000u32),
            max_ttl in 2..5000u32,
            idle_ttl in prop_oneof![Just(0), 2..5000u32],
            age_ms in 0..3_000_000u64,
        ) {
            let life = Lifetime::new(stated.map(|seconds| seconds * SECOND), max_ttl, idle_ttl);
            let age = Duration::from_millis(age_ms);
            let limits = [stated, Some(max_ttl), Some(idle_ttl).filter(|&idle| idle > 0)];
            let first_limit = limits.into_iter().flatten().min().unwrap() * SECOND;
            match life.expires_in(age) {
                Some(seconds) => {
                    let end = age + Duration::from_secs(seconds);
                    prop_assert!(seconds >= 1 && end <= first_limit && end + SECOND > first_limit);
                }
                None => prop_assert!(age + SECOND > first_limit && life.is_ending(age)),
            }
        }

        #[test]
        fn renewal_comes_after_youth_and_before_the_end(seconds in prop_oneof![2..20u32, 2..=86_400u32], jitter: u8) {
            let life = Lifetime(seconds * SECOND);
            let renewal = life.renewal_age(jitter);
            prop_assert!(life.youth() < renewal);
            prop_assert!(!life.is_ending(renewal + LEAST_HEAD_START));
            prop_assert!(renewal <= life.0 * 8 / 10);
            prop_assert!(seconds < 5 || renewal >= life.0 * 7 / 10);
        }
    }
}
