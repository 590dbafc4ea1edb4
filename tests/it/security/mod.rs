//! No secret leaves, and nothing of one tenant is visible to another.

mod access;
mod audit;
mod audit_actors;
mod audit_feed;
mod audit_requests;
mod audit_store;
mod credentials;
mod https;
mod https_renewal;
mod identities;
mod input;
mod issuer_keys;
mod jwts;
mod key_sets;
mod keys;
mod limits;
mod namesakes;
mod nested_claims;
pub mod provider;
mod quotas;
mod secrecy;
mod sso;
mod stored_format;
mod tenancy;
mod trials;

use aws_lc_rs::digest::{SHA256, digest};
use sqlx::AssertSqlSafe;

use crate::harness::*;

/// The audit events that `reader` finds with this query, newest first.
pub async fn events(reader: &Client, query: &str) -> Vec<Value> {
    let path = format!("/admin/audit?limit=1000&{query}");
    reader.get(&path).await.expect(200).items()
}

/// Waits for at least `count` events, for those that are written in the background.
async fn await_events(reader: &Client, query: &str, count: usize) -> Vec<Value> {
    eventually_some(&format!("{count} events match {query}"), async || {
        Some(events(reader, query).await).filter(|events| events.len() >= count)
    })
    .await
}

/// One text field of each item.
fn column<'a>(items: &'a [Value], field: &str) -> Vec<&'a str> {
    let text = |item: &'a Value| item[field].as_str().unwrap_or("null");
    items.iter().map(text).collect()
}

fn fingerprint(token: &str) -> String {
    hex::encode(&digest(&SHA256, token.as_bytes()).as_ref()[..8])
}

/// Expects a 400 that names this field.
#[track_caller]
fn names_field(answer: Answer, field: &str) -> Answer {
    let answer = answer.problem(400, "invalid_request");
    let named = answer.string("detail").contains(&format!("`{field}`"));
    assert!(named, "`{field}` is not named in {answer:?}");
    answer
}

pub async fn execute(world: &World, sql: &str) {
    let statements = sqlx::raw_sql(AssertSqlSafe(sql));
    statements.execute(&world.db).await.unwrap();
}

pub async fn count(world: &World, rows: &str) -> i64 {
    let query = sqlx::query_scalar(AssertSqlSafe(format!("SELECT count(*) FROM {rows}")));
    query.fetch_one(&world.db).await.unwrap()
}

/// A text file under `tests/fixtures`.
pub fn fixture(path: &str) -> String {
    let root = env!("CARGO_MANIFEST_DIR");
    std::fs::read_to_string(format!("{root}/tests/fixtures/{path}")).unwrap()
}
