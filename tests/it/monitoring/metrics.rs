//! `GET /metrics`.

use super::scrape::Scrape;
use super::*;

const PAUSED: &str = r#"app_paused{tenant="acme",app="paused",cause="credentials_rejected"}"#;
const FAILING: &str = r#"app_failing{tenant="acme",app="failing",cause="address_not_allowed"}"#;
const POSTGRES: &str = r#"dependency_up{dependency="postgres"}"#;
const REDIS: &str = r#"dependency_up{dependency="redis"}"#;

#[tokio::test]
async fn only_the_platforms_operators_may_scrape() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;

    world.anonymous.get("/metrics").await.expect(401);
    for outsider in [
        tenant.operator("dana", "admin").await,
        tenant.caller("billing", &[]).await,
    ] {
        outsider.get("/metrics").await.problem(403, "forbidden");
    }
    let viewer = world.operator("prometheus", "viewer").await;
    assert_eq!(
        viewer.get("/metrics").await.header("content-type"),
        Some("text/plain; version=0.0.4; charset=utf-8")
    );
}

#[tokio::test]
async fn requests_are_counted_by_route_and_reads_by_where_the_token_was() {
    let world = World::builder().replicas(2).start().await;
    let (app, caller) = world.app_and_caller().await;
    for _ in 0..3 {
        caller.token(&app).await;
    }
    caller.get("/tokens/unknown").await.expect(404);
    caller.on(world.replica(1)).token(&app).await;

    let first = Scrape::by(&world.admin).await;
    let second = Scrape::by(&world.admin.on(world.replica(1))).await;

    for (status, count) in [(200, 3.0), (404, 1.0)] {
        let labels = format!(r#"{{method="GET",route="/tokens/{{app}}",status="{status}"}}"#);
        for metric in ["http_requests_total", "http_request_duration_seconds_count"] {
            assert_eq!(first.value(&format!("{metric}{labels}")), count);
        }
    }
    let reads = |scrape: &Scrape| {
        ["memory", "redis", "sei"]
            .map(|tier| scrape.value(&format!(r#"token_reads_total{{tier="{tier}"}}"#)))
    };
    assert_eq!(reads(&first), [2.0, 0.0, 1.0]);
    assert_eq!(reads(&second), [0.0, 1.0, 0.0]);
}

#[tokio::test]
async fn mints_are_counted_and_timed_by_outcome() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    pause(&tenant, "paused").await;
    fail(&world, &tenant, "failing").await;
    let app = tenant.app("investors").await;
    let hiccup = Rule::token(Fault::Refuse(Refusal::Internal));
    world.sei.inject(hiccup.times(1));
    tenant.caller("billing", &[&app]).await.token(&app).await;

    let scrape = Scrape::by(&world.admin).await;

    for outcome in ["minted", "rejected", "refused", "unavailable"] {
        let value = |metric| scrape.value(&format!(r#"{metric}{{outcome="{outcome}"}}"#));
        assert_eq!(value("mints_total"), 1.0, "{outcome}");
        assert_eq!(value("mint_duration_seconds_count"), 1.0, "{outcome}");
        assert!(value("mint_duration_seconds_sum") > 0.0, "{outcome}");
    }
}

#[tokio::test]
async fn a_troubled_app_is_named_on_every_replica_until_it_is_gone() {
    let world = World::builder().replicas(2).start().await;
    let tenant = world.tenant("acme").await;
    let paused = pause(&tenant, "paused").await;
    fail(&world, &tenant, "failing").await;
    tenant.app("idle").await;
    let elsewhere = world.admin.on(world.replica(1));

    let scrape = Scrape::by(&elsewhere).await;
    assert_eq!(scrape.series("app_"), [FAILING, PAUSED]);
    assert_eq!(scrape.value(PAUSED), 1.0);
    for state in ["paused", "failing", "idle"] {
        assert_eq!(scrape.value(&format!(r#"apps{{state="{state}"}}"#)), 1.0);
    }

    world.admin.delete(&paused.path).await.expect(204);
    assert_eq!(Scrape::by(&elsewhere).await.series("app_"), [FAILING]);
}

#[tokio::test]
async fn expiries_are_timestamps_and_a_holders_first_key_counts() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let app = certified(&world, &tenant, "investors", 400).await;
    tenant.caller("billing", &[]).await;
    let billing = "/admin/tenants/acme/callers/billing";
    expiring_key(&world, billing, 9).await;
    let first = expiring_key(&world, billing, 3).await;

    let scrape = Scrape::by(&world.admin).await;

    let certificate = &world.admin.get(&app.path).await["status"]["certificate"].clone();
    assert_eq!(
        scrape.value(r#"certificate_expiry_timestamp_seconds{tenant="acme",app="investors"}"#),
        time(&certificate["expires_at"]).timestamp() as f64
    );
    assert_eq!(
        scrape.value(r#"api_key_expiry_timestamp_seconds{tenant="acme",holder="caller/billing"}"#),
        time(&first["expires_at"]).timestamp() as f64
    );
}

#[tokio::test]
async fn an_outage_of_the_stores_shows_and_resolves_no_apps_alert() {
    let world = World::start().await;
    let viewer = world.operator("prometheus", "viewer").await;
    pause(&world.tenant("acme").await, "paused").await;
    let up = async |stores: f64| {
        eventually_some("the metrics notice", async || {
            let scrape = Scrape::by(&viewer).await;
            (scrape.value(POSTGRES) == stores && scrape.value(REDIS) == stores).then_some(scrape)
        })
        .await
    };
    up(1.0).await;

    world.replica(0).postgres.cut();
    world.replica(0).redis.cut();
    up(0.0).await;
    world.clock.advance(minutes(5));

    let scrape = Scrape::by(&viewer).await;
    assert_eq!(scrape.value(PAUSED), 1.0);
    assert_eq!(scrape.value(r#"apps{state="paused"}"#), 1.0);
    assert!(scrape.value("copy_age_seconds") >= 300.0);

    world.replica(0).postgres.restore();
    world.replica(0).redis.restore();
    eventually("the copy is current again", async || {
        up(1.0).await.value("copy_age_seconds") < 300.0
    })
    .await;
}

#[tokio::test]
async fn a_requester_cannot_add_a_series_of_its_own_naming() {
    let world = World::start().await;
    let (_, caller) = world.app_and_caller().await;
    let ask_for = async |word: &str| {
        for path in [
            "/",
            "/tokens/",
            "/proxy/",
            "/status/",
            "/docs/",
            "/healthz?",
        ] {
            caller.get(&format!("{path}{word}")).await;
        }
        let method = word.to_uppercase();
        caller.request(&method, "/tokens").answer().await;
        Scrape::by(&world.admin).await
    };
    Scrape::by(&world.admin).await;

    let (first, second) = (ask_for("apple").await, ask_for("banana").await);

    assert_eq!(first.series(""), second.series(""));
}

#[tokio::test]
async fn healthy_apps_add_no_series() {
    let world = World::start().await;
    let app = world.tenant("acme").await.app("investors").await;
    Scrape::by(&world.admin).await;
    let few = Scrape::by(&world.admin).await;

    multiply(&world, &app, 999).await;

    let many = Scrape::by(&world.admin).await;
    assert_eq!(many.value(r#"apps{state="idle"}"#), 1000.0);
    assert_eq!(many.series(""), few.series(""));
}
