//! Logs: one JSON object a line on standard error, or plain text on a terminal.

use std::io::{IsTerminal, stderr};

use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

pub(crate) fn init(level: LevelFilter) -> anyhow::Result<()> {
    // Libraries' detailed output can hold what they send and receive, which includes secrets.
    let filter = Targets::new()
        .with_default(level.min(LevelFilter::WARN))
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
        .with(lines)
        .try_init()?)
}
