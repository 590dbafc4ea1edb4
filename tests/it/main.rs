//! The integration tests, in one binary so that they link once and share one Postgres.

#![allow(
    clippy::expect_used,
    clippy::panic,
    clippy::unwrap_used,
    reason = "tests fail this way"
)]

mod harness;

mod apply;
mod basics;
mod cli;
mod keys;
mod layout;
mod local;
mod manual;
mod monitoring;
mod postgres;
mod probe;
mod resilience;
mod sandbox;
mod security;
mod smoke;
mod ways_in;
