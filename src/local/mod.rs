//! Private Postgres and Redis processes, for `dev` and the tests.
//!
//! Each listens on loopback only, behind a random password that never appears on a command line.
//! None outlives the process that started it, however that process ends. Starting and dropping
//! block the thread, for about a second when a database is first made.

mod child;
mod folder;
mod postgres;
mod process;
mod programs;
mod redis;
mod user;

pub use folder::Folder;
pub use postgres::Postgres;
pub use process::{Process, Unprivileged};
pub use redis::Redis;
