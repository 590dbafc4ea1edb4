//! The lists of apps, and what one app shows of its activity.

use super::*;

async fn listed(client: &Client, path: &str) -> Vec<String> {
    let page = client.get(path).await.expect(200);
    lines(&page["items"], &["tenant", "name"])
}

/// The audit trail is written in the background.
async fn app_when(world: &World, app: &App, holds: impl Fn(&Answer) -> bool) -> Answer {
    eventually_some("the app shows its activity", async || {
        Some(world.admin.get(&app.path).await.expect(200)).filter(&holds)
    })
    .await
}

fn mints(app: &Answer) -> Vec<String> {
    lines(&app["recent_mints"], &["outcome", "actor", "cause"])
}

#[tokio::test]
async fn both_lists_filter_by_state() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    pause(&tenant, "paused").await;
    fail(&world, &tenant, "failing").await;
    tenant.app("idle").await;
    tenant.app_with("disabled", json!({"enabled": false})).await;
    let ready = tenant.app("ready").await;
    tenant
        .caller("billing", &[&ready])
        .await
        .token(&ready)
        .await;

    for list in ["/admin/apps", "/admin/tenants/acme/apps"] {
        for state in ["paused", "failing", "ready", "idle", "disabled"] {
            let found = listed(&world.admin, &format!("{list}?state={state}")).await;
            assert_eq!(found, [format!("acme {state}")]);
        }
    }
}

#[tokio::test]
async fn pages_run_across_tenants_within_the_readers_scope() {
    let world = World::start().await;
    let (a, a_b) = (world.tenant("a").await, world.tenant("a-b").await);
    for (tenant, name) in [(&a_b, "y"), (&a, "z"), (&a_b, "b"), (&a, "c"), (&a, "x")] {
        tenant.app(name).await;
    }

    let (mut all, mut query) = (Vec::new(), String::new());
    for _ in 0..3 {
        let page = world
            .admin
            .get(&format!("/admin/apps?limit=2{query}"))
            .await;
        all.extend(lines(&page["items"], &["tenant", "name"]));
        let cursor = page["next_cursor"].as_str();
        query = cursor.map_or_else(String::new, |cursor| format!("&cursor={cursor}"));
    }
    assert_eq!(all, ["a c", "a x", "a z", "a-b b", "a-b y"]);
    assert_eq!(query, "");

    let viewer = a_b.operator("dana", "viewer").await;
    for path in ["/admin/apps", "/admin/apps?cursor=a/c"] {
        assert_eq!(listed(&viewer, path).await, ["a-b b", "a-b y"]);
    }
}

#[tokio::test]
async fn a_bad_query_is_refused_by_the_name_of_its_field() {
    let world = World::start().await;
    for (field, value) in [
        ("state", "broken"),
        ("limit", "0"),
        ("cursor", "no-slash"),
        ("cursor", "a/%00"),
    ] {
        let path = format!("/admin/apps?{field}={value}");
        let refusal = world.admin.get(&path).await.problem(400, "invalid_request");
        assert!(refusal.string("detail").contains(field), "{refusal:?}");
    }
}

#[tokio::test]
async fn an_app_shows_its_mints_and_failures_newest_first() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let verify = format!("{}/verify", app.path);
    let trial = world.admin.request("POST", &verify).answer().await;
    trial.expect(200);
    world.pass(minutes(31)).await;
    app.change_password();
    let refusal = caller.read(&app).await.expect(502);

    let shown = app_when(&world, &app, |app| mints(app).len() == 2).await;

    assert_eq!(
        mints(&shown),
        ["failed broker credentials_rejected", "minted admin-key -"]
    );
    let recent = &shown["recent_mints"];
    assert_eq!(recent[0]["tracking_id"], refusal["upstream"]["tracking_id"]);
    assert_eq!(recent[1]["life_seconds"], 1800);
    assert!(recent[1]["duration_ms"].is_u64());
}

#[tokio::test]
async fn only_the_latest_20_mints_are_shown() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let mut token = caller.token(&app).await;
    for _ in 0..20 {
        world.pass(seconds(11)).await;
        token = caller.renew(&app, &token).await.string("access_token");
    }
    app.change_password();
    world.pass(seconds(11)).await;
    caller.renew(&app, &token).await.expect(502);

    let shown = app_when(&world, &app, |app| {
        app["recent_mints"][0]["outcome"] == "failed"
    });

    assert_eq!(mints(&shown.await).len(), 20);
}

#[tokio::test]
async fn an_app_shows_who_may_use_it_and_who_does() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let (app, other) = (tenant.app("investors").await, tenant.app("other").await);
    let grants = json!([{"app": "investors"}, {"app": "other"}]);
    let elsewhere = tenant.caller_with("elsewhere", grants).await;
    elsewhere.token(&other).await;
    tenant.caller("stranger", &[&other]).await;
    let billing = tenant.caller("billing", &[&app]).await;
    world.pass(minutes(1)).await;
    let before = world.clock.utc();
    billing.token(&app).await;

    let has_read = |app: &Answer| app["callers"][0]["last_token_at"].is_string();
    let callers = &app_when(&world, &app, has_read).await["callers"].clone();

    assert_eq!(lines(callers, &["name"]), ["billing", "elsewhere"]);
    assert_eq!(callers[0]["actions"], json!(["token", "proxy"]));
    assert!(time(&callers[0]["last_token_at"]) >= before);
    assert_eq!(
        callers[1],
        json!({"name": "elsewhere", "actions": ["token"], "last_token_at": null})
    );
}

#[tokio::test]
async fn a_new_app_or_caller_inherits_no_activity_from_a_deleted_one_of_its_name() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let app = tenant.app("investors").await;
    tenant.caller("billing", &[&app]).await.token(&app).await;
    app_when(&world, &app, |app| {
        app["callers"][0]["last_token_at"].is_string()
    })
    .await;

    let billing = format!("{}/callers/billing", tenant.path);
    world.admin.delete(&billing).await.expect(204);
    tenant.caller("billing", &[&app]).await;
    let shown = world.admin.get(&app.path).await;
    assert_eq!(
        lines(&shown["callers"], &["name", "last_token_at"]),
        ["billing -"]
    );
    assert_eq!(mints(&shown), ["minted broker -"]);

    world.admin.delete(&app.path).await.expect(204);
    tenant.app("investors").await;
    assert_eq!(world.admin.get(&app.path).await["recent_mints"], json!([]));
}
