//! The manual's examples, run as they are printed, but for the addresses of other people's servers.

use std::fs;

use super::*;
use crate::security::provider::{Provider, some_jwks};

/// They tell one story, which starts in the first.
const PAGES: &[&str] = &[
    "apps",
    "access",
    "accounts",
    "capacity",
    "monitoring",
    "usage",
    "audit",
    "cli",
];
const COMMANDS: [&str; 11] = [
    "token",
    "status",
    "tenant",
    "app",
    "caller",
    "key",
    "operator",
    "issuer",
    "audit",
    "usage",
    "completions",
];
const OTHERS_SERVERS: [&str; 3] = [
    "https://kubernetes.default.svc.cluster.local",
    "https://login.microsoftonline.com",
    "https://sso.example.com",
];

/// A page's blocks of shell that use the admin commands or `BROKER_URL`.
pub fn examples(page: &str) -> Vec<String> {
    let page = fs::read_to_string(in_repository(page)).unwrap();
    let blocks = page.split("```sh\n").skip(1);
    let blocks = blocks.map(|rest| rest.split("```").next().unwrap().to_owned());
    let uses = |block: &str, command| block.contains(&format!("sei-token-broker {command}"));
    blocks
        .filter(|block| {
            block.contains("$BROKER_URL") || COMMANDS.iter().any(|one| uses(block, one))
        })
        .collect()
}

#[tokio::test]
async fn every_example_works_in_the_order_of_the_story() {
    let world = World::start().await;
    let sei = &world.sei;
    sei.put_app("the-app-key", "the-app-secret");
    sei.put_account("svc-investors", "the-password");
    for secret in ["app-key", "app-secret", "password"] {
        world.file(secret, format!("the-{secret}\n"));
    }
    world.file("new-password", "the-password\n");
    world.file(
        "client.p12",
        fs::read(certificate("client.p12").trim_matches('\'')).unwrap(),
    );
    let folder = world
        .file("passphrase", "test-passphrase\n")
        .replace("/passphrase", "");
    let kubectl = format!("kubectl() {{ echo '{}'; }}", some_jwks());
    let sso = Provider::start(some_jwks());
    sso.serve_any_realm();
    let admin = User::of(&world.admin).with("BROKER_TENANT", "wealth");

    let mut printed = String::new();
    for page in PAGES {
        let examples = examples(&format!("docs/{page}.md"));
        assert!(!examples.is_empty(), "{page} has no example");
        for example in examples {
            let local = example.replace(
                "--environment test-mtls",
                &format!("--token-url {}", sei.token_url()),
            );
            let local = OTHERS_SERVERS
                .iter()
                .fold(local, |text, url| text.replace(url, &sso.url));
            // Whatever an example comes to say, a test dials nothing that it did not start.
            let rest = local.replace(sei.url(), "").replace(&sso.url, "");
            assert!(
                !rest.contains("://") && !local.contains("environment"),
                "{local}"
            );
            if local.contains("--follow") {
                let mut follower =
                    Binary::spawn(admin.script(&format!("exec {local}")).current_dir(&folder));
                let kept = async || Path::new(&folder).join("audit.cursor").exists();
                eventually("the follower keeps its place", kept).await;
                assert!(follower.terminate().await.success());
            } else {
                let mut script = admin.script(&format!("{kubectl}\nset -x\n{local}"));
                printed += &Outcome::of(script.current_dir(&folder))
                    .await
                    .exits(0)
                    .stdout;
            }
        }
    }

    let tokens = sei.live_tokens("the-app-key");
    assert!(
        printed
            .lines()
            .any(|line| tokens.iter().any(|token| token == line)),
        "{printed}"
    );
    assert_says(
        &fs::read_to_string(folder + "/audit.jsonl").unwrap(),
        "app_created",
    );
}

#[tokio::test]
async fn every_command_that_the_text_mentions_exists_with_its_flags() {
    let mut script = String::new();
    for page in PAGES
        .iter()
        .chain(&["runbook", "security", "token-life", "callers"])
    {
        let page = fs::read_to_string(in_repository(&format!("docs/{page}.md"))).unwrap();
        let prose: String = page.split("```").step_by(2).collect();
        for span in prose.split('`').skip(1).step_by(2) {
            let span = span
                .trim_start_matches("sei-token-broker ")
                .replace('\n', " ");
            if COMMANDS
                .iter()
                .any(|command| span.starts_with(&format!("{command} ")))
            {
                script += &format!("sei-token-broker {span} --help > /dev/null\n");
            }
        }
    }
    assert!(script.lines().count() > 20, "{script}");
    Outcome::of(&mut shell(&format!("set -x\n{script}")))
        .await
        .exits(0);
}
