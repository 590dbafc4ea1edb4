//! The rules of the source tree.

mod imports;

use self::imports::{Source, modules_in_circles, sources};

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

fn rank(list: &[&str], module: &str) -> usize {
    let rank = list.iter().position(|known| *known == module);
    rank.unwrap_or_else(|| panic!("give `{module}` its place in {list:?}"))
}

#[test]
fn no_siblings_import_in_a_circle() {
    assert_eq!(modules_in_circles(&sources()), [""; 0]);
}

#[test]
fn no_import_points_up() {
    for source in sources() {
        let above = &LAYERS[..rank(&LAYERS, source.layer())];
        for import in source.imports_in(&[]) {
            let path = &source.path;
            assert!(
                !above.contains(&import),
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
    for source in sources() {
        let ["broker", part, ..] = source.module()[..] else {
            continue;
        };
        let (Source { path, code }, above) = (&source, &PARTS[..rank(&PARTS, part)]);
        for import in source.imports_in(&["broker"]) {
            assert!(!above.contains(&import), "{path:?} imports `{import}`");
        }
        let has_io = ["sqlx::query", "QueryBuilder", "use redis::"]
            .iter()
            .any(|io| code.contains(io));
        assert!(!has_io || part == "store", "{path:?} speaks to a store");
    }
}

#[test]
fn the_sandbox_shares_no_code_with_the_client_that_it_tests() {
    for source in sources().iter().filter(|source| source.layer() == "sei") {
        let imports = source.imports_in(&[]);
        assert!(!imports.contains(&"sandbox"), "{:?}", source.path);
    }
}

#[test]
fn actix_and_redis_stay_in_their_modules() {
    let homes: [(&str, &[&str]); 2] = [
        ("actix_web", &["api", "cli", "listener", "sandbox"]),
        ("\nuse redis::", &["broker", "local"]),
    ];
    for source in sources() {
        for (library, allowed) in homes {
            let is_fine = !source.code.contains(library) || allowed.contains(&source.layer());
            assert!(is_fine, "{:?} has `{library}`", source.path);
        }
    }
}
