//! Writes a manifest as YAML that means the same to a reader of any YAML version.

use serde_json::Value;

use super::fields::DOCUMENT;
use super::shape::{Object, Shape};
use crate::text::acts_on_terminal;

/// What YAML 1.1 takes for a boolean or for null, in some letter case.
const KEYWORDS: [&str; 9] = ["y", "n", "yes", "no", "on", "off", "true", "false", "null"];

pub(crate) fn to_yaml(document: &Value) -> String {
    block(document, Some(&Shape::Record(DOCUMENT))).join("\n")
}

/// Known fields come in the order of their table.
fn map(entries: &Object, shape: Option<&Shape>) -> Vec<String> {
    let fields = match shape {
        Some(Shape::Record(fields)) => *fields,
        _ => &[],
    };
    let position = |name: &str| fields.iter().position(|field| field.name == name);
    let mut entries = Vec::from_iter(entries);
    entries.sort_by_key(|(name, _)| position(name));
    let mut lines = Vec::new();
    for (name, value) in entries {
        let shape = position(name).map(|position| &fields[position].shape);
        match inline(value) {
            Some(value) => lines.push(format!("{}: {value}", scalar(name))),
            None => {
                lines.push(format!("{}:", scalar(name)));
                lines.extend(block(value, shape).iter().map(|line| format!("  {line}")));
            }
        }
    }
    lines
}

fn block(value: &Value, shape: Option<&Shape>) -> Vec<String> {
    let item_shape = match shape {
        Some(Shape::Set(item)) => Some(*item),
        _ => None,
    };
    let item = |item| {
        let marks = std::iter::once("- ").chain(std::iter::repeat("  "));
        (marks.zip(block(item, item_shape))).map(|(mark, line)| format!("{mark}{line}"))
    };
    match value {
        Value::Object(entries) if !entries.is_empty() => map(entries, shape),
        Value::Array(items) if !items.is_empty() => items.iter().flat_map(item).collect(),
        _ => Vec::from_iter(inline(value)),
    }
}

/// Scalars, lists of them, and references.
fn inline(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(scalar(text)),
        Value::Array(items) => {
            let items = items.iter().map(|item| item.as_str().map(scalar));
            Some(format!(
                "[{}]",
                items.collect::<Option<Vec<_>>>()?.join(", ")
            ))
        }
        Value::Object(entries) => match Vec::from_iter(entries)[..] {
            [] => Some("{}".into()),
            [(name, Value::String(text))] if name == "env" || name == "file" => {
                Some(format!("{{{name}: {}}}", scalar(text)))
            }
            _ => None,
        },
        Value::Null | Value::Bool(_) | Value::Number(_) => Some(value.to_string()),
    }
}

fn scalar(text: &str) -> String {
    let is_plain = text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '/')
        && (text.bytes()).all(|byte| byte.is_ascii_alphanumeric() || b"._-/".contains(&byte))
        && !KEYWORDS.iter().any(|word| text.eq_ignore_ascii_case(word));
    let escape = |c: char| match c {
        '"' | '\\' | '\n' => c.escape_default().to_string(),
        _ if acts_on_terminal(c) || matches!(c, '\u{feff}' | '\u{fffe}' | '\u{ffff}') => {
            format!("\\u{:04x}", u32::from(c))
        }
        _ => c.to_string(),
    };
    match is_plain {
        true => text.into(),
        false => format!("\"{}\"", String::from_iter(text.chars().map(escape))),
    }
}
