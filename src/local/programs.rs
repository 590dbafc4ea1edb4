//! Where package managers put Postgres and Redis, which is often not on `PATH`.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::{env, fs, path};

const HOMEBREW: [&str; 3] = ["/opt/homebrew", "/usr/local", "/home/linuxbrew/.linuxbrew"];

/// The folder that holds both `initdb` and `postgres`. A client-only package has neither.
pub(super) fn postgres() -> Option<PathBuf> {
    let debian = versions(Path::new("/usr/lib/postgresql"), "");
    let homebrew = HOMEBREW.map(|prefix| versions(&Path::new(prefix).join("opt"), "postgresql@"));
    on_path()
        .chain(debian)
        .chain(homebrew.into_iter().flatten())
        .find(|bin| is_program(&bin.join("initdb")) && is_program(&bin.join("postgres")))
}

pub(super) fn redis() -> Option<PathBuf> {
    on_path()
        .chain(HOMEBREW.map(|prefix| Path::new(prefix).join("bin")))
        .flat_map(|bin| [bin.join("redis-server"), bin.join("valkey-server")])
        .find(|program| is_program(program))
}

fn on_path() -> impl Iterator<Item = PathBuf> {
    let folders: Vec<_> = env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect();
    folders
        .into_iter()
        .filter_map(|folder| path::absolute(folder).ok())
}

/// The `bin` folders of `parent/{prefix}{version}`, newest first.
fn versions(parent: &Path, prefix: &str) -> Vec<PathBuf> {
    let mut found: Vec<(u32, PathBuf)> = fs::read_dir(parent)
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(|entry| {
            let version = entry
                .file_name()
                .to_str()?
                .strip_prefix(prefix)?
                .parse()
                .ok()?;
            Some((version, entry.path().join("bin")))
        })
        .collect();
    found.sort();
    found.into_iter().rev().map(|(_, bin)| bin).collect()
}

fn is_program(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_are_ordered_as_numbers() {
        let parent = tempfile::tempdir().unwrap();
        for name in ["pg@9", "pg@17", "pg@15", "other"] {
            fs::create_dir(parent.path().join(name)).unwrap();
        }
        let expected = ["pg@17/bin", "pg@15/bin", "pg@9/bin"].map(|bin| parent.path().join(bin));
        assert_eq!(versions(parent.path(), "pg@"), expected);
    }
}
