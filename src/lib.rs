//! Keeps SEI API credentials in one place and hands OAuth tokens to the services that need them.
//!
//! This crate is a program. Its interface is its command line and its HTTP API; [`run`] is the
//! only item meant for use from Rust.

// Each module imports only from those below it, and a test holds it to that.
mod cli;

mod api;

mod listener;

mod broker;

mod auth;

mod usage;

mod pki;
mod registry;

mod audit;

mod apply;

mod client;

mod manifest;

mod probe;

mod app_settings;

mod sei;

mod crypto;

mod sandbox;

mod local;

mod capacity;
mod config;
mod database;
mod metrics;
mod rate_limiter;
mod telemetry;
mod tls;

mod clock;
mod fair_semaphore;
mod field;
mod id;
mod name;
mod secret;
mod text;

pub use cli::run;

/// Every property test's settings: each run tries the same cases, and writes no file.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        cases,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}

// For the files that the unit tests share with the end-to-end ones.
#[cfg(test)]
extern crate self as sei_token_broker;

/// What the tests and benchmarks need. Not a stable interface.
#[doc(hidden)]
pub mod internal {
    pub use crate::cli::Server;
    pub use crate::clock::Clock;

    pub mod local {
        pub use crate::local::*;
    }

    pub mod sandbox {
        pub use crate::sandbox::*;
    }
}
