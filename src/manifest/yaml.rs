//! Parses YAML, and so JSON, into a tree in which every scalar is still the text that was typed.
//! What a scalar means is for its field to say, so `no`, `007` and `1e3` are never guessed at.

use std::path::Path;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use granit_parser::{ErrorKind, Event, Parser, ScalarStyle, ScanError, StrInput, Tag};

use super::mistake::{Checked, Mistakes};
use crate::text::is_unprintable;

const MAX_DEPTH: usize = 16;
/// Bounds the memory that a file takes once its aliases are written out.
const MAX_WEIGHT: usize = 64 << 20;
const NODE_WEIGHT: usize = 64;

/// Has no `Debug`, since it may hold secrets.
pub(super) struct Node {
    pub line: usize,
    pub content: Content,
}

pub(super) enum Content {
    /// Without quotes. Only such a scalar can be null.
    Plain(String),
    Quoted(String),
    List(Vec<Arc<Node>>),
    Map(Vec<Entry>),
}

#[derive(Clone)]
pub(super) struct Entry {
    pub key: String,
    pub line: usize,
    pub value: Arc<Node>,
}

impl Node {
    pub fn is_null(&self) -> bool {
        matches!(&self.content, Content::Plain(text) if ["", "~", "null", "Null", "NULL"].contains(&&**text))
    }
}

/// The documents that are not empty.
pub(super) fn parse(text: &str, file: &Path) -> Checked<Vec<Arc<Node>>> {
    if let Some(position) = text.find(is_unprintable) {
        let line = text[..position].matches('\n').count() + 1;
        return Err(Mistakes::on_line(file, line, "has a control character"));
    }
    let mut builder = Builder {
        events: Parser::new_from_str(text),
        file,
        line: 1,
        anchors: HashMap::default(),
        weight: 0,
        deepest: 0,
    };
    let mut documents = Vec::new();
    while let Some(document) = builder.node(0)? {
        documents.extend(Some(document).filter(|document| !document.is_null()));
    }
    Ok(documents)
}

struct Builder<'a> {
    events: Parser<'a, StrInput<'a>>,
    file: &'a Path,
    line: usize,
    anchors: HashMap<usize, Anchored>,
    weight: usize,
    deepest: usize,
}

#[derive(Clone)]
struct Anchored {
    node: Arc<Node>,
    weight: usize,
    height: usize,
}

impl Builder<'_> {
    /// `None` at the end of a list, of a map or of the file.
    fn node(&mut self, depth: usize) -> Checked<Option<Arc<Node>>> {
        let event = loop {
            let Some(next) = self.events.next() else {
                return Ok(None);
            };
            let (event, span) = next.map_err(|error| self.malformed(&error))?;
            self.line = span.start.line();
            if event.is_node()
                || matches!(event, Event::SequenceEnd { .. } | Event::MappingEnd { .. })
            {
                break event;
            }
        };
        let is_known = |tag: &Tag| tag.is_yaml_core_schema_tag("str");
        if !event.tag().is_none_or(is_known) {
            return Err(self.mistake("has a YAML tag; put a value that starts with `!` in quotes"));
        }
        let (line, weight, deepest) = (self.line, self.weight, self.deepest);
        self.deepest = 0;
        self.grow(NODE_WEIGHT, depth)?;
        let anchor = event.anchor_id();
        let content = match event {
            Event::Scalar {
                value, style, tag, ..
            } => {
                self.grow(value.len(), depth)?;
                match (style, tag) {
                    (ScalarStyle::Plain { .. }, None) => Content::Plain(value.into()),
                    _ => Content::Quoted(value.into()),
                }
            }
            Event::SequenceStart { .. } => {
                let items = std::iter::from_fn(|| self.node(depth + 1).transpose());
                Content::List(items.collect::<Checked<_>>()?)
            }
            Event::MappingStart { .. } => Content::Map(self.entries(depth + 1)?),
            other => {
                self.deepest = deepest;
                return other.alias_id().map(|id| self.alias(id, depth)).transpose();
            }
        };
        let node = Arc::new(Node { line, content });
        let anchored = Anchored {
            node: node.clone(),
            weight: self.weight - weight,
            height: self.deepest - depth,
        };
        self.anchors.extend(anchor.map(|id| (id, anchored)));
        self.deepest = self.deepest.max(deepest);
        Ok(Some(node))
    }

    fn alias(&mut self, id: usize, depth: usize) -> Checked<Arc<Node>> {
        let anchored = self.anchors.get(&id).cloned();
        let anchored = anchored.ok_or_else(|| self.mistake("has an alias inside its anchor"))?;
        self.grow(anchored.weight, depth + anchored.height)?;
        Ok(anchored.node)
    }

    /// A map's own entries win over those that `<<` merges in, and earlier merges over later.
    fn entries(&mut self, depth: usize) -> Checked<Vec<Entry>> {
        let (mut entries, mut merged) = (Vec::new(), Vec::new());
        while let Some((key, value)) = self.pair(depth)? {
            match (&key.content, &value.content) {
                (Content::Plain(key), Content::List(maps)) if key == "<<" => {
                    merged.extend(maps.iter().cloned());
                }
                (Content::Plain(key), _) if key == "<<" => merged.push(value),
                (Content::Plain(text) | Content::Quoted(text), _) => entries.push(Entry {
                    key: text.clone(),
                    line: key.line,
                    value,
                }),
                _ => return Err(self.mistake("has a list or a map as the name of a field")),
            }
        }
        let mut taken: HashSet<_> = entries.iter().map(|entry| entry.key.clone()).collect();
        for map in merged {
            let Content::Map(more) = &map.content else {
                return Err(self.mistake("has a `<<` that merges what is not a map"));
            };
            let new = more.iter().filter(|entry| taken.insert(entry.key.clone()));
            entries.extend(new.cloned());
        }
        Ok(entries)
    }

    fn pair(&mut self, depth: usize) -> Checked<Option<(Arc<Node>, Arc<Node>)>> {
        match self.node(depth)? {
            Some(key) => Ok(Some(key).zip(self.node(depth)?)),
            None => Ok(None),
        }
    }

    fn grow(&mut self, weight: usize, depth: usize) -> Checked<()> {
        self.weight += weight;
        self.deepest = self.deepest.max(depth);
        if depth > MAX_DEPTH {
            Err(self.mistake(&format!("is nested more than {MAX_DEPTH} deep")))
        } else if self.weight > MAX_WEIGHT {
            Err(self.mistake("holds too much, once its aliases are written out"))
        } else {
            Ok(())
        }
    }

    fn malformed(&self, error: &ScanError) -> Mistakes {
        // The one message of the parser's that would repeat a character of a value.
        let cause = match error.kind() {
            ErrorKind::UnexpectedCharacter { .. } => "no value starts so without quotes".into(),
            _ => error.info(),
        };
        let reason = format_args!("is not valid YAML or JSON: {cause}");
        Mistakes::on_line(self.file, error.marker().line(), reason)
    }

    fn mistake(&self, reason: &str) -> Mistakes {
        Mistakes::on_line(self.file, self.line, reason)
    }
}
