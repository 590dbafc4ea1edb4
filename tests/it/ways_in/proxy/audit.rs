//! Who made each write, and with `audit_reads` each read.

use tokio::join;

use super::*;
use crate::security::{count, execute};
use crate::ways_in::audited;
use crate::ways_in::wire::Wire;

#[tokio::test]
async fn a_write_is_recorded_once_without_its_query_and_a_read_is_not() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    for method in ["GET", "HEAD", "OPTIONS"] {
        let read = caller.request(method, "/proxy/investors/ping");
        read.answer().await.expect(200);
    }
    kill_token(&world, &app, &caller).await;

    let answer = caller.delete("/proxy/investors/v1/status/202?ssn=1").await;

    let [event] = audited(&world, "proxy_called", 1).await.try_into().unwrap();
    assert_eq!(event["actor"], "caller/billing");
    assert_eq!(event["tenant"], "acme");
    assert_eq!(event["target"], "app/investors");
    assert_eq!(event["request_id"], answer.header("x-request-id").unwrap());
    let details = json!({
        "method": "DELETE",
        "path": "/v1/status/202",
        "outcome": "relayed",
        "status": 202,
        "tracking_id": answer.header("requesttrackingid").unwrap(),
        "attempts": 2,
    });
    assert_eq!(event["details"], details);
}

#[tokio::test]
async fn a_tracking_id_that_quotes_a_secret_is_not_recorded() {
    let (world, app, caller, api) = with_mock_api(World::builder()).await;
    let head = format!("200 OK\r\nrequesttrackingid: {}", app.key());

    tokio::join!(caller.delete("/proxy/investors/ping"), api.serve(&head, ""));

    let [event] = audited(&world, "proxy_called", 1).await.try_into().unwrap();
    assert_eq!(event["details"]["status"], 200);
    assert_eq!(event["details"]["tracking_id"], Value::Null);
}

#[tokio::test]
async fn reads_are_recorded_as_writes_while_the_app_asks_for_it_and_its_token_stays() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let token = caller.token(&app).await;
    let set = async |value: Value| {
        let patch = world.admin.patch(&app.path, json!({"audit_reads": value}));
        patch.await.expect(200)["audit_reads"].clone()
    };

    assert_eq!(set(json!(true)).await, true);
    for (method, number) in ["GET", "HEAD", "OPTIONS"].into_iter().zip(0..) {
        let read = caller.request(method, "/proxy/investors/ping?ssn=1");
        let answer = read.answer().await.expect(200);
        let event = &audited(&world, "proxy_called", number + 1).await[number];
        assert_eq!(event["actor"], "caller/billing");
        let details = json!({
            "method": method,
            "path": "/ping",
            "outcome": "relayed",
            "status": 200,
            "tracking_id": answer.header("requesttrackingid").unwrap(),
            "attempts": 1,
        });
        assert_eq!(event["details"], details);
    }
    assert_eq!(set(Value::Null).await, false);
    caller.get("/proxy/investors/ping").await.expect(200);

    assert_eq!(caller.token(&app).await, token);
    assert!(world.sei.is_alive(&token));
    world.replica(0).stop().await;
    assert_eq!(
        count(&world, "audit_events WHERE action = 'proxy_called'").await,
        3
    );
}

#[tokio::test]
async fn an_edit_by_a_release_that_does_not_know_audit_reads_keeps_it() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let app = tenant
        .app_with("investors", json!({"audit_reads": true}))
        .await;

    let edit = r#"UPDATE apps SET settings = (settings - 'audit_reads') || '{"max_ttl": 60}'"#;
    execute(&world, edit).await;

    let app = world.admin.get(&app.path).await;
    assert_eq!(
        json!([app["audit_reads"], app["max_ttl"]]),
        json!([true, 60])
    );
}

#[tokio::test]
async fn a_failed_write_is_recorded_with_its_path_cut_short() {
    let (world, _, caller, api) = with_mock_api(World::builder()).await;
    let path = format!("/proxy/investors/{}", "a".repeat(5000));
    let hang_up = async { api.accept().await.receive().await };

    join!(caller.post(&path, json!({})), hang_up);

    let details = json!({
        "method": "POST",
        "path": format!("/{}…", "a".repeat(511)),
        "outcome": "failed",
        "status": 503,
        "code": "upstream_unavailable",
        "attempts": 1,
    });
    let events = audited(&world, "proxy_called", 1).await;
    assert_eq!(events[0]["details"], details);
}

#[tokio::test]
async fn a_write_is_recorded_though_its_caller_hangs_up() {
    let (world, _, caller, api) = with_mock_api(World::builder()).await;
    let call = Wire::open(&caller, "DELETE /proxy/investors/orders/7", &[]).await;
    let mut sei = api.accept().await;
    sei.receive().await;

    call.abort();

    let details = json!({
        "method": "DELETE",
        "path": "/orders/7",
        "outcome": "abandoned",
        "attempts": 1,
    });
    let events = audited(&world, "proxy_called", 1).await;
    assert_eq!(events[0]["details"], details);
}

#[tokio::test]
async fn a_refused_call_is_recorded_by_its_route() {
    let world = World::start().await;
    let (_, caller) = world.app_and_caller().await;

    let answer = caller.get("/proxy/investors/v2/oauthtoken").await;

    answer.expect(403);
    let events = audited(&world, "request_refused", 1).await;
    assert_eq!(events[0]["actor"], "caller/billing");
    assert_eq!(events[0]["details"]["route"], "/proxy/{app}/{path}");
}
