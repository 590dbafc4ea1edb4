//! The business API.

use super::*;

#[tokio::test]
async fn a_call_needs_its_apps_key_and_a_resource_open_to_it() {
    let rig = Rig::start();
    let token = rig.token().await;

    let keyless = rig.client.with_key(&token).get("/v1/investors").await;
    for answer in [keyless, rig.call(&token, "/v1/restricted").await] {
        let answer = answer.expect(401);
        assert_eq!(answer["message"], "Invalid ApiKey for given resource");
        assert_eq!(
            answer["trackingId"].as_str(),
            answer.header("requesttrackingid")
        );
    }
    rig.call(&token, "/v1/nothing").await.expect(404);
}

#[tokio::test]
async fn the_echo_shows_a_request_as_it_was_sent() {
    let rig = Rig::start();
    let request = rig.api(&rig.token().await, "PUT", "/v1/echo/a%2Fb//%7e?x=%20+&x");

    let echo = request
        .header("x-note", "1")
        .header("x-note", "2")
        .body("hi")
        .answer()
        .await;

    assert_eq!(echo["method"], "PUT");
    assert_eq!(echo["path"], "/v1/echo/a%2Fb//%7e");
    assert_eq!(echo["query"], "x=%20+&x");
    assert_eq!(echo["headers"]["x-note"], "1, 2");
    assert_eq!(echo["body"], "hi");
}

#[tokio::test]
async fn bodies_stream_both_ways() {
    let rig = Rig::start();
    let token = rig.token().await;

    let download = rig.call(&token, "/v1/download/1000001").await.expect(200);
    let upload = rig
        .api(&token, "POST", "/v1/upload")
        .body(download.bytes)
        .answer()
        .await;

    assert_eq!(upload["bytes"], 1_000_001);
}

#[tokio::test]
async fn any_status_can_be_asked_for() {
    let rig = Rig::start();

    let answer = rig
        .call(&rig.token().await, "/v1/status/307?location=/v1/echo")
        .await;

    assert_eq!(answer.expect(307).header("location"), Some("/v1/echo"));
}

#[tokio::test]
async fn a_stalled_call_waits_to_be_released() {
    let rig = Rig::start();
    let token = rig.token().await;

    for (path, status) in [("/v1/stall", 204), ("/v1/stall-body", 200)] {
        let release = async {
            eventually("the call stalls", async || rig.sei.counters().waiting == 1).await;
            rig.sei.release();
        };
        tokio::join!(rig.call(&token, path), release)
            .0
            .expect(status);
    }
}
