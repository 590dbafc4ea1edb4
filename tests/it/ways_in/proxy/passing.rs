//! What crosses the proxy unchanged, and what is added.

use tokio::join;

use super::*;
use crate::ways_in::wire::Wire;

#[tokio::test]
async fn a_caller_with_only_its_key_reaches_an_api_that_wants_a_certificate() {
    let world = World::builder().mutual_tls().start().await;
    let (app, caller) = world.app_and_caller().await;

    let answer = caller.get("/proxy/investors/v1/echo").await;

    assert_relayed(&answer, 200);
    let bearer = format!("Bearer {}", caller.token(&app).await);
    assert_eq!(answer["headers"]["authorization"], bearer);
    assert_eq!(answer["headers"]["appkey"], app.key());
    assert!(answer.header("requesttrackingid").is_some());
}

#[tokio::test]
async fn the_path_and_query_arrive_byte_for_byte() {
    let (_world, _, caller, api) = with_mock_api(World::builder()).await;
    for target in [
        "/",
        "/v1/a%2Fb/%41%2541//c;d=e/",
        "/v1/caf%C3%a9/caf%E9/100%25/a+b/x.y/@:,",
        "/v1/x?",
        "/v1/x?b=2&a=%zz&a='1'+2&next=/../v2/oauthtoken?",
    ] {
        let start = format!("GET /proxy/INVESTORS{target}");
        let (answer, seen) = join!(Wire::ask(&caller, &start, &[]), api.serve("200 OK", ""));
        assert_eq!(answer.status(), 200);
        assert_eq!(seen.head.split(' ').nth(1), Some(target));
    }
}

#[tokio::test]
async fn every_method_keeps_its_body() {
    let world = World::start().await;
    let (_, caller) = world.app_and_caller().await;
    for method in ["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "REPORT"] {
        let request = caller.request(method, "/proxy/investors/v1/echo");
        let answer = request.body("é\r\n{").answer().await;
        assert_eq!(answer["method"], method);
        assert_eq!(answer["body"], "é\r\n{");
    }
}

#[tokio::test]
async fn an_empty_body_is_told_from_no_body() {
    let world = World::start().await;
    let (_, caller) = world.app_and_caller().await;
    for (headers, length) in [(&["content-length: 0"][..], json!("0")), (&[], json!(null))] {
        let answer = Wire::ask(&caller, "POST /proxy/investors/v1/echo", headers).await;
        assert_eq!(answer.json()["headers"]["content-length"], length);
    }
}

#[tokio::test]
async fn only_end_to_end_headers_reach_sei() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let own_key = format!("x-api-key: {}", caller.key());
    let headers = [
        "x-kept: 1",
        "x-kept: 2",
        "accept-encoding: br, gzip;q=0.5, zstd",
        &own_key,
        "appkey: the-callers-own",
        "cookie: a=b",
        "connection: Upgrade, X-Private",
        "upgrade: websocket",
        "x-private: 1",
        "keep-alive: timeout=5",
        "te: trailers",
        "proxy-authorization: Basic eDp5",
        "forwarded: for=somebody",
        "x-forwarded-for: somebody",
        "x-http-method-override: DELETE",
        "x_http_method_override: DELETE",
        "x-http-method: DELETE",
        "x-method-override: DELETE",
        "x-host: elsewhere",
        "x-override-url: /v2/oauthtoken",
        "x-original-url: /v2/oauthtoken",
        "x-rewrite-url: /v2/oauthtoken",
    ];

    let answer = Wire::ask(&caller, "GET /proxy/investors/v1/echo", &headers).await;

    let expected = json!({
        "x-kept": "1, 2",
        "accept-encoding": "gzip;q=0.5",
        "appkey": app.key(),
        "authorization": format!("Bearer {}", caller.token(&app).await),
        "host": world.sei.url().replace("http://", ""),
    });
    assert_eq!(answer.json()["headers"], expected);
}

#[tokio::test]
async fn a_callers_app_key_is_dropped_even_where_the_broker_sends_none() {
    let server = Mock::start().await;
    let world = World::builder().allow_upstream(&server.url).start().await;
    let tenant = world.tenant("acme").await;
    let settings = json!({"dialect": "oauth2", "token_url": server.url});
    let app = tenant.app_with("plain", settings).await;
    let caller = tenant.caller("billing", &[&app]).await;
    let minted = r#"{"access_token": "t-1", "token_type": "bearer"}"#;
    tokio::join!(caller.token(&app), server.serve("200 OK", minted));

    let call = Wire::ask(
        &caller,
        "GET /proxy/plain/ping",
        &["appkey: the-callers-own"],
    );
    let (_, arrived) = tokio::join!(call, server.serve("200 OK", ""));

    assert_eq!(arrived.header("appkey"), None);
}

#[tokio::test]
async fn every_status_is_relayed_and_nothing_is_repeated() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let statuses = [201, 204, 304, 400, 401, 403, 404, 408, 429, 500, 502, 503];
    for status in statuses {
        let path = format!("/proxy/investors/v1/status/{status}");
        assert_relayed(&caller.get(&path).await, status);
    }
    let counters = app.counters();
    assert_eq!(counters.api_calls, statuses.len() as u64);
    assert_eq!(counters.mints, 1);
}

#[tokio::test]
async fn a_head_tells_the_length_of_the_body() {
    let world = World::start().await;
    let (_, caller) = world.app_and_caller().await;
    let request = caller.request("HEAD", "/proxy/investors/v1/download/1234");
    let answer = request.answer().await.expect(200);
    assert_eq!(answer.header("content-length"), Some("1234"));
}

#[tokio::test]
async fn calls_share_a_connection() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    caller.token(&app).await;
    world.sei.reset_counters();
    for _ in 0..20 {
        assert_relayed(&caller.get("/proxy/investors/v1/investors").await, 200);
        assert_relayed(&caller.get("/proxy/investors/v1/restricted").await, 401);
    }
    // A stalled machine can let an idle one lapse.
    assert!(world.sei.counters().connections < 5);
}

#[tokio::test]
async fn a_replaced_app_key_is_sent_at_once() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    caller.get("/proxy/investors/ping").await.expect(200);

    world.sei.rekey_app(app.key(), "the-next-app-key");
    let (path, key) = (format!("{}/credentials", app.path), "the-next-app-key");
    let replaced = world.admin.patch(&path, json!({ "app_key": key })).await;
    replaced.expect(200);

    let answer = caller.get("/proxy/investors/v1/echo").await.expect(200);
    assert_eq!(answer["headers"]["appkey"], key);
}
