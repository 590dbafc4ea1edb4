//! Standard output, in the form that its reader wants.

use std::fmt::Write;
use std::io::{IsTerminal, stdout};

use anyhow::ensure;
use serde_json::Value;

use super::table::{self, Column};
use crate::cli::{note, say};
use crate::client::Request;
use crate::text::acts_on_terminal;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Output {
    /// Aligned columns under headings, for a terminal.
    Table,
    /// The same columns with tabs between them and no headings, for `cut` and `while read`.
    Tabs,
    Json,
}

impl Output {
    pub fn new(json: bool) -> Self {
        match json {
            true => Self::Json,
            false if stdout().is_terminal() => Self::Table,
            false => Self::Tabs,
        }
    }

    /// Prints the value if JSON is wanted, and otherwise leaves the printing to `text`.
    pub fn json_or(
        self,
        value: &Value,
        text: impl FnOnce() -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        match self {
            Self::Json => say(escaped(&format!("{value:#}"))),
            Self::Table | Self::Tabs => text(),
        }
    }

    pub fn record(self, record: &Value) -> anyhow::Result<()> {
        self.json_or(record, || match table::fields("", record) {
            rows if self == Self::Table => table::aligned(&rows).try_for_each(say),
            rows => rows.iter().try_for_each(|row| say(row.join("\t"))),
        })
    }

    /// Prints every page, or the first `limit` items. Only a table is held in memory, to align it.
    pub async fn list(
        self,
        request: &Request<'_>,
        columns: &[Column],
        limit: Option<usize>,
    ) -> anyhow::Result<()> {
        let mut rows = vec![columns.iter().map(|column| column.0.into()).collect()];
        // Held back until it is known whether a comma follows.
        let mut last_json = None;
        let (mut left, mut cursor) = (limit.unwrap_or(usize::MAX), None);
        loop {
            let page = request.page(cursor.as_deref(), left).await?;
            for item in &page.items {
                let row = || Vec::from_iter(columns.iter().map(|column| column.of(item)));
                match self {
                    Self::Table => rows.push(row()),
                    Self::Tabs => say(row().join("\t"))?,
                    Self::Json => match last_json.replace(json_line(item)) {
                        Some(before) => say(before + ",")?,
                        None => say("[")?,
                    },
                }
            }
            left = left.saturating_sub(page.items.len());
            let before = std::mem::replace(&mut cursor, page.next_cursor);
            if cursor.is_none() || left == 0 {
                break;
            }
            ensure!(cursor != before, "the broker gave the same page twice");
        }
        match self {
            Self::Json => say(last_json.map_or("[]".into(), |last| last + "\n]"))?,
            Self::Table if rows.len() == 1 => note("There are none."),
            Self::Table => table::aligned(&rows).try_for_each(say)?,
            Self::Tabs => {}
        }
        if self == Self::Table && cursor.is_some() {
            note("There are more; raise --limit to see them.");
        }
        Ok(())
    }
}

pub(super) fn json_line(value: &Value) -> String {
    escaped(&value.to_string())
}

/// JSON has to escape only ASCII's controls, and terminals obey others too.
fn escaped(json: &str) -> String {
    let mut safe = String::with_capacity(json.len());
    for c in json.chars() {
        if c != '\n' && acts_on_terminal(c) {
            let _ = write!(safe, "\\u{:04x}", u32::from(c));
        } else {
            safe.push(c);
        }
    }
    safe
}
