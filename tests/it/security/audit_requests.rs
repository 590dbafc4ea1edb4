//! The client's address and the trace id, in events and in the log.

use std::time::Instant;

use super::{await_events, column, count, events, names_field};
use crate::harness::*;

const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";
const CLIENT: &str = "192.0.2.7";
const PROXIES: (&str, &str) = ("BROKER_TRUSTED_PROXIES", "127.0.0.1, 10.0.0.0/8");

async fn behind_proxies() -> World {
    World::builder().set(PROXIES.0, PROXIES.1).start().await
}

fn traceparent(trace: &str) -> String {
    format!("00-{trace}-b7ad6b7169203331-01")
}

fn traced(request: reqwest::RequestBuilder) -> reqwest::RequestBuilder {
    request
        .header("traceparent", traceparent(TRACE))
        .header("x-forwarded-for", CLIENT)
}

/// The event of a change that is sent with these headers.
async fn event_of(world: &World, headers: &[(&str, &str)]) -> Value {
    let mut request = world.admin.request("POST", "/admin/tenants");
    for (name, value) in headers {
        request = request.header(*name, value.as_bytes());
    }
    let tenant = json!({"name": uuid::Uuid::new_v4()});
    request.json(&tenant).answer().await.expect(201);
    events(&world.admin, "").await.remove(0)
}

#[tokio::test]
async fn every_event_of_a_request_has_its_address_and_trace_in_the_search_and_the_feed() {
    let world = behind_proxies().await;
    let tenant = world.tenant("acme").await;
    let app = tenant.app("investors").await;
    let caller = tenant.caller("billing", &[&app]).await;
    // So that the first read below finds the token in memory.
    tenant.caller("other", &[&app]).await.token(&app).await;

    for (client, method, path, status) in [
        (&caller, "GET", "/tokens/investors", 200),
        (&caller, "DELETE", "/proxy/investors/v1/status/202", 202),
        (&caller, "GET", "/admin/tenants", 403),
        (&world.admin, "POST", &format!("{}/verify", app.path), 200),
        (&world.admin, "POST", &format!("{}/revoke", app.path), 200),
    ] {
        traced(client.request(method, path))
            .answer()
            .await
            .expect(status);
    }
    await_events(&world.admin, "action=token_revoked", 1).await;
    world.replica(0).restart().await;

    let found = events(&world.admin, &format!("trace_id={TRACE}")).await;
    let mut actions = column(&found, "action");
    actions.sort();
    actions.dedup();
    assert_eq!(
        actions,
        [
            "app_revoked",
            "app_verified",
            "proxy_called",
            "request_refused",
            "token_minted",
            "token_received",
            "token_revoked"
        ]
    );
    assert_eq!(
        events(&world.admin, &format!("client_address={CLIENT}")).await,
        found
    );
    let mut fed = world.admin.get("/admin/audit/feed").await.items();
    fed.retain(|event| event["trace_id"] == TRACE && event["client_address"] == CLIENT);
    fed.reverse();
    assert_eq!(fed, found);
}

#[tokio::test]
async fn a_forwarded_address_counts_only_from_a_trusted_proxy() {
    let world = behind_proxies().await;
    let junk = "junk, ".repeat(5000);
    let lines = [
        &junk,
        "198.51.100.1",
        "[2001:DB8::7]:4711, 10.0.0.3",
        "10.0.0.2",
    ];
    let headers = lines.map(|line| ("x-forwarded-for", line));
    assert_eq!(
        event_of(&world, &headers).await["client_address"],
        "2001:db8::7"
    );
    assert_eq!(event_of(&world, &[]).await["client_address"], "127.0.0.1");

    world.replica(0).unset(PROXIES.0).restart().await;

    assert_eq!(
        event_of(&world, &headers).await["client_address"],
        "127.0.0.1"
    );
}

#[tokio::test]
async fn a_proxy_that_is_no_address_stops_the_start() {
    let mut command = Binary::command(&["serve"]);
    let mut serve = Binary::spawn(command.env(PROXIES.0, "10.0.0.0/8,ingress"));

    assert!(!serve.wait().await.success());
    assert_says(&serve.logs(), PROXIES.0);
    assert_says(
        &serve.logs(),
        "\"ingress\" is neither an IP address nor a range",
    );
}

#[tokio::test]
async fn an_invalid_or_repeated_traceparent_is_ignored() {
    let world = World::start().await;
    let good = traceparent(TRACE);
    for lines in [&[&*good.to_uppercase()][..], &["é"], &[&good, &good], &[]] {
        let headers = Vec::from_iter(lines.iter().map(|line| ("traceparent", *line)));
        let event = event_of(&world, &headers).await;
        assert_eq!(event.get("trace_id"), Some(&Value::Null), "{lines:?}");
    }
}

#[tokio::test]
async fn a_search_takes_any_spelling_of_an_address_or_a_trace_id() {
    let world = behind_proxies().await;
    let trace = "000000000000000000000000000000ab";
    let headers = [
        ("x-forwarded-for", CLIENT),
        ("traceparent", &traceparent(trace)),
    ];
    let event = event_of(&world, &headers).await;
    assert_eq!(event["trace_id"], trace);
    event_of(&world, &[]).await;

    for filter in [
        "client_address=::FFFF:c000:207",
        &format!("trace_id={}", trace.to_uppercase()),
    ] {
        assert_eq!(
            events(&world.admin, filter).await,
            std::slice::from_ref(&event)
        );
    }
    for (field, value) in [
        ("client_address", "10.0.0.0/8"),
        ("trace_id", &traceparent(trace)),
    ] {
        names_field(
            world
                .admin
                .get(&format!("/admin/audit?{field}={value}"))
                .await,
            field,
        );
    }
}

#[tokio::test]
async fn refusals_merge_whatever_their_addresses_and_traces() {
    let world = behind_proxies().await;
    let began = Instant::now();
    for number in 1..=100 {
        let request = world.anonymous.request("GET", "/tokens");
        let request = request
            .header("x-forwarded-for", format!("192.0.2.{number}"))
            .header("traceparent", traceparent(&format!("{number:032}")));
        request.answer().await.expect(401);
    }
    world.replica(0).restart().await;

    let rows = count(&world, "audit_events").await as u64;
    assert!(rows <= 2 * (1 + began.elapsed().as_secs() / 60), "{rows}");
    let rows = events(&world.admin, "").await;
    assert_eq!(rows[0]["client_address"], "192.0.2.100");
    assert_eq!(rows.last().unwrap()["client_address"], "192.0.2.1");
}

#[tokio::test]
async fn a_line_of_the_log_has_the_address_and_any_trace() {
    let mut world = World::builder().replicas(0).start().await;
    let mut serving = world.serve_binary(&[PROXIES]).await;
    let answers = [
        traced(world.admin.request("GET", "/admin/tenants"))
            .answer()
            .await,
        world.anonymous.get("/tokens").await,
    ];
    serving.terminate().await;

    let lines = serving.log_lines();
    let logged = answers.map(|answer| {
        let id = answer.header("x-request-id").unwrap();
        let line = lines.iter().find(|line| line["request_id"] == id).unwrap();
        json!([line["client_address"], line["trace_id"]])
    });
    assert_eq!(logged, [json!([CLIENT, TRACE]), json!(["127.0.0.1", null])]);
}
