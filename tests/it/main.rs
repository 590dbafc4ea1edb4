//! The integration tests, in one binary so that they link once and share one Postgres.

#![allow(
    clippy::expect_used,
    clippy::panic,
    clippy::unwrap_used,
    reason = "tests fail this way"
)]

mod harness;

mod basics;
mod keys;
mod layout;
mod local;
mod monitoring;
mod postgres;
mod resilience;
mod sandbox;
mod security;
mod smoke;
mod ways_in;
