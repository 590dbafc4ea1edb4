//! What the platform team sees.

mod alerts;
mod apps;
mod examples;
mod issuers;
mod metrics;
mod pages;
mod scrape;
mod status;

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
        let word = |field: &&str| item[field].as_str().unwrap_or("-");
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
