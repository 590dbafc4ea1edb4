//! The memory of the bodies that the proxy holds.

use tokio::join;

use super::*;
use crate::ways_in::wire::{Message, Wire};

const POST: &str = "POST /proxy/investors/orders";

/// One caller's share is 2 MiB.
async fn start() -> (World, App, Client, Mock) {
    with_mock_api(World::builder().set("BROKER_PROXY_BODY_MEMORY", "4MiB")).await
}

/// The caller's and SEI's ends of two calls whose bodies use up the caller's share.
async fn use_share(caller: &Client, api: &Mock) -> Vec<(Wire, Wire)> {
    let mut calls = Vec::new();
    for _ in 0..2 {
        let mut call = Wire::open(caller, POST, &[&format!("content-length: {MIB}")]).await;
        call.send(vec![b'x'; MIB]).await;
        let mut sei = api.accept().await;
        assert_eq!(sei.receive().await.body.len(), MIB);
        calls.push((call, sei));
    }
    calls
}

#[track_caller]
fn assert_refused(answer: &Message) {
    assert_eq!(answer.status(), 429);
    assert_eq!(answer.header("retry-after"), Some("1"));
    let status = answer.header("proxy-status");
    assert_eq!(status, Some("sei-token-broker; error=http_request_error"));
    assert_says(answer.json()["detail"].as_str().unwrap(), "memory");
}

#[tokio::test]
async fn a_body_beyond_the_share_is_refused_whether_it_declares_its_length_or_not() {
    let (_world, _, caller, api) = start().await;
    let _calls = use_share(&caller, &api).await;

    assert_refused(&Wire::ask(&caller, POST, &["content-length: 1"]).await);
    let mut chunked = Wire::open(&caller, POST, &["transfer-encoding: chunked"]).await;
    chunked.send("1\r\nx\r\n").await;
    assert_refused(&chunked.receive().await);

    assert!(api.was_left_alone());
}

#[tokio::test]
async fn calls_that_hold_nothing_pass_and_the_share_comes_back() {
    let (_world, _, caller, api) = start().await;
    let calls = use_share(&caller, &api).await;

    let (answer, _) = join!(caller.get("/proxy/investors/ping"), api.serve("200 OK", ""));
    assert_relayed(&answer, 200);

    for (mut call, mut sei) in calls {
        sei.answer("200 OK", "").await;
        assert_eq!(call.receive().await.status(), 200);
    }
    use_share(&caller, &api).await;
}

#[tokio::test]
async fn beyond_the_share_a_long_error_is_withheld_and_a_usual_one_is_not() {
    let (_world, _, caller, api) = start().await;
    let error = async |length| {
        let served = api.serve("500 X", vec![b'e'; length]);
        join!(Wire::ask(&caller, "GET /proxy/investors/x", &[]), served).0
    };
    assert_eq!(error(20_000).await.body.len(), 20_000);
    let _calls = use_share(&caller, &api).await;

    assert_eq!(error(2_000).await.body.len(), 2_000);
    let long = error(20_000).await;
    assert_eq!((long.status(), long.body.len()), (500, 0));
    assert_says(long.header("proxy-status").unwrap(), "body withheld");
}
