//! Reads which modules import which. A method that one file adds to another's type is not seen.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::iter::Peekable;
use std::path::{Path, PathBuf};

/// Names from the crate's root down, such as `["registry", "app", "App"]`.
pub type Names<'a> = Vec<&'a str>;

pub struct Source {
    /// Within `src/`.
    pub path: PathBuf,
    /// Without comments.
    pub code: String,
}

impl Source {
    fn new(path: &str, text: &str) -> Self {
        let is_code = |line: &&str| !line.trim_start().starts_with("//");
        Self {
            path: path.into(),
            code: Vec::from_iter(text.lines().filter(is_code)).join("\n"),
        }
    }

    pub fn module(&self) -> Names<'_> {
        let path = self.path.to_str().unwrap().trim_end_matches(".rs");
        path.split('/').filter(|name| *name != "mod").collect()
    }

    pub fn layer(&self) -> &str {
        self.module()[0]
    }

    /// What its code names, and what its unit tests do.
    fn imports(&self) -> [Vec<Names<'_>>; 2] {
        let module = self.module();
        let (code, tests) = match self.code.split_once("\nmod tests {") {
            Some(parts) => parts,
            None if module.ends_with(&["tests"]) => return [vec![], paths(&module, &self.code)],
            None => (self.code.as_str(), ""),
        };
        let inner = [&module[..], &["tests"]].concat();
        [paths(&module, code), paths(&inner, tests)]
    }

    /// The children of `parent` that it names directly, in its code or its tests.
    pub fn imports_in(&self, parent: &[&str]) -> Names<'_> {
        let child = |path: &Names<'_>| path.starts_with(parent) && path.len() > parent.len();
        let paths = self.imports().concat().into_iter().filter(child);
        paths.map(|path| path[parent.len()]).collect()
    }
}

pub fn sources() -> Vec<Source> {
    fn walk(folder: &Path, found: &mut Vec<PathBuf>) {
        for path in fs::read_dir(folder)
            .unwrap()
            .map(|entry| entry.unwrap().path())
        {
            if path.is_dir() {
                walk(&path, found);
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                found.push(path);
            }
        }
    }
    let (root, mut paths) = (
        Path::new(env!("CARGO_MANIFEST_DIR")).join("src"),
        Vec::new(),
    );
    walk(&root, &mut paths);
    let source = |path: PathBuf| {
        let text = fs::read_to_string(&path).unwrap();
        Source::new(path.strip_prefix(&root).unwrap().to_str().unwrap(), &text)
    };
    let sources = paths.into_iter().map(source);
    sources
        .filter(|source| !["lib", "main"].contains(&source.layer()))
        .collect()
}

/// Every path that follows `use`, or that starts with `crate`, `super` or `self`.
fn paths<'a>(module: &[&'a str], code: &'a str) -> Vec<Names<'a>> {
    fn read_tree<'a>(
        tokens: &mut Peekable<impl Iterator<Item = &'a str>>,
        mut path: Names<'a>,
    ) -> Vec<Names<'a>> {
        while let Some(token) = tokens.next() {
            match token {
                "crate" => path.clear(),
                "super" => drop(path.pop()),
                "self" => {}
                "{" => {
                    let mut group = Vec::new();
                    while tokens.peek().is_some() && tokens.next_if_eq(&"}").is_none() {
                        group.extend(read_tree(tokens, path.clone()));
                        while tokens.next_if(|next| !",}".contains(next)).is_some() {}
                        tokens.next_if_eq(&",");
                    }
                    return group;
                }
                name => path.push(name),
            }
            if tokens
                .next_if_eq(&":")
                .and_then(|_| tokens.next_if_eq(&":"))
                .is_none()
            {
                break;
            }
        }
        vec![path]
    }
    let is_mark = |c: char| !c.is_alphanumeric() && c != '_';
    let tokens = code.split_inclusive(is_mark).flat_map(|piece| {
        <[&str; 2]>::from(piece.split_at(piece.find(is_mark).unwrap_or(piece.len())))
    });
    let mut tokens = tokens.filter(|token| !token.trim().is_empty()).peekable();
    let mut found = Vec::new();
    while let Some(token) = tokens.peek() {
        if ["crate", "super", "self"].contains(token) || tokens.next() == Some("use") {
            found.extend(read_tree(&mut tokens, module.to_vec()));
        }
    }
    found
}

/// The modules that lead back to themselves through their siblings. A name that a folder's `mod.rs`
/// takes from one child counts as that child's. What `mod.rs` defines is open to all of them.
pub fn modules_in_circles(sources: &[Source]) -> Vec<String> {
    let imports = BTreeMap::from_iter(sources.iter().map(|source| {
        let [in_code, _] = source.imports();
        (source.module(), in_code)
    }));
    let mut edges = BTreeMap::<&[&str], BTreeSet<&[&str]>>::new();
    for (module, paths) in &imports {
        for path in paths {
            let depth = module.iter().zip(path).take_while(|(a, b)| a == b).count();
            let (Some(from), Some(name)) = (module.get(..=depth), path.get(depth)) else {
                continue;
            };
            let folder = &module[..depth];
            let is_meant = |other: &&Names| {
                let last = other[other.len() - 1];
                other.starts_with(folder) && (last == *name || last == "*" || *name == "*")
            };
            let handed_on = imports.get(folder).into_iter().flatten();
            let handed_on = handed_on
                .filter(|other| other.len() > depth + 1)
                .filter(is_meant);
            let siblings = handed_on.chain([path]).map(|path| &path[..=depth]);
            let siblings = siblings.filter(|to| *to != from && imports.contains_key(*to));
            edges.entry(from).or_default().extend(siblings);
        }
    }
    let leads_back = |start: &&&[&str]| {
        let (mut seen, mut due) = (BTreeSet::new(), vec![**start]);
        while let Some(module) = due.pop() {
            let next = edges.get(module).into_iter().flatten().copied();
            due.extend(next.filter(|next| seen.insert(*next)));
        }
        seen.contains(**start)
    };
    let found = edges.keys().filter(leads_back);
    found.map(|module| module.join("::")).collect()
}

#[test]
fn imports_are_found_in_each_spelling() {
    let code = "use crate::api::x; use crate::{audit,\n sei::{A as B, c::*,}};
        use keys::Key; super::super::cli::run(); super::id\nmod tests { use super::x; }";
    let source = Source::new("auth/jwt.rs", code);
    let [code, tests] = source
        .imports()
        .map(|paths| Vec::from_iter(paths.iter().map(|path| path.join("/"))).join(" "));
    assert_eq!(
        code,
        "api/x audit sei/A sei/c/* auth/jwt/keys/Key cli/run auth/id"
    );
    assert_eq!(tests, "auth/jwt/x");
}

#[test]
fn circles_are_found_through_folders_and_re_exports() {
    let circles = |last| {
        modules_in_circles(&[
            Source::new("a/mod.rs", "pub use self::b::B; pub use c::C;"),
            Source::new("a/b.rs", "use super::{C, Own};"),
            Source::new("a/c/mod.rs", ""),
            Source::new("a/c/deep.rs", "crate::a::d::run()"),
            Source::new("a/d.rs", last),
        ])
    };
    for closing in ["use super::b::B;", "use crate::a::B;", "use super::*;"] {
        assert_eq!(circles(closing), ["a::b", "a::c", "a::d"], "{closing}");
    }
    for open in [
        "use super::Own;",
        "use std::fmt;\nmod tests { use crate::a::B; }",
    ] {
        assert_eq!(circles(open), [""; 0], "{open}");
    }
}
