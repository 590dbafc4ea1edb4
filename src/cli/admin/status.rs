//! `status`

use serde_json::Value;

use super::Session;
use super::table::{self, cell};
use crate::cli::{Exit, say};
use crate::client::Route;

/// Apart from 1, so that a script can tell a broker that is unwell from one that did not answer.
const DEGRADED: Exit = Exit(3);

#[derive(clap::Args)]
pub(in crate::cli) struct Args {}

pub(super) async fn run(_: Args, Session { client, output }: &Session) -> anyhow::Result<()> {
    let status = client.get(&Route::admin("status")).send().await?.body;
    let verdict = match status["status"].as_str() {
        Some("ok" | "warning") => Ok(()),
        Some(_) => Err(DEGRADED.into()),
        None => anyhow::bail!("the answer has no status; check BROKER_URL"),
    };
    output.json_or(&status, || lines(&status).into_iter().try_for_each(say))?;
    verdict
}

fn lines(status: &Value) -> Vec<String> {
    let summary = [
        ("Status", cell(&status["status"])),
        ("Postgres", store(&status["postgres"])),
        ("Redis", store(&status["redis"])),
        ("Apps", apps(&status["apps"])),
    ];
    let issuers = issuers(&status["issuers"]).map(|text| ("Issuers", text));
    let summary = summary.into_iter().chain(issuers);
    let summary = Vec::from_iter(summary.map(|(label, text)| vec![label.into(), text]));
    let mut lines: Vec<_> = table::aligned(&summary).collect();

    let concerns = status["attention"].as_array().map_or(&[][..], |list| list);
    lines.extend(concerns.iter().flat_map(concern));
    let total = status["attention_total"].as_u64().unwrap_or_default();
    if let more @ 1.. = total.saturating_sub(concerns.len() as u64) {
        lines.push(format!("\nAnd {more} more."));
    }
    lines
}

fn store(store: &Value) -> String {
    let state = if store["up"] == true { "up" } else { "down" };
    match &store["hint"] {
        Value::Null => state.into(),
        hint => format!("{state}. {}", cell(hint)),
    }
}

fn apps(counts: &Value) -> String {
    if counts.is_null() {
        return "unknown".into();
    }
    let states = ["paused", "failing", "ready", "idle", "disabled"];
    let states = states.into_iter().filter(|state| counts[state] != 0);
    let counts = states.map(|state| format!("{} {state}", cell(&counts[state])));
    let counts = counts.reduce(|all, next| format!("{all}, {next}"));
    counts.unwrap_or("none".into())
}

fn issuers(issuers: &Value) -> Option<String> {
    let state = |one: &Value| format!("{} {}", cell(&one["name"]), cell(&one["state"]));
    let states = issuers.as_array()?.iter().map(state);
    states.reduce(|all, next| format!("{all}, {next}"))
}

fn concern(concern: &Value) -> Vec<String> {
    let field = |name: &str| Some(&concern[name]).filter(|it| !it.is_null()).map(cell);
    let (kind, target) = (cell(&concern["kind"]), cell(&concern["target"]));
    let place = field("tenant").map(|tenant| format!(" in tenant {tenant}"));
    let title = format!("\n{kind}: {target}{}", place.unwrap_or_default());
    let facts = [
        ("summary", ""),
        ("hint", ""),
        ("calls", "Calls in five minutes: "),
        ("failures", "Failed: "),
        ("key_id", "Key: "),
        ("expires_at", "Expiry: "),
        ("since", "Since: "),
        ("last_success_at", "Last good fetch: "),
        ("usable_keys", "Usable keys: "),
        ("next_try_at", "Next try: "),
        ("token_expires_at", "Its last token lasts until: "),
        ("tracking_id", "SEI's tracking id: "),
    ];
    let facts = facts.map(|(name, label)| Some(format!("  {label}{}", field(name)?)));
    [Some(title)].into_iter().chain(facts).flatten().collect()
}
