//! Where the reference repeats the code, it leaves nothing out and has nothing stale.
//!
//! Metrics are checked in `monitoring::alerts`, and error codes, causes and assumptions beside their types.

use std::collections::{BTreeMap, BTreeSet};

use super::*;

/// Compose's flag, Cargo's, and YAML's mark between documents.
const OF_OTHERS: [&str; 3] = ["--profile", "--release", "---"];

async fn printed(args: &[&str]) -> String {
    let mut binary = Binary::spawn(&mut Binary::command(args));
    assert!(binary.wait().await.success());
    binary.stdout()
}

/// From its heading to the next.
fn section(topic: &str, heading: &str) -> String {
    let prose = Page::reference(topic).prose();
    let (_, rest) = prose.split_once(&format!("# {heading}\n")).unwrap();
    rest.split("\n#").next().unwrap().into()
}

/// The cells of each row of a table, or the halves of each item of a list, that starts with code.
fn rows(prose: &str) -> impl Iterator<Item = Vec<&str>> {
    let is_row = |line: &&str| line.starts_with("| `") || line.starts_with("- `");
    prose
        .lines()
        .filter(is_row)
        .map(|line| match line.split_at(2) {
            ("| ", cells) => cells.split('|').collect(),
            (_, item) => item.splitn(2, ": ").collect(),
        })
}

fn names(prose: &str) -> BTreeSet<&str> {
    rows(prose).flat_map(|row| spans(row[0])).collect()
}

fn variables(text: &str) -> BTreeSet<&str> {
    let is_ours = |word: &&str| {
        let starts = ["BROKER_", "VAULT_", "DATABASE_", "REDIS_URL"];
        starts.iter().any(|start| word.starts_with(start))
    };
    let words = text.split(|c: char| !c.is_ascii_uppercase() && c != '_');
    words.filter(is_ours).collect()
}

/// The values of one of the API's enumerations.
fn choices(schema: &str) -> BTreeSet<String> {
    let api = fs::read_to_string(in_repository("openapi/openapi.json")).unwrap();
    let choices = &api.parse::<Value>().unwrap()["components"]["schemas"][schema]["enum"];
    serde_json::from_value(choices.clone()).unwrap()
}

#[tokio::test]
async fn the_settings_and_their_defaults_are_those_of_the_help() {
    let help = printed(&["serve", "--help"]).await;
    let help = Vec::from_iter(help.split_whitespace()).join(" ");
    let flags = help.split("[env: ").skip(1).map(|rest| {
        let (variable, rest) = rest.split_once(']').unwrap();
        let variable = variable.trim_end_matches('=');
        let default = rest.strip_prefix(" [default: ");
        (variable, default.and_then(|rest| rest.split(']').next()))
    });

    let table = section("settings", "Others");
    let listed = rows(&table).flat_map(|row| {
        let default = spans(row[1]).next();
        spans(row[0]).map(move |variable| (variable, default))
    });
    assert_eq!(BTreeMap::from_iter(listed), BTreeMap::from_iter(flags));

    let pages = Page::reference("settings").text + &Page::reference("vault").text;
    assert_eq!(variables(&pages), variables(&help));
}

#[tokio::test]
async fn no_page_names_a_variable_or_a_flag_that_the_program_lacks() {
    let help = printed(&["serve", "--help"]).await + &printed(&["app", "--help"]).await;
    let mut known = variables(&help);
    known.extend(["BROKER_MASTER_KEYS_FILE", "BROKER_ADMIN_KEY_FILE"]);
    known.insert("BROKER_TEST_BACKEND");
    let completions = printed(&["completions", "bash"]).await;
    let flags = BTreeSet::from_iter(completions.split([' ', '"']));

    for page in Page::all() {
        let path = &page.path;
        assert_eq!(&variables(&page.text) - &known, [].into(), "{path:?}");
        let prose = page.prose();
        let words = spans(&prose).filter(|span| span.starts_with("--"));
        for word in words.flat_map(str::split_whitespace) {
            let is_ours = word.starts_with("--") && !OF_OTHERS.contains(&word);
            assert!(!is_ours || flags.contains(word), "{path:?}: {word}");
        }
    }
}

#[tokio::test]
async fn the_commands_are_those_of_the_help() {
    let help = printed(&["--help"]).await;
    let (_, list) = help.split_once("Commands:\n").unwrap();
    let commands = list
        .lines()
        .map_while(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|word| !["", "help"].contains(word));
    assert_eq!(names(&section("cli", "Commands")), commands.collect());
}

#[test]
fn the_states_environments_and_oauth_errors_are_those_of_the_api() {
    for (topic, heading, schema) in [
        ("apps", "States", "AppState"),
        ("sei", "Environments", "Environment"),
        ("oauth", "Errors", "OAuthErrorCode"),
    ] {
        let listed = section(topic, heading);
        let listed = names(&listed).into_iter().map(String::from);
        assert_eq!(BTreeSet::from_iter(listed), choices(schema));
    }
}

#[test]
fn the_audit_actions_are_those_of_the_api() {
    let prose = section("audit", "Events");
    let is_action = |span: &&str| span.ends_with("ed") || span.ends_with("ed_back");
    let mut listed = BTreeSet::from_iter(spans(&prose).filter(is_action).map(String::from));
    // The page gives these by example.
    for kind in ["tenant", "app", "caller", "operator", "issuer"] {
        listed.extend(["created", "updated", "deleted"].map(|verb| format!("{kind}_{verb}")));
    }
    assert_eq!(listed, choices("AuditAction"));
}

#[tokio::test]
async fn the_help_of_the_sandbox_lists_every_route_and_fault() {
    let help = printed(&["sandbox", "--help"]).await;
    for file in ["src/sandbox/business.rs", "src/sandbox/control.rs"] {
        let source = fs::read_to_string(in_repository(file)).unwrap();
        for rest in source.split("\"/").skip(1) {
            let route = rest.split(['"', '{']).next().unwrap();
            assert_says(&help, &format!("/{route}"));
        }
    }

    // The answer to a name that it does not know lists those that it does.
    let world = World::builder().replicas(0).start().await;
    let sandbox = Client::new(world.sei.url());
    for fault in [json!("fault"), json!({"refuse": "fault"})] {
        let answer = sandbox.post("/sandbox/faults", json!({"fault": fault}));
        let answer = answer.await.expect(400).text();
        assert!(spans(&answer).count() > 5, "{answer}");
        spans(&answer).for_each(|name| assert_says(&help, name));
    }
}
