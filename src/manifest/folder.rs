//! Finds the manifests among the files and folders that were given.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::cursor::Cursor;
use super::file::FileError;
use super::mistake::{Checked, Mistakes, all};
use super::reference;

const EXTENSIONS: [&str; 3] = [".yaml", ".yml", ".json"];

/// A file that another one names in `{file: …}` holds a secret or keys, whatever its extension.
pub(super) fn documents(given: &[PathBuf]) -> Checked<Vec<Cursor>> {
    let mut search = Search::default();
    all(given.iter().map(|path| search.visit(path)))?;
    let files = search.files.into_iter();
    let files: Vec<_> = files.map(|path| (Cursor::documents(&path), path)).collect();
    let mut named = BTreeSet::new();
    for document in files.iter().flat_map(|(read, _)| read).flatten() {
        add_named_files(document, &mut named);
    }
    let is_manifest = |path: &PathBuf| given.contains(path) || !named.contains(&real(path));
    let manifests = files.into_iter().filter(|(_, path)| is_manifest(path));
    let documents = all(manifests.map(|(read, _)| read))?.concat();
    match given.first() {
        Some(path) if documents.is_empty() => Err(Mistakes::in_file(path, "holds no manifest")),
        _ => Ok(documents),
    }
}

#[derive(Default)]
struct Search {
    files: Vec<PathBuf>,
    /// Links may lead to one file twice, or round in a circle.
    seen: BTreeSet<PathBuf>,
}

impl Search {
    /// Goes into every subfolder, since `--prune` would delete what an unread one declares.
    fn visit(&mut self, path: &Path) -> Checked<()> {
        if !self.seen.insert(real(path)) {
            return Ok(());
        }
        if !path.is_dir() {
            self.files.push(path.into());
            return Ok(());
        }
        let entries = list(path).map_err(FileError::Unreadable);
        let entries = entries.map_err(|error| Mistakes::in_file(path, error))?;
        let wanted = entries.iter().filter(|entry| is_wanted(entry));
        all(wanted.map(|entry| self.visit(entry))).map(drop)
    }
}

fn list(folder: &Path) -> io::Result<BTreeSet<PathBuf>> {
    fs::read_dir(folder)?
        .map(|entry| Ok(entry?.path()))
        .collect()
}

fn is_wanted(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default();
    let name = name.to_string_lossy().to_lowercase();
    let is_data = EXTENSIONS.iter().any(|extension| name.ends_with(extension));
    !name.starts_with('.') && (path.is_dir() || is_data && !name.ends_with(".schema.json"))
}

fn add_named_files(value: &Cursor, named: &mut BTreeSet<PathBuf>) {
    if value.has("file") {
        named.extend(reference::path(value).map(|path| real(&path)));
    }
    for child in value.children() {
        add_named_files(&child, named);
    }
}

fn real(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.into())
}
