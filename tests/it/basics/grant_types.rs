//! SEI's four grants.

use super::*;

#[tokio::test]
async fn client_credentials_carries_the_service_account_if_there_is_one() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let (app, body) = tenant.draft_app("investors");
    let bare = json!({"name": "bare", "credentials": {"username": null, "password": null}});
    let bare = with(&body, bare);

    world.admin.post(APPS, body).await.expect(201);
    world
        .admin
        .post(APPS, bare.clone())
        .await
        .problem(422, "verification_failed");
    world
        .sei
        .put_app_without_account(app.key(), &app.credentials.app_secret);
    world.admin.post(APPS, bare).await.expect(201);

    assert_eq!(app.counters().of(Grant::ClientCredentials).accepted, 2);
}

#[tokio::test]
async fn credentials_reach_sei_intact_whatever_characters_they_hold() {
    let world = World::start().await;
    let (_, body) = world.tenant("acme").await.draft_app("investors");
    let (key, secret, username, password) =
        ("a+b/c=", "s:e%20c&r+t", "CORP\\svc one", "pä$$ &=+%\"日");
    world.sei.put_app(key, secret);
    world.sei.put_account(username, password);

    let credentials =
        json!({"app_key": key, "app_secret": secret, "username": username, "password": password});
    let body = with(&body, json!({ "credentials": credentials }));
    world.admin.post(APPS, body).await.expect(201);

    assert_eq!(world.sei.counters_of(key).mints, 1);
}

#[tokio::test]
async fn the_password_grant_is_followed_by_its_refresh_token_until_that_is_refused() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let app = tenant
        .app_with("investors", json!({"grant_type": "password"}))
        .await;
    let caller = tenant.caller("billing", &[&app]).await;
    let accepted =
        || [Grant::Password, Grant::RefreshToken].map(|grant| app.counters().of(grant).accepted);
    let next_token = async || {
        world.pass(minutes(10)).await;
        let answer = caller.get("/tokens/investors?min_ttl=1500").await;
        assert!(world.sei.is_alive(&answer.string("access_token")));
    };

    caller.token(&app).await;
    assert_eq!(accepted(), [1, 0]);
    next_token().await;
    assert_eq!(accepted(), [1, 1]);

    world.sei.kill(&world.sei.live_refresh_tokens(app.key())[0]);
    next_token().await;
    assert_eq!(accepted(), [2, 1]);
}

#[tokio::test]
async fn invalidate_token_kills_the_tokens_of_a_revoked_disabled_or_deleted_app() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;

    for (name, method, suffix, body, status) in [
        ("revoked", "POST", "/revoke", json!({}), 200),
        ("disabled", "PATCH", "", json!({"enabled": false}), 200),
        ("deleted", "DELETE", "", json!({}), 204),
    ] {
        let (app, registration) = tenant.draft_app(name);
        world.admin.post(APPS, registration).await.expect(201);
        assert_eq!(app.live_tokens().len(), 1);

        let request = world
            .admin
            .request(method, &format!("{}{suffix}", app.path));
        request.json(&body).answer().await.expect(status);

        eventually("the token is dead", async || app.live_tokens().is_empty()).await;
        assert_eq!(app.counters().of(Grant::InvalidateToken).accepted, 1);
    }
}
