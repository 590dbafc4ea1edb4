//! The dialects `sei-swp` and `oauth2`, from registration to revocation.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use tokio::join;

use super::wire::{Message, Mock};
use crate::harness::*;

#[tokio::test]
async fn a_wealth_platform_app_mints_proxies_renews_and_revokes() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let settings = json!({ "dialect": "sei-swp", "token_url": world.sei.swp_token_url() });
    let app = tenant.app_with("wealth", settings).await;
    let caller = tenant.caller("billing", &[&app]).await;

    let first = caller.token(&app).await;
    assert_eq!(app.counters().of(Grant::Password).accepted, 1);

    world.pass(minutes(1)).await;
    world.sei.kill(&first);
    caller.get("/proxy/wealth/v1/investors").await.expect(200);
    assert_eq!(app.counters().of(Grant::RefreshToken).accepted, 1);

    let second = caller.token(&app).await;
    let revoke = format!("{}/revoke", app.path);
    world.admin.post(&revoke, json!({})).await.expect(200);
    assert!(!world.sei.is_alive(&second));
}

#[tokio::test]
async fn the_wealth_platform_does_not_understand_the_default_dialect() {
    let world = World::start().await;
    let (_, mut registration) = world.tenant("acme").await.draft_app("wealth");
    registration["token_url"] = world.sei.swp_token_url().into();
    let answer = world.admin.post("/admin/tenants/acme/apps", registration);
    answer.await.problem(422, "verification_failed");
}

#[tokio::test]
async fn an_oauth2_app_follows_rfcs_6749_6750_and_7009() {
    let server = Mock::start().await;
    let world = World::builder().allow_upstream(&server.url).start().await;
    let tenant = world.tenant("acme").await;
    let settings = json!({
        "dialect": "oauth2",
        "token_url": format!("{}/token", server.url),
        "revocation_url": format!("{}/revoke", server.url),
        "scope": "read write",
        "credentials": { "app_key": "my:client", "app_secret": "p%ss w+rd" },
    });
    let app = tenant.app_with("plain", settings).await;
    let caller = tenant.caller("billing", &[&app]).await;
    let basic = format!("Basic {}", STANDARD.encode("my%3Aclient:p%25ss+w%2Brd"));
    let assert_sent = |request: &Message, start: &str, authorization: &str, body: &str| {
        assert!(request.head.starts_with(start), "{}", request.head);
        assert_eq!(request.header("authorization"), Some(authorization));
        assert_eq!(request.header("appkey"), None);
        assert_eq!(String::from_utf8_lossy(&request.body), body);
    };

    let minted =
        r#"{"access_token": "t-1", "token_type": "bearer", "expires_in": 3600, "scope": "read"}"#;
    let (answer, mint) = join!(caller.read(&app), server.serve("200 OK", minted));
    let form = "grant_type=client_credentials&scope=read+write";
    assert_sent(&mint, "POST /token ", &basic, form);
    assert_eq!(answer["scope"], "read");
    assert!(answer.number("expires_in") > 1800, "there is no idle limit");

    let (_, call) = join!(caller.get("/proxy/plain/me"), server.serve("200 OK", ""));
    assert_sent(&call, "GET /me ", "Bearer t-1", "");

    let path = format!("{}/revoke", app.path);
    let revoking = world.admin.post(&path, json!({}));
    let (answer, revocation) = join!(revoking, server.serve("200 OK", ""));
    let form = "token=t-1&token_type_hint=access_token";
    assert_sent(&revocation, "POST /revoke ", &basic, form);
    assert_eq!(answer["killed"], 1);
}

#[tokio::test]
async fn an_earlier_token_is_never_sent_to_a_revocation_url_that_came_later() {
    let (server, later) = (Mock::start().await, Mock::start().await);
    let builder = World::builder()
        .allow_upstream(&server.url)
        .allow_upstream(&later.url);
    let world = builder.start().await;
    let tenant = world.tenant("acme").await;
    let app = tenant
        .app_with(
            "plain",
            json!({"dialect": "oauth2", "token_url": server.url}),
        )
        .await;
    let caller = tenant.caller("billing", &[&app]).await;
    let minted = r#"{"access_token": "t-1", "token_type": "bearer"}"#;
    join!(caller.token(&app), server.serve("200 OK", minted));

    let moved = json!({
        "revocation_url": later.url,
        "credentials": {"app_key": "guessed", "app_secret": "guessed"},
    });
    world
        .admin
        .patch(&format!("{}?verify=false", app.path), moved)
        .await
        .expect(200);
    let answer = world
        .admin
        .post(&format!("{}/revoke", app.path), json!({}))
        .await;

    assert_eq!(answer.body, json!({"killed": 0, "pending": 1}));
    assert!(later.was_left_alone());
}

#[tokio::test]
async fn an_earlier_token_is_never_sent_to_a_token_url_that_came_later() {
    let later = Mock::start().await;
    let world = World::builder().allow_upstream(&later.url).start().await;
    let (app, caller) = world.app_and_caller().await;
    caller.token(&app).await;
    let moved = json!({"token_url": later.url, "credentials": app.credentials});
    let path = format!("{}?verify=false", app.path);
    world.admin.patch(&path, moved).await.expect(200);
    // With the token's own credentials refused, the broker looks for others to kill it with.
    world
        .sei
        .inject(Rule::token(Fault::Refuse(Refusal::WrongCredentials)));

    let answer = world
        .admin
        .post(&format!("{}/revoke", app.path), json!({}))
        .await;

    assert_eq!(answer.body, json!({"killed": 0, "pending": 1}));
    assert!(later.was_left_alone());
}
