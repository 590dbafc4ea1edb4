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

/// Panics if a parser breaks one of its promises on this input, and says whether it accepted it.
#[cfg(any(test, fuzzing))]
pub type FuzzTarget = fn(&[u8]) -> bool;

/// What `scripts/fuzz` runs, each by the name of its folder in `fuzz/seeds`.
#[cfg(any(test, fuzzing))]
pub const FUZZ_TARGETS: [(&str, FuzzTarget); 5] = [
    ("answers", sei::fuzz_answer),
    ("certificates", sei::fuzz_certificate),
    ("json", api::fuzz_json),
    ("manifests", manifest::fuzz_manifest),
    ("paths", api::fuzz_path),
];

/// A seed that is refused by mistake would keep the fuzzer at its parser's first check.
#[test]
fn every_fuzz_seed_is_accepted_unless_its_name_says_refused() {
    for (name, target) in FUZZ_TARGETS {
        let folder = format!("{}/fuzz/seeds/{name}", env!("CARGO_MANIFEST_DIR"));
        for seed in std::fs::read_dir(folder).unwrap().map(Result::unwrap) {
            let is_refused = seed.file_name().to_string_lossy().starts_with("refused");
            let is_accepted = target(&std::fs::read(seed.path()).unwrap());
            assert_eq!(is_accepted, !is_refused, "{:?}", seed.path());
        }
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
