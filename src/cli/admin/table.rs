//! JSON as lines of text. Every value passes through [`cell`], which makes it safe to print.

use chrono::{DateTime, SecondsFormat, Utc};
use serde_json::Value;

use crate::text::printable;

const NOTHING: &str = "-";

/// A heading, and the path of its field. A path that crosses a list gives a list. Of several
/// paths with `|` between them, the first that has a value counts.
pub(super) struct Column(pub &'static str, pub &'static str);

impl Column {
    pub fn of(&self, item: &Value) -> String {
        let mut values = self.1.split('|').map(|path| at(item, path));
        let value = values.find(|value| !value.is_null()).unwrap_or_default();
        match value.as_str().map(str::parse::<DateTime<Utc>>) {
            Some(Ok(time)) if self.1.ends_with("at") => {
                time.to_rfc3339_opts(SecondsFormat::Secs, true)
            }
            _ => cell(&value),
        }
    }
}

fn at(value: &Value, path: &str) -> Value {
    match (value, path.split_once('.')) {
        (Value::Array(list), _) => list.iter().map(|one| at(one, path)).collect(),
        (_, Some((field, rest))) => at(&value[field], rest),
        (_, None) => value[path].clone(),
    }
}

/// Any value, on one line and never empty.
pub(super) fn cell(value: &Value) -> String {
    let nested = |value: &Value| match value {
        Value::Object(_) => format!("{{{}}}", cell(value)),
        Value::Array(list) if list.len() > 1 => format!("[{}]", cell(value)),
        _ => cell(value),
    };
    let text = match value {
        Value::Null => String::new(),
        Value::String(text) => printable(text),
        Value::Array(list) => list.iter().map(nested).collect::<Vec<_>>().join(", "),
        Value::Object(fields) => {
            let fields = fields.iter().filter(|(_, value)| !value.is_null());
            let pairs =
                fields.map(|(name, value)| format!("{}={}", printable(name), nested(value)));
            pairs.collect::<Vec<_>>().join(" ")
        }
        Value::Bool(_) | Value::Number(_) => value.to_string(),
    };
    if text.is_empty() {
        NOTHING.into()
    } else {
        text
    }
}

/// A row for each field, named by its path, and for each object in a list.
pub(super) fn fields(path: &str, value: &Value) -> Vec<Vec<String>> {
    let row = |value| vec![printable(path), cell(value)];
    match value {
        Value::Object(object) if !object.is_empty() => {
            let mut object: Vec<_> = object.iter().collect();
            object.sort_by_key(|(name, _)| !matches!(name.as_str(), "name" | "id"));
            let dot = if path.is_empty() { "" } else { "." };
            let rows = |(name, value)| fields(&format!("{path}{dot}{name}"), value);
            object.into_iter().flat_map(rows).collect()
        }
        Value::Array(list) if list.iter().any(Value::is_object) => list.iter().map(row).collect(),
        _ => vec![row(value)],
    }
}

/// Pads every column but the last, which is thus the place for free text.
pub(super) fn aligned(rows: &[Vec<String>]) -> impl Iterator<Item = String> {
    let mut widths = vec![0; rows.first().map_or(0, |row| row.len() - 1)];
    for row in rows {
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.chars().count().max(*width);
        }
    }
    rows.iter().map(move |row| {
        let padding = widths.iter().map(|width| width + 2).chain([0]);
        let padded = |(cell, width): (&String, usize)| {
            cell.clone() + &" ".repeat(width.saturating_sub(cell.chars().count()))
        };
        row.iter().zip(padding).map(padded).collect()
    })
}
