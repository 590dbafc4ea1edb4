//! Holds every answer and every request to promises 2 to 5, by what the upstream saw.
//!
//! It knows nothing of leases or fences. Each exception that it makes is one that the manual
//! states, and applies only when the fault behind it really happened.

mod answers;
mod lockout;
mod minting;

use std::time::Duration;

pub use self::answers::{check_error, check_none_is_left, check_token, must_not_wait};
pub use self::lockout::check_refusals;
pub use self::minting::check_request;

/// How long news takes to reach every replica when nothing is wrong.
const SPREAD: Duration = Duration::from_secs(1);
