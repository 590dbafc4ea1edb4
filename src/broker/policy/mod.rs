//! The rules, as pure functions of `now`. Nothing here waits, locks or reads a clock.

mod backoff;
mod fence;
mod lifetime;
mod lockout;
mod outcome;

pub(crate) use self::backoff::Backoff;
pub(super) use self::backoff::{Countdown, Jitter, Stamp, exponential};
pub(super) use self::fence::Fence;
pub(super) use self::lifetime::Lifetime;
pub(super) use self::lockout::PasswordHistory;
pub(super) use self::outcome::Outcome;
