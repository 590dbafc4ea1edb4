//! `GET /admin/status`.

use super::*;

async fn status(client: &Client) -> Answer {
    client.get("/admin/status").await.expect(200)
}

async fn status_when(client: &Client, store: &str, up: bool) -> Answer {
    eventually_some("the status notices", async || {
        Some(status(client).await).filter(|status| status[store]["up"] == up)
    })
    .await
}

fn attention(status: &Answer) -> Vec<String> {
    lines(&status["attention"], &["kind", "tenant", "target"])
}

#[tokio::test]
async fn a_healthy_broker_says_so_and_counts_its_apps() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let ready = tenant.app("ready").await;
    tenant.app("idle").await;
    tenant.app_with("off", json!({"enabled": false})).await;
    tenant
        .caller("billing", &[&ready])
        .await
        .token(&ready)
        .await;

    let status = status_when(&world.operator("dana", "viewer").await, "redis", true).await;

    assert_eq!(status["status"], "ok");
    assert_eq!(status["version"], env!("CARGO_PKG_VERSION"));
    assert_eq!(status["postgres"], json!({"up": true}));
    assert_eq!(
        status["apps"],
        json!({"total": 3, "paused": 0, "failing": 0, "ready": 1, "idle": 1, "disabled": 1})
    );
    assert_eq!(status["attention"], json!([]));
}

#[tokio::test]
async fn a_paused_app_comes_with_its_cause_hint_tracking_id_and_next_try() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    app.change_password();
    let before = world.clock.utc();
    let refusal = caller.read(&app).await.expect(502);

    let status = status(&world.admin).await;

    let concern = &status["attention"][0];
    assert_eq!(status["status"], "degraded");
    assert_eq!(attention(&status), ["paused acme app/investors"]);
    assert_eq!(concern["cause"], "credentials_rejected");
    assert_eq!(concern["hint"], refusal.string("hint"));
    assert!(concern["tracking_id"].is_string());
    assert_eq!(concern["tracking_id"], refusal["upstream"]["tracking_id"]);
    let since = time(&concern["since"]);
    assert!(since >= before);
    assert_eq!(time(&concern["next_try_at"]), since + minutes(15));

    world.pass(minutes(16)).await;
    caller.read(&app).await.expect(502);
    let again = &self::status(&world.admin).await["attention"][0].clone();
    assert_eq!(time(&again["since"]), since);
    assert_eq!(again.get("next_try_at"), Some(&Value::Null));
}

#[tokio::test]
async fn an_app_leaves_the_list_when_it_is_mended_or_disabled() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let mended = pause(&tenant, "mended").await;
    let failing = fail(&world, &tenant, "failing").await;
    let expiring = certified(&world, &tenant, "expiring", 3).await;
    assert_eq!(status(&world.admin).await["attention_total"], 3);

    let password = json!({ "password": mended.change_password() });
    let path = format!("{}/credentials", mended.path);
    world.admin.patch(&path, password).await.expect(200);
    for app in [failing, expiring] {
        let off = json!({"enabled": false});
        world.admin.patch(&app.path, off).await.expect(200);
    }

    let status = status(&world.admin).await;
    assert_eq!(status["attention"], json!([]));
    assert_eq!(status["attention_total"], 0);
}

#[tokio::test]
async fn the_worst_comes_first() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    certified(&world, &tenant, "in-29-days", 29).await;
    certified(&world, &tenant, "in-31-days", 31).await;
    fail(&world, &tenant, "failing").await;
    pause(&tenant, "z-paused-first").await;
    pause(&tenant, "a-paused-later").await;
    tenant.caller("billing", &[]).await;
    world.operator("dana", "viewer").await;
    let key = expiring_key(&world, "/admin/tenants/acme/callers/billing", 2).await;
    expiring_key(&world, "/admin/operators/dana", 10).await;
    expiring_key(&world, "/admin/operators/dana", 31).await;

    let status = status(&world.admin).await;

    assert_eq!(
        attention(&status),
        [
            "paused acme app/z-paused-first",
            "paused acme app/a-paused-later",
            "failing acme app/failing",
            "key_expiring acme caller/billing",
            "key_expiring - operator/dana",
            "certificate_expiring acme app/in-29-days",
        ]
    );
    assert_eq!(status["attention"][3]["key_id"], key["id"]);
    assert_eq!(status["attention"][3]["expires_at"], key["expires_at"]);
}

#[tokio::test]
async fn an_expired_key_is_listed_for_a_week_and_an_expired_certificate_for_good() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    certified(&world, &tenant, "investors", 1).await;
    for (name, days) in [("long-ago", 2), ("lately", 4)] {
        tenant.caller(name, &[]).await;
        expiring_key(&world, &format!("{}/callers/{name}", tenant.path), days).await;
    }
    // Postgres's clock decides, and that cannot be moved.
    let age = "
        UPDATE api_keys SET expires_at = expires_at - interval '10 days';
        UPDATE apps SET certificate = certificate || '{\"expires_at\": \"2020-01-01T00:00:00Z\"}'";
    sqlx::raw_sql(age).execute(&world.db).await.unwrap();

    let status = status_when(&world.admin, "redis", true).await;

    assert_eq!(status["status"], "warning");
    assert_eq!(
        attention(&status),
        [
            "certificate_expired acme app/investors",
            "key_expired acme caller/lately"
        ]
    );
}

#[tokio::test]
async fn a_tenants_viewer_learns_nothing_of_another_tenant_or_the_platform() {
    let world = World::start().await;
    let (mine, other) = (world.tenant("mine").await, world.tenant("other").await);
    let viewer = mine.operator("dana", "viewer").await;
    mine.app("investors").await;
    pause(&other, "paused").await;
    certified(&world, &other, "expiring", 3).await;
    world.operator("root", "admin").await;
    expiring_key(&world, "/admin/operators/root", 3).await;
    expiring_key(&world, "/admin/tenants/other/callers/of-paused", 3).await;

    let calm = status_when(&viewer, "redis", true).await;
    assert_eq!(calm["status"], "ok");
    assert_eq!(calm["apps"]["total"], 1);
    assert_eq!(calm["apps"]["paused"], 0);
    assert_eq!(calm["attention_total"], 0);

    expiring_key(&world, "/admin/operators/dana", 3).await;
    let warned = status(&viewer).await;
    assert_eq!(attention(&warned), ["key_expiring mine operator/dana"]);
    assert_eq!(warned["attention_total"], 1);
    assert_eq!(status(&world.admin).await["attention_total"], 5);
}

#[tokio::test]
async fn a_replica_that_served_nothing_and_has_a_wrong_clock_gives_the_same_picture() {
    let world = World::builder().replicas(2).start().await;
    let tenant = world.tenant("acme").await;
    pause(&tenant, "paused").await;
    let ready = certified(&world, &tenant, "ready", 5).await;
    tenant
        .caller("billing", &[&ready])
        .await
        .token(&ready)
        .await;
    world.replica(1).clock.jump_wall(-40 * 86_400);

    let here = status(&world.admin).await;
    let there = status(&world.admin.on(world.replica(1))).await;

    assert_eq!(here["attention_total"], 2);
    assert_eq!(here["apps"]["ready"], 1);
    assert_eq!(there["apps"], here["apps"]);
    assert_eq!(there["attention"], here["attention"]);
}

#[tokio::test]
async fn the_list_stops_at_100_and_says_how_many_there_are() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    multiply(&world, &certified(&world, &tenant, "old", 3).await, 119).await;
    multiply(&world, &fail(&world, &tenant, "failing").await, 149).await;
    pause(&tenant, "paused").await;

    let status = status(&world.admin).await;

    let listed = attention(&status);
    assert_eq!(listed.len(), 100);
    assert_eq!(listed[0], "paused acme app/paused");
    assert!(listed[1..].iter().all(|line| line.starts_with("failing")));
    assert_eq!(status["attention_total"], 271);
}

#[tokio::test]
async fn it_answers_and_says_so_while_postgres_is_down_or_hangs() {
    let world = World::start().await;
    let viewer = world.operator("dana", "viewer").await;
    let postgres = &world.replica(0).postgres;

    for break_link in [Relay::cut, Relay::freeze] {
        break_link(postgres);
        let status = status(&viewer).await;
        assert_eq!(status["status"], "degraded");
        assert_eq!(status["postgres"]["up"], false);
        assert!(status["postgres"]["hint"].is_string());
        assert_eq!(status.body.get("apps"), Some(&Value::Null));
        assert_eq!(status.body.get("attention"), Some(&Value::Null));

        world.clock.advance(minutes(2));
        assert!(self::status(&viewer).await.number("copy_age_seconds") >= 120);
        postgres.restore();
        let status = status_when(&viewer, "postgres", true).await;
        assert_eq!(status["apps"]["total"], 0);
    }
}

#[tokio::test]
async fn it_says_when_redis_is_down_and_when_it_is_back() {
    let world = World::start().await;

    world.replica(0).redis.cut();
    let down = status_when(&world.admin, "redis", false).await;
    assert_eq!(down["status"], "degraded");
    assert!(down["redis"]["hint"].is_string());

    world.replica(0).redis.restore();
    assert_eq!(
        status_when(&world.admin, "redis", true).await["status"],
        "ok"
    );
}
