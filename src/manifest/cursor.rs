//! A value in a file, which knows its place there.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::HashSet;

use super::file::read_text;
use super::mistake::{Checked, Mistakes, all};
use super::yaml::{self, Content, Entry, Node};

#[derive(Clone)]
pub(crate) struct Cursor {
    node: Arc<Node>,
    file: Arc<Path>,
    line: usize,
    /// Such as `apps[0].credentials`.
    field: String,
}

impl Cursor {
    pub(super) fn documents(path: &Path) -> Checked<Vec<Self>> {
        let text = read_text(path).map_err(|error| Mistakes::in_file(path, error))?;
        Self::parse(text.expose(), path)
    }

    pub(super) fn parse(text: &str, path: &Path) -> Checked<Vec<Self>> {
        let top = |node: Arc<Node>| Self {
            line: node.line,
            node,
            file: path.into(),
            field: String::new(),
        };
        Ok(yaml::parse(text, path)?.into_iter().map(top).collect())
    }

    pub fn mistake(&self, reason: impl fmt::Display) -> Mistakes {
        let reason = match &*self.field {
            "" => format!("the file {reason}"),
            field => format!("`{field}` {reason}"),
        };
        Mistakes::on_line(&self.file, self.line, reason)
    }

    pub fn ensure(&self, holds: bool, otherwise: impl fmt::Display) -> Checked<()> {
        holds.then_some(()).ok_or_else(|| self.mistake(otherwise))
    }

    /// As `file:line`.
    pub fn place(&self) -> String {
        format!("{}:{}", self.file.display(), self.line)
    }

    /// A path that is relative to this file.
    pub(super) fn beside(&self, path: &str) -> PathBuf {
        // From `.`, so that no reference can mean standard input.
        let folder = self.file.parent().filter(|folder| *folder != Path::new(""));
        folder.unwrap_or(Path::new(".")).join(path)
    }

    pub(super) fn content(&self) -> &Content {
        &self.node.content
    }

    pub(super) fn is_null(&self) -> bool {
        self.node.is_null()
    }

    /// Null by having no text at all, as when a template's variable was empty. The parser spells that `~`.
    pub(super) fn is_blank(&self) -> bool {
        matches!(self.content(), Content::Plain(text) if text == "~")
    }

    pub(super) fn text(&self) -> Checked<&str> {
        match self.content() {
            _ if self.is_null() => Err(self.mistake("has no value; as text, `null` needs quotes")),
            Content::Plain(text) | Content::Quoted(text) => Ok(text),
            _ => Err(self.mistake("must be one value, not a list or a map")),
        }
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.entry(name).is_some()
    }

    /// A field of this map. One that is missing is null, on the map's own line.
    pub fn field(&self, name: &str) -> Self {
        match self.entry(name) {
            Some(entry) => self.child(name, entry.line, entry.value.clone()),
            None => {
                let (line, content) = (self.line, Content::Plain(String::new()));
                self.child(name, line, Arc::new(Node { line, content }))
            }
        }
    }

    /// Null is an empty list.
    pub fn items(&self) -> Checked<Vec<Self>> {
        let item = |(position, node): (usize, &Arc<Node>)| Self {
            node: node.clone(),
            file: self.file.clone(),
            line: node.line,
            field: format!("{}[{position}]", self.field),
        };
        match self.content() {
            Content::List(items) => Ok(items.iter().enumerate().map(item).collect()),
            _ if self.is_null() => Ok(Vec::new()),
            _ => Err(self.mistake("must be a list")),
        }
    }

    /// The values in a list or a map.
    pub(super) fn children(&self) -> Vec<Self> {
        let value = |entry: &Entry| self.child(shown(entry), entry.line, entry.value.clone());
        match self.content() {
            Content::Map(entries) => entries.iter().map(value).collect(),
            _ => self.items().unwrap_or_default(),
        }
    }

    /// The entries of a map whose names are the user's own.
    pub(super) fn entries(&self) -> Checked<Vec<(&str, Self)>> {
        let Content::Map(entries) = self.content() else {
            return Err(self.mistake("must be a map of `name: value`"));
        };
        let mut seen = HashSet::default();
        all(entries.iter().map(|entry| {
            let value = self.child(shown(entry), entry.line, entry.value.clone());
            value.ensure(seen.insert(&entry.key), "is given twice")?;
            Ok((entry.key.as_str(), value))
        }))
    }

    /// Checks that this is a map of known fields. As in the API, their letter case is ignored.
    pub(super) fn expect_fields(&self, known: &[&str]) -> Checked<()> {
        let mut seen = HashSet::default();
        let outcomes = self.entries()?.into_iter().map(|(key, value)| {
            match known.iter().find(|name| is_spelling(key, name)) {
                Some(name) => value.ensure(seen.insert(name), "is given twice"),
                // For editors, and for anchors that the rest of the file shares.
                None if self.field.is_empty() && (key == "$schema" || key.starts_with("x-")) => {
                    Ok(())
                }
                None => Err(value.mistake(format_args!(
                    "is not a field here; the fields are {}",
                    known.join(", ")
                ))),
            }
        });
        all(outcomes).map(drop)
    }

    fn entry(&self, name: &str) -> Option<&Entry> {
        match self.content() {
            Content::Map(entries) => entries.iter().find(|entry| is_spelling(&entry.key, name)),
            _ => None,
        }
    }

    fn child(&self, name: &str, line: usize, node: Arc<Node>) -> Self {
        let dot = if self.field.is_empty() { "" } else { "." };
        Self {
            node,
            file: self.file.clone(),
            line,
            field: format!("{}{dot}{name}", self.field),
        }
    }
}

pub(super) fn is_spelling(given: &str, word: &str) -> bool {
    given.trim().eq_ignore_ascii_case(word)
}

/// A name that could be part of a secret is left out, such as the `def` of `{password: abc,def}`.
fn shown(entry: &Entry) -> &str {
    let is_wordlike = entry.key.len() <= 24
        && (entry.key.bytes()).all(|byte| byte.is_ascii_alphabetic() || b"_-".contains(&byte));
    match is_wordlike && !entry.value.is_null() {
        true => &entry.key,
        false => "…",
    }
}
