//! Which server certificates are accepted: those that libpq accepts.

use std::process::Command;

use super::tools::certificates::*;
use super::tools::*;

const MODES: [&str; 3] = ["require", "verify-ca", "verify-full"];

/// `SSL_CERT_FILE` stands for the system's roots.
fn system_roots(server: &Server, root: &Authority) -> (&'static str, String) {
    ("SSL_CERT_FILE", server.write("system.pem", &root.pem()))
}

/// `None` if psql is not installed.
fn psql_connects(url: &str, variables: &[(&str, &str)]) -> Option<bool> {
    let mut psql = Command::new(program_path("psql"));
    psql.args(["-Xw", "-c", "SELECT", &url.replace(&*PASSWORD, "")])
        .env_clear()
        .envs([("HOME", "/nonexistent"), ("PGPASSWORD", &PASSWORD)])
        .envs(variables.iter().copied());
    match psql.output() {
        Ok(output) => Some(output.status.success()),
        Err(_) => skip("the comparison with psql, which is not installed"),
    }
}

#[tokio::test]
async fn the_file_of_sslrootcert_alone_is_trusted_as_by_psql() {
    let [ca, stranger] = ["ca", "stranger"].map(Authority::root);
    let (middle, own) = (ca.intermediate(), Identity::self_signed());
    let (good, below) = (ca.issue(HOST), middle.issue(HOST));
    let server = need!(Server::with_tls(&good).await);
    let (variable, system) = system_roots(&server, &ca);
    let variables = [(variable, &*system)];
    let (all, none) = ([true; 3], [false; 3]);
    let cases = [
        ("its CA", good.clone(), ca.pem(), all),
        (
            "its CA, second",
            good.clone(),
            stranger.pem() + &ca.pem(),
            all,
        ),
        ("another CA", good.clone(), stranger.pem(), none),
        ("a namesake", good, Authority::root("ca").pem(), none),
        (
            "another host",
            ca.issue("db.invalid"),
            ca.pem(),
            [true, true, false],
        ),
        ("expired", ca.issue_expired(), ca.pem(), none),
        ("a chain", below.clone().with_issuer(&middle), ca.pem(), all),
        ("a gap", below.clone(), ca.pem(), none),
        ("a gap filled", below, ca.pem() + &middle.pem(), all),
        ("itself", own.clone(), own.chain.clone(), all),
        ("its like", own.clone(), Identity::self_signed().chain, none),
        ("self-signed", own, ca.pem(), none),
    ];

    let mut wrong = Vec::new();
    for (case, identity, roots, accepted) in cases {
        server.present(&identity).await;
        let roots = server.write("roots.pem", &roots);
        for (mode, accepted) in MODES.into_iter().zip(accepted) {
            let url = format!("{}?sslmode={mode}&sslrootcert={roots}", server.url());
            if let Some(connects) = psql_connects(&url, &variables) {
                assert_eq!(connects, accepted, "psql: {case}, {mode}");
            }
            let outcome = migrate(&url, &variables).await;
            if outcome.is_ok() != accepted {
                wrong.push(format!("{case}, {mode}: {outcome:?}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[tokio::test]
async fn pgsslrootcert_counts_as_sslrootcert_and_the_url_wins() {
    let ca = Authority::root("ca");
    let server = need!(Server::with_tls(&ca.issue(HOST)).await);
    let right = server.write("right.pem", &ca.pem());
    let wrong = server.write("wrong.pem", &Authority::root("stranger").pem());
    let trusting = |path| [("PGSSLROOTCERT", path), ("SSL_CERT_FILE", &*right)];

    for mode in MODES {
        let url = format!("{}?sslmode={mode}", server.url());
        migrate(&url, &trusting(&right)).await.unwrap();
        let refusal = migrate(&url, &trusting(&wrong)).await.unwrap_err();
        assert_says(&refusal, "certificate");
        let url = format!("{url}&sslrootcert={right}");
        migrate(&url, &trusting(&wrong)).await.unwrap();
    }
}

#[tokio::test]
async fn without_a_file_the_verify_modes_trust_the_system_and_require_checks_nothing() {
    let [ca, stranger] = ["ca", "stranger"].map(Authority::root);
    let server = need!(Server::with_tls(&ca.issue(HOST)).await);

    for (root, accepted) in [(&ca, [true; 3]), (&stranger, [true, false, false])] {
        let (variable, system) = system_roots(&server, root);
        for (mode, accepted) in MODES.into_iter().zip(accepted) {
            let url = format!("{}?sslmode={mode}", server.url());
            let outcome = migrate(&url, &[(variable, &system)]).await;
            assert_eq!(outcome.is_ok(), accepted, "{mode}: {outcome:?}");
        }
    }
}

#[tokio::test]
async fn sslrootcert_system_means_the_systems_roots_and_the_right_name() {
    let [ca, stranger] = ["ca", "stranger"].map(Authority::root);
    let server = need!(Server::with_tls(&ca.issue(HOST)).await);
    let (variable, system) = system_roots(&server, &ca);
    let url = format!("{}?sslrootcert=system", server.url());
    // So that falling back to no TLS would show as a success.
    server.admit(&TLS_ONLY.replace("hostssl", "host")).await;

    for (identity, accepted) in [
        (ca.issue(HOST), true),
        (ca.issue("db.invalid"), false),
        (stranger.issue(HOST), false),
    ] {
        server.present(&identity).await;
        let outcome = migrate(&url, &[(variable, &system)]).await;
        assert_eq!(outcome.is_ok(), accepted, "{outcome:?}");
    }
}

#[tokio::test]
async fn under_prefer_a_certificate_that_fails_means_no_tls_and_a_warning() {
    let ca = Authority::root("ca");
    let server = need!(Server::with_tls(&ca.issue(HOST)).await);
    let roots = server.write("roots.pem", &ca.pem());
    let url = format!("{}?sslmode=prefer&sslrootcert={roots}", server.url());
    migrate(&url, &[]).await.unwrap();

    server.write("roots.pem", &Authority::root("stranger").pem());
    assert_ne!(psql_connects(&url, &[]), Some(true));
    assert_says(&migrate(&url, &[]).await.unwrap_err(), "certificate");

    server.admit(&TLS_ONLY.replace("hostssl", "host")).await;
    assert_ne!(psql_connects(&url, &[]), Some(false));
    let stage = Stage::at(&url, &[]).await;
    let encrypted = "pid IN (SELECT pid FROM pg_stat_ssl WHERE ssl)";
    assert_eq!(server.sessions(encrypted).await, 0);
    let mut warnings = stage.binary.log_lines();
    warnings.retain(|line| line["level"] == "WARN" && line.to_string().contains("TLS"));
    assert_eq!(warnings.len(), 1, "{warnings:#?}");
}

#[tokio::test]
async fn a_server_without_tls_is_refused_when_tls_is_asked_for() {
    let server = need!(Server::start().await);
    let roots = server.write("roots.pem", &Authority::root("ca").pem());

    for mode in MODES {
        let url = format!("{}?sslmode={mode}&sslrootcert={roots}", server.url());
        assert_says(&migrate(&url, &[]).await.unwrap_err(), "TLS");
    }
}

#[tokio::test]
async fn a_replaced_ca_needs_no_restart() {
    let [old, new] = ["old", "new"].map(Authority::root);
    let server = need!(Server::with_tls(&old.issue(HOST)).await);
    let roots = server.write("roots.pem", &old.pem());
    let url = format!("{}?sslmode=verify-full&sslrootcert={roots}", server.url());
    let stage = Stage::at(&url, &[]).await;
    tour(&stage.world).await;

    server.present(&new.issue(HOST)).await;
    server.end_sessions().await;
    stage.blames("No trusted CA").await;
    server.write("roots.pem", &new.pem());

    writes_resume(&stage.world.admin).await;
}
