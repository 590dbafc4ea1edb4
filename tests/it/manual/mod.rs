//! The manual: its guides are followed, its reference is held to the code, and its links lead somewhere.

mod guides;
mod links;
mod reference;

use std::fs;
use std::path::{Path, PathBuf};

use crate::harness::*;

/// What can be read in about an hour.
const MOST_WORDS: usize = 17_500;

pub struct Page {
    pub path: PathBuf,
    pub text: String,
}

impl Page {
    /// `path` is relative to the repository.
    pub fn at(path: impl AsRef<Path>) -> Self {
        let path = in_repository("").join(path);
        let text = fs::read_to_string(&path).unwrap();
        Self { path, text }
    }

    pub fn reference(topic: &str) -> Self {
        Self::at(format!("docs/{topic}.md"))
    }

    pub fn all() -> Vec<Self> {
        let files = files_under(&in_repository("docs")).into_iter();
        let pages = files.filter(|path| path.extension().is_some_and(|end| end == "md"));
        pages.chain(["README.md".into()]).map(Self::at).collect()
    }

    /// Its fenced blocks, each as its language and its text.
    pub fn blocks(&self) -> impl Iterator<Item = (&str, &str)> {
        let blocks = self.text.split("```").skip(1).step_by(2);
        blocks.map(|block| block.split_once('\n').unwrap())
    }

    /// All but those blocks.
    pub fn prose(&self) -> String {
        self.text.split("```").step_by(2).collect()
    }
}

/// What stands between backticks.
pub fn spans(prose: &str) -> impl Iterator<Item = &str> {
    prose.split('`').skip(1).step_by(2)
}

fn files_under(path: &Path) -> Vec<PathBuf> {
    if path.is_file() {
        return vec![path.to_owned()];
    }
    let entries = fs::read_dir(path).unwrap();
    entries
        .map(|entry| entry.unwrap().path())
        .filter(|path| !path.ends_with("node_modules"))
        .flat_map(|path| files_under(&path))
        .collect()
}

#[test]
fn the_manual_keeps_to_its_budget_of_words() {
    let pages = Page::all();
    let words = pages.iter().flat_map(|page| page.text.split_whitespace());
    let words = words.count();
    assert!(
        words <= MOST_WORDS,
        "it has {words}: move detail to --help or to the API's description"
    );
}
