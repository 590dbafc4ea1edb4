//! Registering and changing apps.

use super::*;

#[tokio::test]
async fn registration_mints_first_and_that_token_is_the_one_served() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let (app, body) = tenant.draft_app("investors");

    let created = world.admin.post(APPS, body.clone()).await.expect(201);
    let trial = app.live_tokens();
    assert_has(
        &created.body,
        json!({
            "tenant": "acme", "environment": null, "api_url": format!("{}/", world.sei.url()),
            "dialect": "sei", "grant_type": "client_credentials", "max_ttl": 3600, "idle_ttl": 1800,
            "share_app_key": false, "audit_reads": false, "enabled": true, "description": "",
            "credentials_version": 1,
            "status": {"state": "ready", "last_error": null, "certificate": null},
        }),
    );
    let caller = tenant.caller("billing", &[&app]).await;
    assert_eq!(trial, [caller.token(&app).await]);

    world.admin.post(APPS, body).await.problem(409, "conflict");
    assert_eq!(app.counters().token_requests, 1);
}

#[tokio::test]
async fn credentials_that_do_not_mint_are_stored_only_if_the_trial_is_skipped() {
    let world = World::start().await;
    let (app, body) = world.tenant("acme").await.draft_app("investors");
    app.change_password();

    let refused = world.admin.post(APPS, body.clone()).await;
    let refused = refused.problem(422, "verification_failed");
    assert_says(&refused.string("detail"), "Gateway Authentication Failed");
    assert_eq!(
        refused["upstream"]["code"],
        "gateway.authentication.failure"
    );
    world.admin.get(&app.path).await.problem(404, "not_found");

    let created = world.admin.post(UNVERIFIED_APPS, body).await.expect(201);
    assert_eq!(created["status"]["state"], "idle");
    assert_eq!(app.counters().token_requests, 1);
}

/// Nothing here may read a token or verify: these are SEI's real hosts.
#[tokio::test]
async fn each_environment_names_its_url_and_is_allowed_by_default() {
    let mut world = World::builder().replicas(0).start().await;
    let replica = world.new_replica();
    replica.unset("BROKER_ALLOWED_UPSTREAMS").start().await;
    world.admin = world.admin.on(&replica);
    let (_, body) = world.tenant("acme").await.draft_app("elsewhere");

    for (name, origin) in [
        ("prod", "https://api.seic.com"),
        ("test", "https://test.api.seic.com"),
        ("prod-tls", "https://api.seic.com:444"),
        ("prod-mtls", "https://mtls.api.seic.com"),
        ("test-mtls", "https://test.mtls.api.seic.com"),
    ] {
        let fields = json!({"name": name, "environment": name, "token_url": null});
        let created = world.admin.post(UNVERIFIED_APPS, with(&body, fields)).await;
        let urls = json!({"token_url": format!("{origin}/v2/oauthtoken"), "api_url": format!("{origin}/")});
        assert_has(&created.expect(201).body, urls);
    }
    let elsewhere = world.admin.post(UNVERIFIED_APPS, body).await;
    elsewhere.problem(422, "upstream_not_allowed");
}

#[tokio::test]
async fn a_bad_field_is_refused_by_name_before_anything_is_sent() {
    let world = World::start().await;
    let (_, body) = world.tenant("acme").await.draft_app("investors");
    let url = world.sei.token_url();
    let no_account = json!({"username": null, "password": null});

    for (fields, field) in [
        (json!({"token_url": null}), "environment"),
        (
            json!({"token_url": null, "environment": "staging"}),
            "environment",
        ),
        (json!({"environment": "test"}), "token_url"),
        (json!({"token_url": "/v2/oauthtoken"}), "token_url"),
        (
            json!({"token_url": url.replace("://", "://me:pw@")}),
            "token_url",
        ),
        (json!({"token_url": format!("{url}#part")}), "token_url"),
        (json!({"api_url": format!("{url}?a=b")}), "api_url"),
        (json!({"revocation_url": url}), "revocation_url"),
        (json!({"scope": "read"}), "scope"),
        (
            json!({"credentials": {"app_key": "\u{202a}pasted"}}),
            "credentials.app_key",
        ),
        (
            json!({"credentials": {"username": "pasted\u{200e}"}}),
            "credentials.username",
        ),
        (
            json!({"credentials": {"password": "l\u{fffd}st"}}),
            "credentials.password",
        ),
        (json!({"dialect": "soap"}), "dialect"),
        (json!({"grant_type": "refresh_token"}), "grant_type"),
        (json!({"max_ttl": 0}), "max_ttl"),
        (json!({"max_ttl": 86_401}), "max_ttl"),
        (json!({"max_ttl": u64::MAX}), "max_ttl"),
        (json!({"idle_ttl": 1}), "idle_ttl"),
        (json!({"idle_ttl": -1}), "idle_ttl"),
        (json!({"enabled": []}), "enabled"),
        (json!({"description": "x".repeat(1001)}), "description"),
        (json!({"description": "a\u{0}b"}), "description"),
        (json!({"credentials": null}), "credentials"),
        (
            json!({"credentials": {"app_key": null}}),
            "credentials.app_key",
        ),
        (
            json!({"credentials": {"app_secret": ""}}),
            "credentials.app_secret",
        ),
        (
            json!({"credentials": {"password": "pasted\n"}}),
            "credentials.password",
        ),
        (
            json!({"credentials": {"password": null}}),
            "credentials.password",
        ),
        (
            json!({"credentials": {"username": null}}),
            "credentials.username",
        ),
        (
            json!({"credentials": no_account, "grant_type": "password"}),
            "credentials.username",
        ),
    ] {
        let answer = world.admin.post(UNVERIFIED_APPS, with(&body, fields)).await;
        assert_invalid(answer, &format!("`{field}`"));
    }
    let misspelt = world.admin.post(&format!("{APPS}?verfy=false"), body).await;
    assert_invalid(misspelt, "verfy");

    assert!(world.admin.get(APPS).await.items().is_empty());
    assert_eq!(world.sei.counters().token_requests, 0);
}

#[tokio::test]
async fn a_patch_keeps_what_it_leaves_out_and_null_restores_a_default() {
    let world = World::start().await;
    let chosen =
        json!({"max_ttl": 900, "idle_ttl": 0, "share_app_key": true, "description": "Old"});
    let tenant = world.tenant("acme").await;
    let app = tenant.app_with("investors", chosen.clone()).await;

    let request = world
        .admin
        .request("PATCH", &app.path)
        .header("Content-Type", "application/merge-patch+json")
        .body(r#"{"description": "Société 日本"}"#);
    let changed = request.answer().await.expect(200);
    assert_has(
        &changed.body,
        with(&chosen, json!({"description": "Société 日本"})),
    );

    let nulls =
        json!({"max_ttl": null, "idle_ttl": null, "share_app_key": null, "description": null});
    assert_has(
        &world.admin.patch(&app.path, nulls).await.expect(200).body,
        json!({"max_ttl": 3600, "idle_ttl": 1800, "share_app_key": false, "description": ""}),
    );
    let renamed = world.admin.patch(&app.path, json!({"name": "other"})).await;
    assert_invalid(renamed, "name");
}

#[tokio::test]
async fn a_new_description_keeps_the_token_and_a_new_limit_replaces_it() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let token = caller.token(&app).await;
    let patch = async |body| world.admin.patch(&app.path, body).await.expect(200);

    patch(json!({"description": "Investor records"})).await;
    assert_eq!(caller.token(&app).await, token);

    patch(json!({"max_ttl": 300})).await;
    assert!(caller.read(&app).await.number("expires_in") <= 300);
}

#[tokio::test]
async fn a_url_changes_only_with_complete_credentials_and_leaves_no_way_back() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let moved = json!({"api_url": format!("{}/v1", world.sei.url())});
    let patch = |fields| world.admin.patch(&app.path, with(&moved, fields));

    assert_invalid(patch(json!({})).await, "`credentials`");
    let partial = json!({"credentials": {"app_key": app.key()}});
    assert_invalid(patch(partial).await, "`credentials.app_secret`");

    let changed = patch(json!({"credentials": app.credentials})).await;
    let versions = json!({"credentials_version": 2, "previous_credentials_version": null});
    assert_has(&changed.expect(200).body, with(&moved, versions));
    let rollback = format!("{}/credentials/rollback", app.path);
    world
        .admin
        .post(&rollback, json!({}))
        .await
        .problem(409, "conflict");
    caller.token(&app).await;
}

#[tokio::test]
async fn status_follows_an_app_through_each_state_and_narrows_the_list() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let idle = tenant.app("idle").await;
    let ready = tenant.app("ready").await;
    let failing = tenant.app("failing").await;
    let paused = tenant.app("paused").await;
    let disabled = tenant.app_with("disabled", json!({"enabled": false})).await;
    let caller = tenant
        .caller("billing", &[&ready, &failing, &paused, &disabled])
        .await;
    let refusal = Rule::token(Fault::Refuse(Refusal::NotAllowListed));
    world.sei.inject(refusal.app(failing.key()));
    paused.change_password();

    caller.token(&ready).await;
    caller.read(&failing).await.expect(502);
    caller.read(&paused).await.expect(502);
    caller.read(&disabled).await.problem(403, "app_disabled");

    for App { name, .. } in [&idle, &ready, &failing, &paused, &disabled] {
        let list = format!("{APPS}?state={name}");
        eventually(&format!("one app is {name}"), async || {
            names(&world.admin.get(&list).await) == [name.as_str()]
        })
        .await;
    }
    let status = &world.admin.get(&ready.path).await.body["status"];
    assert!(status["token_expires_at"].is_string() && status["last_mint_at"].is_string());
    let error = &world.admin.get(&failing.path).await.body["status"]["last_error"];
    assert_has(
        error,
        json!({"cause": "address_not_allowed", "status": 403}),
    );
    assert!(error["hint"].is_string() && error["tracking_id"].is_string());
}
