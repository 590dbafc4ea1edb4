//! Stalls and broken connections, at either end.

use tokio::join;

use super::*;
use crate::ways_in::audited;
use crate::ways_in::wire::Wire;

fn impatient() -> Builder {
    World::builder().set("BROKER_PROXY_TIMEOUT", "3s")
}

#[tokio::test]
async fn silence_from_sei_ends_in_a_timeout() {
    let (_world, _, caller, _silent) = with_mock_api(impatient()).await;
    let answer = caller.get("/proxy/investors/ping").await;
    assert_own(answer, 504, "upstream_timeout", "http_response_timeout");
}

#[tokio::test]
async fn an_upload_that_sei_does_not_read_ends_in_a_timeout() {
    let (world, _, caller, _deaf) = with_mock_api(impatient()).await;
    let request = caller.request("POST", "/proxy/investors/orders");

    // The answer may be lost to a client that is still writing when the connection closes.
    request.body(vec![0; 64 * MIB]).send().await.ok();

    let events = audited(&world, "proxy_called", 1).await;
    assert_eq!(events[0]["details"]["code"], "upstream_timeout");
}

#[tokio::test]
async fn a_download_that_stalls_does_not_look_whole() {
    let world = impatient().start().await;
    let (_, caller) = world.app_and_caller().await;

    // On a busy machine, the limit can pass before the answer has begun.
    let begun = eventually_some("the answer begins", async || {
        let request = caller.request("GET", "/proxy/investors/v1/stall-body");
        Some(request.send().await.unwrap()).filter(|answer| answer.status() == 200)
    })
    .await;

    assert!(!begun.bytes().await.unwrap_err().is_timeout());
}

#[tokio::test]
async fn a_download_that_breaks_off_does_not_look_whole() {
    let (_world, _, caller, api) = with_mock_api(World::builder()).await;
    let mut download = Wire::open(&caller, "GET /proxy/investors/report", &[]).await;
    let mut sei = api.accept().await;
    sei.receive().await;
    sei.send("HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n1\r\nx\r\n")
        .await;
    assert_eq!(download.receive().await.status(), 200);

    drop(sei);

    assert!(!download.rest().await.ends_with(b"0\r\n\r\n"));
}

#[tokio::test]
async fn a_download_that_keeps_moving_may_outlast_the_limit() {
    let builder = World::builder().set("BROKER_PROXY_TIMEOUT", "8s");
    let (_world, _, caller, api) = with_mock_api(builder).await;
    let trickle = async {
        let mut sei = api.accept().await;
        sei.receive().await;
        sei.send("HTTP/1.1 200 OK\r\ncontent-length: 90\r\n\r\n")
            .await;
        for _ in 0..90 {
            tokio::time::sleep(seconds(1) / 10).await;
            sei.send("x").await;
        }
    };

    let (answer, ()) = join!(caller.get("/proxy/investors/report"), trickle);

    assert_eq!(answer.text(), "x".repeat(90));
}

#[tokio::test]
async fn a_caller_whose_body_stalls_is_told_so() {
    let (_world, _, caller, _api) = with_mock_api(impatient()).await;
    for length in [10, 2 * MIB] {
        let header = format!("content-length: {length}");
        let answer = Wire::ask(&caller, "POST /proxy/investors/orders", &[&header]).await;
        assert_eq!(answer.json()["code"], "request_timeout");
    }
}

#[tokio::test]
async fn a_call_whose_connection_is_lost_is_not_repeated() {
    let (_world, _, caller, api) = with_mock_api(World::builder()).await;
    let hang_up = async { api.accept().await.receive().await };

    let (answer, _) = join!(caller.get("/proxy/investors/ping"), hang_up);

    assert_own(answer, 503, "upstream_unavailable", "connection_terminated");
    assert!(api.was_left_alone());
}

#[tokio::test]
async fn a_token_that_cannot_be_minted_is_the_brokers_error() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let outage = Rule::token(Fault::Refuse(Refusal::OutagePage));
    world.sei.inject(outage);

    let answer = caller.get("/proxy/investors/ping").await;

    assert_own(
        answer,
        503,
        "upstream_unavailable",
        "destination_unavailable",
    );
    assert_eq!(app.counters().api_calls, 0);
}

#[tokio::test]
async fn a_token_minted_for_changed_settings_does_not_go_to_the_old_api() {
    let (world, app, caller, old_api) = with_mock_api(World::builder()).await;
    world.sei.inject(Rule::token(Fault::Hold));
    let move_api = async {
        eventually("the mint is held", async || app.counters().waiting == 1).await;
        let change = json!({ "api_url": world.sei.url(), "credentials": app.credentials });
        let path = format!("{}?verify=false", app.path);
        world.admin.patch(&path, change).await.expect(200);
        world.sei.release();
    };

    let (answer, ()) = join!(caller.get("/proxy/investors/ping"), move_api);

    answer.problem(503, "upstream_unavailable");
    assert!(old_api.was_left_alone());
    assert_relayed(&caller.get("/proxy/investors/ping").await, 200);
}
