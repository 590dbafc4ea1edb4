//! Each guide, typed into a terminal from its first command to its last. Only addresses are changed.
//!
//! A block of `sh` must succeed. A block of `text` after it is what the terminal then shows, but for
//! white space, with `…` for anything.

use std::os::unix::fs::symlink;
use std::process::Command;

use sei_token_broker::internal::local::{Folder, Postgres, Redis};

use super::*;
use crate::cli::shell;
use crate::cli::terminal::Terminal;

const BROKER: &str = "://127.0.0.1:8080";
const SANDBOX: &str = "://127.0.0.1:8081";
const END_OF_STEP: &str = "end-of-step";

struct Step {
    commands: String,
    shown: Option<String>,
}

fn steps(page: &Page) -> Vec<Step> {
    let mut steps = Vec::<Step>::new();
    for (language, text) in page.blocks() {
        match (language, steps.last_mut()) {
            ("sh", _) => steps.push(Step {
                commands: text.into(),
                shown: None,
            }),
            ("text", Some(step @ Step { shown: None, .. })) => step.shown = Some(text.into()),
            _ => panic!("nothing runs or checks this block:\n{text}"),
        }
    }
    steps
}

/// The steps in one shell, with each address of the page replaced by the test's own.
fn script(steps: &[Step], folder: &Path, addresses: &[(&str, &str)]) -> Command {
    let mut script = String::new();
    for step in steps {
        script += &format!("{}echo {END_OF_STEP}\n", step.commands);
    }
    let mut rest = script.clone();
    for (printed, own) in addresses {
        script = script.replace(printed, own);
        rest = rest.replace(printed, "");
    }
    // Whatever a page comes to say, a test dials nothing that it did not start.
    assert!(
        !rest.contains("://") && !rest.contains("environment"),
        "{rest}"
    );
    let mut command = shell(&format!("cd \"$TMPDIR\"\n{script}"));
    command.env("TMPDIR", folder);
    command
}

async fn follow(steps: &[Step], script: &Command) {
    let screen = Terminal::run(script).exits(0).await;
    let outputs = Vec::from_iter(screen.split(END_OF_STEP));
    assert_eq!(outputs.len(), steps.len() + 1);
    assert!(steps.iter().any(|step| step.shown.is_some()));
    for (step, output) in steps.iter().zip(outputs) {
        if let Some(shown) = &step.shown {
            assert!(fits(shown, output), "expected\n{shown}but saw\n{output}");
        }
    }
}

fn fits(shown: &str, output: &str) -> bool {
    let [shown, output] = [shown, output].map(|text| String::from_iter(text.split_whitespace()));
    let Some((start, rest)) = shown.split_once('…') else {
        return shown == output;
    };
    let (middle, end) = rest.rsplit_once('…').unwrap_or(("", rest));
    let inner = output.strip_prefix(start);
    let inner = inner.and_then(|rest| rest.strip_suffix(end));
    middle
        .split('…')
        .fold(inner, |rest, part| Some(rest?.split_once(part)?.1))
        .is_some()
}

fn without_scheme(url: &str) -> &str {
    &url[url.find("://").unwrap()..]
}

/// In a folder that is as `scripts/dev` leaves the repository: built, and with `dev` running in it.
async fn follow_beside_dev(guide: &str) {
    if Postgres::programs().is_none() || Redis::program().is_none() {
        return eprintln!("skipped: Postgres and Redis are not installed");
    }
    let folder = Folder::temporary().unwrap();
    let folder = folder.path();
    let built = Path::new(env!("CARGO_BIN_EXE_sei-token-broker")).parent();
    fs::create_dir(folder.join("target")).unwrap();
    symlink(built.unwrap(), folder.join("target/debug")).unwrap();

    let dev = [
        "dev",
        "--listen=127.0.0.1:0",
        "--sandbox-listen=127.0.0.1:0",
    ];
    let mut dev = Binary::spawn(Binary::command(&dev).current_dir(folder));
    let broker = dev.url().await;
    eventually("dev is ready", async || dev.stdout().contains("Ctrl-C")).await;
    let welcome = dev.stdout();
    let mut words = welcome.split_whitespace();
    let sandbox = words.find_map(|word| word.strip_suffix("/v2/oauthtoken"));

    let steps = steps(&Page::at(guide));
    let addresses = [
        (BROKER, without_scheme(&broker)),
        (SANDBOX, without_scheme(sandbox.unwrap())),
    ];
    let mut script = script(&steps, folder, &addresses);
    // The guide itself must put the program there.
    script.env("PATH", std::env::var("PATH").unwrap());
    follow(&steps, &script).await;
    assert!(dev.terminate().await.success());
}

#[tokio::test]
async fn a_developer_calls_sei_in_three_ways_and_recovers_from_a_dead_token() {
    follow_beside_dev("docs/guides/developer.md").await;
}

#[tokio::test]
async fn an_admin_registers_an_app_grants_it_and_mends_another() {
    follow_beside_dev("docs/guides/admin.md").await;
}

#[tokio::test]
async fn the_platform_team_goes_from_empty_stores_to_a_monitored_replica() {
    let world = World::builder().replicas(0).start().await;
    let folder = tempfile::tempdir().unwrap();
    let mut first = steps(&Page::at("docs/guides/platform.md"));
    let serves = |step: &Step| step.commands.ends_with("sei-token-broker serve\n");
    let second = first.split_off(first.iter().position(serves).unwrap() + 1);

    // So that the signal below goes to the replica, and not to its shell.
    let start = &mut first.last_mut().unwrap().commands;
    *start = start.replace("sei-token-broker serve", "exec sei-token-broker serve");
    let stores = [
        (
            "postgres://broker:PASSWORD@db.internal/broker?sslmode=verify-full",
            world.database_url(),
        ),
        ("rediss://:PASSWORD@redis.internal", world.redis_url()),
    ];
    let mut start = script(&first, folder.path(), &stores);
    let mut replica = Binary::spawn(start.env("BROKER_LISTEN", "127.0.0.1:0"));
    let url = replica.url().await;

    let addresses = [(BROKER, without_scheme(&url))];
    follow(&second, &script(&second, folder.path(), &addresses)).await;
    assert!(replica.terminate().await.success());
}

#[tokio::test]
async fn the_pages_of_the_probe_and_the_sandbox_show_what_happens() {
    let world = World::builder().replicas(0).start().await;
    let app = json!({"tenant": "wealth", "apps": [{
        "name": "investors",
        "token_url": world.sei.token_url(),
        "credentials": {
            "app_key": "sandbox-app-key", "app_secret": "sandbox-app-secret",
            "username": "svc-sandbox", "password": "sandbox-password",
        },
    }]});
    let file = PathBuf::from(world.file("app.yaml", app.to_string()));

    for topic in ["probe", "sandbox"] {
        let steps = steps(&Page::reference(topic));
        let addresses = [(SANDBOX, without_scheme(world.sei.url()))];
        let mut script = script(&steps, file.parent().unwrap(), &addresses);
        script.env("BROKER_ALLOWED_UPSTREAMS", world.sei.url());
        follow(&steps, &script).await;
    }
}

#[test]
fn what_is_shown_must_match_in_order_and_at_both_ends() {
    assert!(fits("a  b\n", "ab") && fits("a…c…e", "abcde") && fits("…", ""));
    for shown in ["abcd", "b…", "…d", "a…d…b…e", "abc…cde"] {
        assert!(!fits(shown, "abcde"), "{shown}");
    }
}
