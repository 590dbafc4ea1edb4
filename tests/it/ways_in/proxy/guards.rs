//! Where a call may not go, and who may not make it.

use super::*;
use crate::security::provider::{ISSUER, Signer, app_for, claims, trust};
use crate::ways_in::wire::Wire;

#[tokio::test]
async fn a_refusal_is_marked_as_the_brokers_own() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    tenant.app("investors").await;
    let off = tenant.app_with("off", json!({ "enabled": false })).await;
    let grants = json!([{ "app": "investors" }, { "app": off.name, "actions": ["proxy"] }]);
    let caller = tenant.caller_with("billing", grants).await;
    world.tenant("other").await.app("theirs").await;

    let denied = "http_request_denied";
    for (client, app, status, code, error) in [
        (
            &world.anonymous,
            "investors",
            401,
            "unauthenticated",
            denied,
        ),
        (&world.admin, "investors", 403, "forbidden", denied),
        (&caller, "investors", 403, "forbidden", denied),
        (&caller, "off", 403, "app_disabled", denied),
        (&caller, "theirs", 404, "not_found", "destination_not_found"),
        (&caller, "", 404, "not_found", "destination_not_found"),
    ] {
        let answer = client.get(&format!("/proxy/{app}/ping")).await;
        assert_own(answer, status, code, error);
    }
    assert_eq!(world.sei.counters().connections, 0);
}

#[tokio::test]
async fn a_grant_narrows_methods_and_paths() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let app = tenant.app("investors").await;
    let grants = json!([{
        "app": app.name,
        "actions": ["proxy"],
        "methods": ["GET", "PUT"],
        "path_prefixes": ["/v1/echo/mine", "/v1/echo/café/"],
    }]);
    let caller = tenant.caller_with("billing", grants).await;

    for (method, path, status) in [
        ("GET", "/v1/echo/mine", 200),
        ("PUT", "/v1/echo/mine/1?a=b", 200),
        ("GET", "/v1/echo/caf%C3%A9", 200),
        ("DELETE", "/v1/echo/mine", 403),
        ("get", "/v1/echo/mine", 403),
        ("GET", "/v1/echo", 403),
        ("GET", "/v1/echo/mines", 403),
        ("GET", "/v1/echo/MINE", 403),
        ("GET", "/v1/echo/mine%2Fx", 403),
        ("GET", "/v1/echo?/v1/echo/mine", 403),
        ("GET", "/v1/echo/mine/../theirs", 400),
        ("GET", "/v1/echo/mine/%2e%2e%2ftheirs", 400),
        ("GET", "/v1/echo/mine/..;/theirs", 400),
        ("GET", "/v1/echo/mine/..%5Ctheirs", 400),
    ] {
        let answer = Wire::ask(&caller, &format!("{method} /proxy/investors{path}"), &[]).await;
        assert_eq!(answer.status(), status, "{method} {path}");
    }
    assert_eq!(app.counters().api_calls, 3);
}

#[tokio::test]
async fn a_call_that_is_held_open_does_not_outlast_its_key_or_grant() {
    const CALLER: &str = "/admin/tenants/acme/callers/billing";
    for (method, body, refusal) in [
        ("PATCH", json!({"grants": []}), 403),
        ("DELETE", json!({}), 401),
    ] {
        let world = World::start().await;
        let (app, caller) = world.app_and_caller().await;
        let headers = ["content-length: 2", "expect: 100-continue"];
        let mut held = Wire::open(&caller, "POST /proxy/investors/ping", &headers).await;
        assert_eq!(held.receive().await.status(), 100);

        let removal = world.admin.request(method, CALLER).json(&body);
        assert!(removal.answer().await.status < 300);
        held.send("{}").await;

        assert_eq!(held.receive().await.status(), refusal);
        assert_eq!(app.counters().api_calls, 0);
    }
}

#[tokio::test]
async fn a_call_that_is_held_open_does_not_outlast_its_jwts_tie_to_the_caller() {
    const CALLER: &str = "/admin/tenants/acme/callers/billing";
    let identities = json!([{"issuer": "idp", "subject": "worker"}]);
    let (caller, operator) = (
        json!({"name": "heir", "identities": identities}),
        json!({"name": "heir", "role": "viewer", "identities": identities}),
    );
    for (collection, heir) in [
        ("/admin/tenants/other/callers", caller),
        ("/admin/operators", operator),
    ] {
        let (world, signer) = (World::start().await, Signer::new("ES256", "one"));
        trust(&world, json!({"jwks": signer.jwks()})).await;
        world.tenant("other").await;
        let app = app_for(&world, "worker").await;
        let worker = world.client(&signer.sign(&claims(&world, ISSUER, "worker")));
        worker.token(&app).await;
        let headers = ["content-length: 2", "expect: 100-continue"];
        let mut held = Wire::open(&worker, "POST /proxy/investors/ping", &headers).await;
        assert_eq!(held.receive().await.status(), 100);

        let none = json!({"identities": []});
        world.admin.patch(CALLER, none).await.expect(200);
        world.admin.post(collection, heir).await.expect(201);
        held.send("{}").await;

        assert_eq!(held.receive().await.status(), 403, "{collection}");
        assert_eq!(app.counters().api_calls, 0);
    }
}

#[tokio::test]
async fn no_spelling_reaches_a_token_endpoint() {
    let world = World::start().await;
    let (_, caller) = world.app_and_caller().await;
    for (path, status) in [
        ("/v2/oauthtoken", 403),
        ("/v2/oauthtoken?x=1", 403),
        ("/V2/OAuthToken/", 403),
        ("/v2///oauthtoken/below", 403),
        ("/v2/%6fauthtoken", 403),
        ("/v2%252Foauthtoken", 403),
        ("/v2\\oauthtoken", 403),
        ("/v2;a=b/oauthtoken;c", 403),
        ("/v2/;/oauthtoken", 403),
        ("/v2./oauthtoken.%20", 403),
        ("/v2/oauthtoken.json", 403),
        ("/v2/oauthtoken%3Fx", 403),
        ("/v2/oauthto%E2%84%AAen", 403),
        ("/api/v1/swp/oauthsecurity/access_token", 403),
        ("//v2/oauthtoken", 400),
        ("/v1/../v2/oauthtoken", 400),
        ("/v2/%2e/oauthtoken", 400),
        ("/v2/oauthtoken%00", 400),
        ("/v2/oauth%0Atoken", 400),
        ("/v2;%2Fx/oauthtoken", 400),
        ("/v2%c0%afoauthtoken", 400),
    ] {
        let answer = Wire::ask(&caller, &format!("POST /proxy/investors{path}"), &[]).await;
        assert_eq!(answer.status(), status, "{path}");
        assert!(answer.header("proxy-status").unwrap().contains("error="));
    }
    assert_eq!(world.sei.counters().connections, 0);
}

#[tokio::test]
async fn an_oauth2_apps_own_endpoints_are_closed_and_so_are_seis() {
    let world = World::start().await;
    let (tenant, sei) = (world.tenant("acme").await, world.sei.url());
    let settings = json!({
        "dialect": "oauth2",
        "token_url": format!("{sei}/auth/token"),
        "revocation_url": format!("{sei}/auth/revoke"),
    });
    let app = tenant.app_with("plain", settings).await;
    let caller = tenant.caller("billing", &[&app]).await;
    for path in ["auth/token", "auth/revoke", "v2/oauthtoken"] {
        let answer = caller.get(&format!("/proxy/plain/{path}")).await;
        assert_own(answer, 403, "forbidden", "http_request_denied");
    }
}

#[tokio::test]
async fn trace_and_connect_are_refused() {
    let world = World::start().await;
    let (_, caller) = world.app_and_caller().await;
    for method in ["TRACE", "trace", "TRACK", "CONNECT"] {
        let answer = Wire::ask(&caller, &format!("{method} /proxy/investors/v1/echo"), &[]).await;
        assert_eq!(answer.json()["code"], "method_not_allowed");
    }
    assert_eq!(world.sei.counters().connections, 0);
}

#[tokio::test]
async fn nothing_leads_a_call_to_another_host_even_an_allowed_one() {
    let other = Mock::start().await;
    let world = World::builder().allow_upstream(&other.url).start().await;
    let (app, caller) = world.app_and_caller().await;
    let host = other.url.replace("http://", "");

    let path = format!("/proxy/investors/v1/status/307?location={}/", other.url);
    let redirect = caller.get(&path).await;
    assert_relayed(&redirect, 307);
    assert_eq!(
        redirect.header("location").unwrap(),
        format!("{}/", other.url)
    );
    for (target, status) in [
        (format!("/proxy/investors/@{host}/"), 404),
        (format!("/proxy/investors/{}/", other.url), 404),
        (format!("/proxy/investors//{host}/"), 400),
        (format!("/proxy/investors@{host}/"), 404),
    ] {
        let answer = Wire::ask(&caller, &format!("GET {target}"), &[]).await;
        assert_eq!(answer.status(), status, "{target}");
    }
    let request = caller.request("GET", "/proxy/investors/ping");
    assert_relayed(&request.header("host", host).answer().await, 200);

    assert_eq!(app.counters().api_calls, 4);
    assert!(other.was_left_alone());
}

#[tokio::test]
async fn an_api_taken_off_the_allow_list_is_no_longer_called() {
    let (world, _, caller, api) = with_mock_api(World::builder()).await;
    let replica = world.replica(0);
    replica.set("BROKER_ALLOWED_UPSTREAMS", world.sei.url());
    replica.restart().await;

    let answer = caller.get("/proxy/investors/ping").await;

    assert_own(
        answer,
        502,
        "upstream_rejected",
        "proxy_configuration_error",
    );
    assert!(api.was_left_alone());
}
