//! The only place that reads the time.
//!
//! Neither of the system's clocks can be trusted alone: the wall clock can be set back, and the
//! monotonic clock stands still while a machine is suspended. A [`Moment`] holds both, and the
//! time between two moments is whichever is longer, so a token is never thought younger than it is.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use chrono::{DateTime, SubsecRound, Utc};
use tokio::time::Instant;

/// A source of [`Moment`]s. Clones share one timeline.
#[derive(Clone, Debug)]
pub struct Clock {
    origin: Instant,
    /// The wall time at `origin`, for a clock that follows only Tokio's paused time.
    simulated_epoch_ms: Option<i64>,
    advanced_ms: Arc<AtomicI64>,
    wall_offset_ms: Arc<AtomicI64>,
}

impl Clock {
    pub fn system() -> Self {
        Self {
            origin: Instant::now(),
            simulated_epoch_ms: None,
            advanced_ms: Arc::default(),
            wall_offset_ms: Arc::default(),
        }
    }

    #[cfg(test)]
    pub(crate) fn simulated() -> Self {
        Self {
            simulated_epoch_ms: Some(1_800_000_000_000),
            ..Self::system()
        }
    }

    pub(crate) fn now(&self) -> Moment {
        let steady = millis(self.origin.elapsed());
        #[expect(clippy::disallowed_methods, reason = "this is the clock")]
        let wall = match self.simulated_epoch_ms {
            Some(epoch) => epoch + steady,
            None => SystemTime::now()
                .duration_since(UNIX_EPOCH)
                .map_or(0, millis),
        };
        let advanced = self.advanced_ms.load(Ordering::Relaxed);
        Moment {
            steady_ms: steady + advanced,
            wall_ms: wall + advanced + self.wall_offset_ms.load(Ordering::Relaxed),
        }
    }

    /// The wall clock's time.
    pub fn utc(&self) -> DateTime<Utc> {
        self.now().utc()
    }

    /// Lets time pass at once, for this clock and its clones.
    pub fn advance(&self, by: Duration) {
        self.advanced_ms.fetch_add(millis(by), Ordering::Relaxed);
    }

    /// A clock on the same timeline whose wall time can be set apart, as another machine's can.
    pub fn another_machine(&self) -> Self {
        Self {
            wall_offset_ms: Arc::default(),
            ..self.clone()
        }
    }

    /// Sets the wall clock forward or back, with no time passing.
    pub fn jump_wall(&self, seconds: i32) {
        self.wall_offset_ms
            .fetch_add(i64::from(seconds) * 1000, Ordering::Relaxed);
    }
}

/// A point in time, by both clocks. Meaningful only within one process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Moment {
    steady_ms: i64,
    wall_ms: i64,
}

impl Moment {
    /// The time since `earlier`, by whichever clock says more.
    pub fn since(self, earlier: Self) -> Duration {
        let steady = self.steady_ms.saturating_sub(earlier.steady_ms);
        let wall = self.wall_ms.saturating_sub(earlier.wall_ms);
        Duration::from_millis(steady.max(wall).try_into().unwrap_or(0))
    }

    /// The time since `earlier` by the monotonic clock alone, for waits that a jump of the wall
    /// clock must not cut short.
    pub fn steadily_since(self, earlier: Self) -> Duration {
        let steady = self.steady_ms.saturating_sub(earlier.steady_ms);
        Duration::from_millis(steady.try_into().unwrap_or(0))
    }

    pub fn plus(self, time: Duration) -> Self {
        self.shifted(millis(time))
    }

    pub fn minus(self, time: Duration) -> Self {
        self.shifted(-millis(time))
    }

    pub fn utc(self) -> DateTime<Utc> {
        DateTime::from_timestamp_millis(self.wall_ms).unwrap_or(DateTime::<Utc>::MAX_UTC)
    }

    /// The wall time in whole seconds, as the API shows it.
    pub fn utc_seconds(self) -> DateTime<Utc> {
        self.utc().trunc_subsecs(0)
    }

    pub fn unix_seconds(self) -> i64 {
        self.wall_ms.div_euclid(1000)
    }

    /// Orders moments for scheduling.
    pub fn tick(self) -> i64 {
        self.steady_ms
    }

    fn shifted(self, ms: i64) -> Self {
        Self {
            steady_ms: self.steady_ms.saturating_add(ms),
            wall_ms: self.wall_ms.saturating_add(ms),
        }
    }
}

fn millis(time: Duration) -> i64 {
    time.as_millis().try_into().unwrap_or(i64::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    const MINUTE: Duration = Duration::from_secs(60);

    #[test]
    fn setting_the_wall_clock_back_hides_no_time() {
        let clock = Clock::system();
        let start = clock.now();
        clock.advance(MINUTE);
        clock.jump_wall(-3600);
        assert!(clock.now().since(start) >= MINUTE);
    }

    #[test]
    fn time_spent_suspended_counts() {
        let clock = Clock::system();
        let start = clock.now();
        clock.jump_wall(3600);
        assert!(clock.now().since(start) >= 59 * MINUTE);
        assert!(clock.now().steadily_since(start) < 59 * MINUTE);
    }
}
