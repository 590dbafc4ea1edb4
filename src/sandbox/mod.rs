//! A simulator of SEI's gateway, for the laptops and CI machines that SEI's allow-list shuts out.
//!
//! It keeps SEI's quirks and both limits on a token's life, fails on demand, and counts what it
//! is asked. It shares no code with the broker's SEI client, so the two cannot share a mistake.

mod behaviour;
mod business;
mod control;
mod counters;
mod directory;
mod exchange;
mod fault;
mod gateway;
mod grant;
mod handle;
mod ledger;
mod oauth2;
mod refusal;
mod request;
mod server;
mod tls;
mod token_endpoint;

pub use behaviour::{Behaviour, RevocationKills, SecondMint, TokenPlace};
pub use counters::Counters;
pub use fault::{Fault, Rule};
pub use handle::Sandbox;
pub use ledger::Limits;
pub use refusal::Refusal;
pub use request::Grant;
pub use server::Options;
pub use tls::Tls;

/// The AppKey of the app that every sandbox starts with.
pub const DEMO_APP_KEY: &str = "sandbox-app-key";
/// That app's AppSecret.
pub const DEMO_APP_SECRET: &str = "sandbox-app-secret";
/// The service account that every sandbox starts with.
pub const DEMO_USERNAME: &str = "svc-sandbox";
/// That account's password.
pub const DEMO_PASSWORD: &str = "sandbox-password";
