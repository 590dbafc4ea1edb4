//! Who made each call that is not a read.

use tokio::join;

use super::*;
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
