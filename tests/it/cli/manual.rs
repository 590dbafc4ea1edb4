//! The reference's examples, run as they are printed, but for the addresses of other people's servers.

use std::fs;

use super::*;
use crate::manual::{Page, spans};
use crate::security::provider::{Provider, some_jwks};

/// They tell one story, which starts in the first.
const PAGES: &[&str] = &[
    "apps", "cli", "access", "sso", "accounts", "capacity", "usage", "rotation", "audit",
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
fn examples(page: &Page) -> Vec<&str> {
    let blocks = page.blocks().filter(|(language, _)| *language == "sh");
    let blocks = blocks.map(|(_, block)| block);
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

    admin.ok("tenant create wealth").await;
    admin.ok("caller create billing").await;

    let mut printed = String::new();
    for topic in PAGES {
        let page = Page::reference(topic);
        let examples = examples(&page);
        assert!(!examples.is_empty(), "{topic} has no example");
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
                printed = Outcome::of(script.current_dir(&folder))
                    .await
                    .exits(0)
                    .stdout;
            }
        }
    }

    // The story's last search is the one whose answer the page shows.
    let page = Page::reference("audit");
    let (_, shown) = page.blocks().find(|block| block.0 == "json").unwrap();
    let [shown, found] = [shown, &printed].map(|text| text.parse::<Value>().unwrap()[0].clone());
    let fields = |event: &Value| Vec::from_iter(event.as_object().unwrap().keys().cloned());
    assert_eq!(fields(&shown), fields(&found));
    assert_eq!(shown["details"], found["details"]);
    assert_says(
        &fs::read_to_string(folder + "/audit.jsonl").unwrap(),
        "app_created",
    );
}

#[tokio::test]
async fn every_command_that_the_text_mentions_exists_with_its_flags() {
    let mut script = String::new();
    for page in Page::all() {
        for span in spans(&page.prose().replace('\n', " ")) {
            let starts = |command: &&str| span.starts_with(&format!("{command} "));
            let bare = COMMANDS.iter().any(starts).then_some(span);
            if let Some(span) = span.strip_prefix("sei-token-broker ").or(bare) {
                script += &format!("sei-token-broker {span} --help > /dev/null\n");
            }
        }
    }
    assert!(script.lines().count() > 20, "{script}");
    Outcome::of(&mut shell(&format!("set -x\n{script}")))
        .await
        .exits(0);
}
