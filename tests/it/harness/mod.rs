//! Everything that a test needs around it, private to that test and gone after it.
//!
//! ```ignore
//! let world = World::builder().replicas(2).start().await;
//! let (app, caller) = world.app_and_caller().await;
//! let token = caller.token(&app).await;
//!
//! world.replica(1).redis.cut();
//! caller.on(world.replica(1)).get("/tokens/investors").await.expect(200);
//! world.clock.advance(minutes(25));
//! eventually("a successor is minted", async || app.counters().mints == 2).await;
//! ```
//!
//! `BROKER_TEST_BACKEND=local|containers` chooses where Postgres and Redis come from, and
//! `RUST_LOG=debug` shows what the replicas log.

#![allow(
    dead_code,
    unused_imports,
    reason = "a toolbox: no test uses all of it"
)]

mod backend;
mod binary;
mod client;
mod database;
mod fixtures;
mod reaper;
mod relay;
mod replica;
mod tunnel;
mod wait;
mod world;

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

pub use sei_token_broker::internal::Clock;
pub use sei_token_broker::internal::sandbox::{
    Behaviour, Fault, Grant, Limits, Refusal, RevocationKills, Rule, SecondMint, Tls, TokenPlace,
};
pub use serde_json::{Value, json};
use tokio::runtime::Runtime;

pub use self::binary::Binary;
pub use self::client::{Answer, Client, Sendable};
pub use self::database::cheap_verifier;
pub use self::fixtures::{App, Credentials, Tenant};
pub use self::relay::Relay;
pub use self::replica::Replica;
pub use self::tunnel::Tunnel;
pub use self::wait::{eventually, eventually_some, minutes, seconds};
pub use self::world::{ADMIN_KEY, Builder, MASTER_KEY, World};

/// Runs what must keep going while a test's own thread is blocked, or after its runtime has ended.
pub static BACKGROUND: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());

#[track_caller]
pub fn assert_says(text: &str, phrase: &str) {
    assert!(text.contains(phrase), "expected {phrase:?} in: {text}");
}

pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}
