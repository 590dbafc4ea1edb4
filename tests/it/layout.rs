//! The rules of the source tree.

use std::fs;
use std::path::{Path, PathBuf};

/// From top to bottom. A module may import only from those after it.
const LAYERS: [&str; 32] = [
    "cli",
    "api",
    "listener",
    "broker",
    "auth",
    "usage",
    "registry",
    "audit",
    "apply",
    "client",
    "manifest",
    "probe",
    "app_settings",
    "sei",
    "crypto",
    "sandbox",
    "local",
    "capacity",
    "config",
    "database",
    "metrics",
    "telemetry",
    "rate_limiter",
    "tls",
    "pki",
    "clock",
    "fair_semaphore",
    "field",
    "id",
    "name",
    "secret",
    "text",
];

struct Source {
    path: PathBuf,
    /// The top-level module that it belongs to.
    layer: String,
    /// Without comments.
    code: String,
}

fn sources() -> Vec<Source> {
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
        let code = text
            .lines()
            .filter(|line| !line.trim_start().starts_with("//"));
        let path = path.strip_prefix(&root).unwrap().to_owned();
        let top = Path::new(path.iter().next().unwrap()).file_stem().unwrap();
        Source {
            layer: top.to_str().unwrap().to_owned(),
            code: code.collect::<Vec<_>>().join("\n"),
            path,
        }
    };
    let sources = paths.into_iter().map(source);
    sources
        .filter(|source| !["lib", "main"].contains(&source.layer.as_str()))
        .collect()
}

/// The top-level modules that a file names, by `crate::` or by enough `super::` to reach the root.
fn imports(path: &Path, code: &str) -> Vec<&'static str> {
    let depth = path.iter().count() - usize::from(path.ends_with("mod.rs"));
    let roots = ["crate::".to_owned(), "super::".repeat(depth)];
    let mut named = Vec::new();
    for rest in roots
        .iter()
        .flat_map(|root| code.split(root.as_str()).skip(1))
    {
        let paths = match rest.strip_prefix('{') {
            Some(group) => group.split(';').next().unwrap().split(',').collect(),
            None => vec![rest],
        };
        for path in paths {
            let first = path
                .trim()
                .split(|c: char| !c.is_alphanumeric() && c != '_')
                .next();
            named.extend(LAYERS.into_iter().find(|layer| Some(*layer) == first));
        }
    }
    named
}

fn rank(layer: &str) -> usize {
    let rank = LAYERS.iter().position(|known| *known == layer);
    rank.unwrap_or_else(|| panic!("give `{layer}` its place in LAYERS"))
}

#[test]
fn imports_are_found_in_each_spelling() {
    let code =
        "use crate::api::x; use crate::{audit,\n sei::{A, B}}; super::super::cli::run(); super::id";
    assert_eq!(
        imports(Path::new("auth/jwt.rs"), code),
        ["api", "audit", "sei", "cli"]
    );
}

#[test]
fn no_import_points_up() {
    for Source { path, layer, code } in sources() {
        for import in imports(&path, &code) {
            assert!(
                rank(import) >= rank(&layer),
                "{path:?} imports `{import}`, which is above it"
            );
        }
    }
}

#[test]
fn no_import_within_the_broker_points_up() {
    const PARTS: [&str; 11] = [
        "simulation",
        "read",
        "admin",
        "revoke",
        "mint",
        "cache",
        "store",
        "runtime",
        "token",
        "error",
        "policy",
    ];
    for Source { path, code, .. } in sources() {
        let Some(part) = path
            .strip_prefix("broker")
            .ok()
            .and_then(|rest| rest.iter().next())
        else {
            continue;
        };
        let part = Path::new(part).file_stem().unwrap();
        if part == "mod" {
            continue;
        }
        let rank = PARTS.iter().position(|known| *known == part);
        let above = &PARTS[..rank.unwrap_or_else(|| panic!("give {part:?} its place in PARTS"))];
        let depth = path.iter().count() - 1 - usize::from(path.ends_with("mod.rs"));
        for root in ["broker::".to_owned(), "super::".repeat(depth)] {
            for import in above.iter().map(|part| format!("{root}{part}::")) {
                assert!(!code.contains(&import), "{path:?} imports `{import}`");
            }
        }
        let has_io = ["sqlx::query", "QueryBuilder", "use redis::"]
            .iter()
            .any(|io| code.contains(io));
        assert!(!has_io || part == "store", "{path:?} speaks to a store");
    }
}

#[test]
fn the_sandbox_shares_no_code_with_the_client_that_it_tests() {
    for source in sources().iter().filter(|source| source.layer == "sei") {
        assert!(
            !imports(&source.path, &source.code).contains(&"sandbox"),
            "{:?}",
            source.path
        );
    }
}

#[test]
fn actix_and_redis_stay_in_their_modules() {
    let homes: [(&str, &[&str]); 2] = [
        ("actix_web", &["api", "cli", "listener", "sandbox"]),
        ("\nuse redis::", &["broker", "local"]),
    ];
    for Source { path, layer, code } in sources() {
        for (library, allowed) in homes {
            assert!(
                !code.contains(library) || allowed.contains(&layer.as_str()),
                "{path:?} has `{library}`"
            );
        }
    }
}
