//! Where SEI's answers begin and end, by RFC 9112.

use tokio::join;

use super::*;
use crate::ways_in::wire::Wire;

const PING: &str = "/proxy/investors/ping";

/// What the caller gets when SEI sends `HTTP/1.1 {rest}` and closes.
async fn relayed(caller: &Client, api: &Mock, method: &str, rest: &str) -> Answer {
    let sei = async {
        let mut wire = api.accept().await;
        wire.receive().await;
        let rest = rest.replacen("\r\n", "\r\nconnection: close\r\n", 1);
        wire.send(format!("HTTP/1.1 {rest}")).await;
    };
    join!(caller.request(method, PING).answer(), sei).0
}

#[tokio::test]
async fn every_lawful_framing_is_relayed() {
    let (_world, _, caller, api) = with_mock_api(World::builder()).await;
    #[rustfmt::skip]
    let cases = [
        ("GET", "103 Hints\r\n\r\nHTTP/1.1 100 Go\r\n\r\nHTTP/1.1 200 OK\r\n\r\nab", 200, "ab"),
        ("GET", "404 No\r\n\r\nuntil the end", 404, "until the end"),
        ("GET", "200 OK\r\ncontent-length: 2, 2\r\n\r\nab", 200, "ab"),
        ("GET", "200 OK\r\ncontent-length: 1\r\ntransfer-encoding: chunked\r\n\r\n2;x\r\nab\r\n0\r\nt: 1\r\n\r\n", 200, "ab"),
        ("GET", "204 None\r\ncontent-length: 5\r\n\r\n", 204, ""),
        ("GET", "304 Same\r\ncontent-length: 5\r\n\r\n", 304, ""),
        ("HEAD", "200 OK\r\ntransfer-encoding: chunked\r\n\r\n", 200, ""),
        ("HEAD", "404 No\r\ncontent-length: 5\r\n\r\n", 404, ""),
    ];
    for (method, sent, status, body) in cases {
        let answer = relayed(&caller, &api, method, sent).await;
        assert_relayed(&answer, status);
        assert_eq!(answer.text(), body, "{sent}");
    }
}

#[tokio::test]
async fn a_folded_header_and_a_space_before_the_colon_are_mended() {
    let (_world, _, caller, api) = with_mock_api(World::builder()).await;

    let sent = "200 OK\r\nx-folded: a\r\n\tb\r\nx-spaced : c\r\n\r\n";
    let answer = relayed(&caller, &api, "GET", sent).await;

    assert_eq!(answer.header("x-folded"), Some("a b"));
    assert_eq!(answer.header("x-spaced"), Some("c"));
}

#[tokio::test]
async fn an_answer_that_the_caller_would_misread_is_not_relayed() {
    let (_world, _, caller, api) = with_mock_api(World::builder()).await;
    for sent in [
        "200 OK\r\ncontent-length: 1\r\ncontent-length: 2\r\n\r\nab",
        "200 OK\r\ntransfer-encoding: gzip, chunked\r\n\r\n0\r\n\r\n",
        "101 Switching\r\nupgrade: websocket\r\n\r\n",
    ] {
        let answer = relayed(&caller, &api, "GET", sent).await;
        assert_own(answer, 503, "upstream_unavailable", "connection_terminated");
    }
}

#[tokio::test]
async fn the_broker_is_one_hop_of_an_options_requests_max_forwards() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let ask = |method, hops| {
        let request = caller.request(method, "/proxy/investors/v1/echo");
        request.header("max-forwards", hops).answer()
    };

    assert_own(
        ask("OPTIONS", "0").await,
        400,
        "invalid_request",
        "http_request_error",
    );
    assert_eq!(app.counters().api_calls, 0);
    assert_eq!(ask("OPTIONS", "1").await["headers"]["max-forwards"], "0");
    assert_eq!(ask("GET", "1").await["headers"]["max-forwards"], "1");
}

#[tokio::test]
async fn half_a_request_behind_a_slow_answer_does_not_time_out_into_its_body() {
    let builder = World::builder().set("BROKER_REQUEST_TIMEOUT", "1s");
    let (_world, _, caller, api) = with_mock_api(builder).await;
    let mut call = Wire::open(&caller, "GET /proxy/investors/export", &[]).await;
    call.send("GET /hea").await;
    let mut sei = api.accept().await;
    sei.receive().await;
    sei.send("HTTP/1.1 200 OK\r\ncontent-length: 11\r\n\r\nfirst\n")
        .await;
    call.expect_more("first\n").await;

    // Once a later request has timed out, that one would have too.
    let mut later = Wire::open(&caller, "GET /healthz", &[]).await;
    later.receive().await;
    later.send("GET /hea").await;
    assert_eq!(later.receive().await.status(), 408);
    sei.send("last\n").await;

    assert!(call.rest().await.starts_with(b"last\nHTTP/1.1 408"));
}

#[tokio::test]
async fn no_request_follows_an_early_answer_that_said_it_closes() {
    let (_world, _, caller, api) = with_mock_api(World::builder()).await;
    let length = format!("content-length: {}", 2 * MIB);
    let mut call = Wire::open(&caller, "POST /proxy/investors/upload", &[&length]).await;
    let mut sei = api.accept().await;
    sei.expect_more("\r\n\r\n").await;
    sei.send("HTTP/1.1 200 OK\r\ncontent-length: 11\r\n\r\nfirst\n")
        .await;
    call.expect_more("first\n").await;

    let rest = "x".repeat(2 * MIB) + "GET /healthz HTTP/1.1\r\nhost: a\r\n\r\n";
    join!(call.send(rest), sei.skip(2 * MIB));
    sei.send("last\n").await;

    assert_eq!(call.rest().await, b"last\n");
}
