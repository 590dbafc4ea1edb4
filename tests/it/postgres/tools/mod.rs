//! Real servers of a test's own, all on loopback and gone after it.

pub mod certificates;
pub mod failover;
mod name;
pub mod pooler;
mod server;
mod stage;
mod traffic;

pub use self::name::Name;
pub use self::pooler::Pooler;
pub use self::server::{PASSWORD, Server, create_role, program_path, run, url_of};
pub use self::stage::*;
pub use self::traffic::*;
pub use crate::harness::*;
pub use crate::resilience::scene::{Scene, patient};

/// The value of an `Option`. Without one, the test is skipped.
macro_rules! need {
    ($option:expr) => {
        match $option {
            Some(value) => value,
            None => return,
        }
    };
}
pub(crate) use need;

pub fn skip<T>(reason: &str) -> Option<T> {
    eprintln!("skipped: {reason}");
    None
}
