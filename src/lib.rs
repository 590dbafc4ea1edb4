//! Keeps SEI API credentials in one place and hands OAuth tokens to the services that need them.

mod clock;
mod local;
mod sandbox;
mod secret;
mod sei;

/// What the tests and benchmarks need. Not a stable interface.
#[doc(hidden)]
pub mod internal {
    pub use crate::clock::Clock;

    pub mod local {
        pub use crate::local::*;
    }

    pub mod sandbox {
        pub use crate::sandbox::*;
    }
}
