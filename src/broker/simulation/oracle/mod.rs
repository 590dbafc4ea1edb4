//! Holds every answer and every request to promises 2 to 5, by what the upstream saw.
//!
//! It knows nothing of leases or fences. Each exception that it makes is one that the manual
//! states, and applies only when the fault behind it really happened.

mod answers;
mod lockout;
mod minting;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

pub use self::answers::{check_error, check_none_is_left, check_token, must_not_wait};
pub use self::lockout::check_refusals;
pub use self::minting::check_request;
use super::process::Pid;

/// How long news takes to reach every replica when nothing is wrong.
const SPREAD: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Oracle {
    /// When each process first served each token, by the token's number.
    served: BTreeMap<(usize, Pid), Duration>,
    /// The tokens that a caller has asked to have replaced.
    pub reported: BTreeSet<usize>,
    /// The passwords that were right at some time.
    pub real_passwords: BTreeSet<String>,
    /// Whether the story has skipped to the end of the window in which trials are counted.
    pub trials_are_forgiven: bool,
}
