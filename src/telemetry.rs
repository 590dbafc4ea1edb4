//! Logs: one JSON object a line on standard error, or plain text on a terminal.

use std::io::{IsTerminal, stderr};

use parking_lot::Mutex;
use tracing::Metadata;
use tracing_subscriber::filter::{LevelFilter, Targets, filter_fn};
use tracing_subscriber::prelude::*;

pub(crate) fn init(level: LevelFilter) -> anyhow::Result<()> {
    // Libraries' detailed output can hold what they send and receive, which includes secrets.
    let filter = Targets::new()
        .with_default(level.min(LevelFilter::WARN))
        // Repeats at each retry what the link to Redis logs once.
        .with_target("redis", LevelFilter::OFF)
        .with_target(env!("CARGO_CRATE_NAME"), level);
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(stderr)
        .log_internal_errors(false);
    let lines = if stderr().is_terminal() {
        lines.with_target(false).boxed()
    } else {
        lines
            .json()
            .flatten_event(true)
            .with_span_list(false)
            .boxed()
    };
    Ok(tracing_subscriber::registry()
        .with(filter)
        .with(filter_fn(|event| !quotes_a_password(event)).with_max_level_hint(level))
        .with(lines)
        .try_init()?)
}

/// sqlx warns of a line in `.pgpass` that it cannot read, and gives all of it.
fn quotes_a_password(event: &Metadata) -> bool {
    event.target().starts_with("sqlx") && event.fields().field("line").is_some()
}

/// The cause of a failure that repeats, so that each change is logged and no repeat is.
#[derive(Default)]
pub(crate) struct Incident(Mutex<Option<String>>);

impl Incident {
    /// Whether this is news: the first failure, or one with another cause than the last.
    pub fn is_news(&self, cause: &str) -> bool {
        self.0.lock().replace(cause.into()).as_deref() != Some(cause)
    }

    pub fn cause(&self) -> Option<String> {
        self.0.lock().clone()
    }

    pub fn is_open(&self) -> bool {
        self.0.lock().is_some()
    }

    /// Whether there was one to end.
    pub fn end(&self) -> bool {
        self.0.lock().take().is_some()
    }
}
