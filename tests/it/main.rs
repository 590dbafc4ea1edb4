//! The integration tests, in one binary so that they link once and share one Postgres.

#![allow(
    clippy::expect_used,
    clippy::panic,
    clippy::unwrap_used,
    reason = "tests fail this way"
)]

mod harness;

mod local;
mod sandbox;
mod smoke;
