//! What `oauth2` apps add to their token requests: `token_params` and `client_auth`.

use super::*;

/// Sets what the sandbox's RFC 6749 endpoint demands of the app.
async fn demand(world: &World, app: &App, demands: Value) {
    let body =
        json!({"app_key": app.key(), "app_secret": app.credentials.app_secret, "oauth2": demands});
    Client::new(world.sei.url())
        .put("/sandbox/apps", body)
        .await
        .expect(204);
}

fn draft(world: &World, tenant: &Tenant) -> (App, Value) {
    let (app, body) = tenant.draft_app("investors");
    let url = format!("{}/oauth2/token", world.sei.url());
    (
        app,
        with(&body, json!({"dialect": "oauth2", "token_url": url})),
    )
}

#[tokio::test]
async fn a_server_that_wants_an_audience_and_a_posted_secret_gets_both_also_on_refresh() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let (app, body) = draft(&world, &tenant);
    let body = with(&body, json!({"grant_type": "password"}));
    let posted = json!({"client_auth": "client_secret_post"});
    let both = with(
        &posted,
        json!({"token_params": {"audience": "https://api.test/?a=b&c é"}}),
    );
    demand(&world, &app, both.clone()).await;

    for (fields, code) in [(json!({}), "invalid_client"), (posted, "invalid_target")] {
        let refused = world
            .admin
            .post(APPS, with(&body, fields))
            .await
            .expect(422);
        assert_eq!(refused["upstream"]["code"], code);
    }
    world
        .admin
        .post(APPS, with(&body, both.clone()))
        .await
        .expect(201);
    world.replica(0).restart().await;
    assert_has(&world.admin.get(&app.path).await.body, both);

    let caller = tenant.caller("billing", &[&app]).await;
    let rejected = caller.token(&app).await;
    world.pass(minutes(1)).await;
    caller.renew(&app, &rejected).await.expect(200);
    assert_eq!(app.counters().of(Grant::RefreshToken).accepted, 1);
}

#[tokio::test]
async fn a_change_is_tried_first_and_only_one_that_works_retires_the_token() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let (app, body) = draft(&world, &tenant);
    let params = json!({"token_params": {"audience": "a", "resource": "r"}});
    world
        .admin
        .post(APPS, with(&body, params))
        .await
        .expect(201);
    let caller = tenant.caller("billing", &[&app]).await;
    let first = caller.token(&app).await;

    let posted = json!({"client_auth": "client_secret_post"});
    world
        .admin
        .patch(&app.path, posted)
        .await
        .problem(422, "verification_failed");
    assert_eq!(world.admin.get(&app.path).await["status"]["state"], "ready");
    assert_eq!(caller.token(&app).await, first);

    let change = json!({"token_params": {"resource": null, "organization": "o"}});
    let changed = world.admin.patch(&app.path, change).await.expect(200);
    assert_eq!(
        changed["token_params"],
        json!({"audience": "a", "organization": "o"})
    );
    assert_ne!(caller.token(&app).await, first);
    assert_eq!(app.counters().mints, 2);

    let cleared = world
        .admin
        .patch(&app.path, json!({"token_params": null}))
        .await;
    assert_eq!(cleared.expect(200)["token_params"], json!({}));
    let events = world
        .admin
        .get("/admin/audit?action=app_updated")
        .await
        .items();
    assert_eq!(events.len(), 2);
    for event in events {
        assert_eq!(event["details"]["fields"], json!(["token_params"]));
    }
}

#[tokio::test]
async fn params_that_are_ours_or_out_of_bounds_are_refused_by_name() {
    let world = World::start().await;
    let (app, body) = draft(&world, &world.tenant("acme").await);
    let params = |params: Value| json!({ "token_params": params });
    let many = (0..21).map(|number| (format!("p{number}"), "v")).collect();

    for (fields, reason) in [
        (
            params(json!({"Grant_Type": "password"})),
            "must not have `grant_type`",
        ),
        (
            params(json!({"client.secret": "x"})),
            "must not have `client_secret`",
        ),
        (params(json!({"scope": "x"})), "must not have `scope`"),
        (params(json!({"password ": "x"})), "must have names of"),
        (params(json!({"": "x"})), "must have names of"),
        (params(json!({"audience": "x".repeat(1025)})), "1024 bytes"),
        (
            params(json!({"audience": ["a"]})),
            "`token_params.audience`",
        ),
        (params(many), "at most 20"),
        (
            json!({"client_auth": "private_key_jwt"}),
            "client_secret_post",
        ),
        (
            json!({"dialect": "sei", "token_params": {"a": "b"}}),
            "only to the `oauth2`",
        ),
        (
            json!({"dialect": "sei", "client_auth": "client_secret_post"}),
            "only to the `oauth2`",
        ),
    ] {
        assert_invalid(world.admin.post(APPS, with(&body, fields)).await, reason);
    }
    assert_eq!(app.counters().token_requests, 0);
}
