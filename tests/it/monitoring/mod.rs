//! What the platform team sees.

mod alerts;
mod apps;
mod calls;
mod examples;
mod issuers;
mod metrics;
mod pages;
mod prometheus;
mod scrape;
mod status;
mod usage;
mod usage_store;

use chrono::{DateTime, Days, Utc};

use crate::harness::*;

/// Has SEI refuse the app's password, which pauses it.
async fn pause(tenant: &Tenant, name: &str) -> App {
    let app = tenant.app(name).await;
    app.change_password();
    read_in_vain(tenant, &app).await;
    app
}

/// Has SEI shut out the broker's address for this app, which leaves it failing.
async fn fail(world: &World, tenant: &Tenant, name: &str) -> App {
    let app = tenant.app(name).await;
    let refusal = Fault::Refuse(Refusal::NotAllowListed);
    world.sei.inject(Rule::token(refusal).app(app.key()));
    read_in_vain(tenant, &app).await;
    app
}

/// Makes proxied calls to which SEI answers `status`.
async fn call(caller: &Client, app: &App, status: u16, times: usize) {
    let path = format!("/proxy/{}/v1/status/{status}", app.name);
    for _ in 0..times {
        caller.get(&path).await.expect(status);
    }
}

/// Each row's tenant, app, caller, token reads, proxied calls and failures.
async fn usage(reader: &Client, query: &str) -> Vec<String> {
    let page = reader.get(&format!("/admin/usage?{query}")).await;
    usage_lines(&page.expect(200)["items"])
}

fn usage_lines(items: &Value) -> Vec<String> {
    let names = ["tenant", "app", "caller"];
    let counts = ["token_reads", "proxy_calls", "failures"];
    lines(items, &[names, counts].concat())
}

async fn usage_becomes(reader: &Client, query: &str, rows: &[&str]) {
    let what = format!("the usage is {rows:?}");
    eventually(&what, async || usage(reader, query).await == rows).await;
}

/// Sets the replicas' clocks back to when this hour began, so that no test runs into the next.
fn begin_the_hour(world: &World) -> DateTime<Utc> {
    let now = world.clock.utc().timestamp();
    for replica in &world.replicas {
        replica.clock.jump_wall(-(now % 3600) as i32);
    }
    DateTime::from_timestamp(now - now % 3600, 0).unwrap()
}

async fn read_in_vain(tenant: &Tenant, app: &App) {
    let caller = tenant.caller(&format!("of-{}", app.name), &[app]).await;
    caller.read(app).await.problem(502, "upstream_rejected");
}

/// An app whose certificate expires in `days`.
async fn certified(world: &World, tenant: &Tenant, name: &str, days: u16) -> App {
    let (app, mut body) = tenant.draft_app(name);
    let username = &app.credentials.username;
    let pem = world.sei.client_certificate(username, days).unwrap();
    body["credentials"]["certificate"] = json!({ "pem": pem });
    let path = format!("{}/apps?verify=false", tenant.path);
    world.admin.post(&path, body).await.expect(201);
    app
}

/// Gives the caller or operator at `holder` a key that expires in `days`.
async fn expiring_key(world: &World, holder: &str, days: u64) -> Answer {
    let terms = json!({ "expires_at": world.clock.utc() + Days::new(days) });
    let key = world.admin.post(&format!("{holder}/keys"), terms).await;
    key.expect(201)
}

fn time(value: &Value) -> DateTime<Utc> {
    serde_json::from_value(value.clone()).unwrap()
}

/// The given fields of each item, as one line of words for each.
fn lines(items: &Value, fields: &[&str]) -> Vec<String> {
    let line = |item: &Value| {
        let word = |field: &&str| match &item[field] {
            Value::Number(number) => number.to_string(),
            other => other.as_str().unwrap_or("-").into(),
        };
        fields.iter().map(word).collect::<Vec<_>>().join(" ")
    };
    items.as_array().unwrap().iter().map(line).collect()
}

/// Copies an app and its health `count` times, in SQL since the API would take minutes. The copies
/// cannot mint, because credentials are bound to their app.
async fn multiply(world: &World, app: &App, count: i32) {
    sqlx::query(
        "WITH copies AS (
             INSERT INTO apps SELECT copy.* FROM apps a, generate_series(1, $2) n, jsonb_populate_record(
                 a, jsonb_build_object('id', md5(a.name || n), 'name', a.name || '-' || n)) copy
             WHERE a.name = $1 RETURNING id)
         INSERT INTO app_health (app_id, setback)
         SELECT copies.id, h.setback FROM copies, app_health h JOIN apps a ON a.id = h.app_id
         WHERE a.name = $1",
    )
    .bind(&app.name)
    .bind(count)
    .execute(&world.db)
    .await
    .unwrap();
}
