//! Proxied calls: their metrics, and the app whose calls fail.

use std::time::Duration;

use super::scrape::Scrape;
use super::*;
use crate::ways_in::wire::{Mock, Wire};

async fn classes(world: &World) -> [f64; 5] {
    let scrape = Scrape::by(&world.admin).await;
    ["2xx", "3xx", "4xx", "5xx", "broker"].map(|class| {
        let labels = format!(r#"tenant="acme",app="investors",class="{class}""#);
        scrape.value(&format!("proxy_calls_total{{{labels}}}"))
    })
}

async fn attention(reader: &Client) -> Vec<String> {
    let status = reader.get("/admin/status").await.expect(200);
    let items = lines(
        &status["attention"],
        &["kind", "target", "calls", "failures"],
    );
    assert_eq!(status["attention_total"], items.len());
    items
}

async fn attention_becomes(reader: &Client, items: &[&str]) {
    let what = format!("the status lists {items:?}");
    eventually(&what, async || attention(reader).await == items).await;
}

async fn with_mock_api() -> (World, Mock, Client) {
    let api = Mock::start().await;
    let world = World::builder().allow_upstream(&api.url).start().await;
    let tenant = world.tenant("acme").await;
    let app = tenant.app_with("investors", json!({ "api_url": api.url }));
    let caller = tenant.caller("billing", &[&app.await]).await;
    (world, api, caller)
}

async fn age_calls(world: &World, by: Duration) {
    let age = sqlx::query("UPDATE recent_calls SET slot = slot - $1");
    age.bind(by).execute(&world.db).await.unwrap();
}

#[tokio::test]
async fn calls_are_counted_by_class_and_seis_answers_are_timed() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let app = tenant.app("investors").await;
    let caller = tenant.caller("billing", &[&app]).await;
    for (status, times) in [(204, 1), (304, 2), (429, 3), (503, 4)] {
        call(&caller, &app, status, times).await;
    }
    caller
        .get("/proxy/investors/v2/oauthtoken")
        .await
        .expect(403);
    world.sei.inject(Rule::api(Fault::Hold));
    let slow_sei = async {
        eventually("the call is held", async || app.counters().waiting == 1).await;
        world.clock.advance(seconds(11));
        world.sei.release();
    };
    tokio::join!(call(&caller, &app, 200, 1), slow_sei);

    assert_eq!(classes(&world).await, [2.0, 2.0, 3.0, 4.0, 1.0]);
    let scrape = Scrape::by(&world.admin).await;
    let times = r#"proxy_upstream_duration_seconds_bucket{tenant="acme",app="investors""#;
    assert_eq!(scrape.value(&format!(r#"{times},le="10"}}"#)), 10.0);
    assert_eq!(scrape.value(&format!(r#"{times},le="+Inf"}}"#)), 11.0);
}

#[tokio::test]
async fn only_a_granted_call_makes_series_and_they_end_with_the_app() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let app = tenant.app("investors").await;
    tenant.app("other").await;
    let caller = tenant.caller("billing", &[&app]).await;
    let series = async || Scrape::by(&world.admin).await.series("proxy_").len();
    caller.token(&app).await;
    caller.get("/proxy/other/ping").await.expect(403);
    caller.get("/proxy/unknown/ping").await.expect(404);
    world
        .anonymous
        .get("/proxy/investors/ping")
        .await
        .expect(401);
    assert_eq!(series().await, 0);

    call(&caller, &app, 500, 1).await;
    assert_eq!(series().await, 13);
    world.admin.delete(&app.path).await.expect(204);
    assert_eq!(series().await, 0);

    let app = tenant.app("investors").await;
    call(&tenant.caller("reports", &[&app]).await, &app, 200, 1).await;
    assert_eq!(classes(&world).await, [1.0, 0.0, 0.0, 0.0, 0.0]);
}

#[tokio::test]
async fn an_app_whose_calls_mostly_fail_shows_on_every_replica_and_only_to_its_tenant() {
    let world = World::builder().replicas(2).start().await;
    let (app, caller) = world.app_and_caller().await;
    let outsider = world.tenant("globex").await.operator("eve", "viewer").await;

    // Neither replica has seen enough by itself.
    for replica in &world.replicas {
        call(&caller.on(replica), &app, 500, 3).await;
        call(&caller.on(replica), &app, 200, 2).await;
    }

    for admin in world.replicas.iter().map(|replica| world.admin.on(replica)) {
        attention_becomes(&admin, &["calls_failing app/investors 10 6"]).await;
        let status = admin.get("/admin/status").await;
        assert_eq!(status["status"], "degraded");
        let shown = admin.get(&app.path).await["status"].clone();
        assert_eq!(shown["state"], "ready");
        for field in ["summary", "hint", "calls", "failures"] {
            assert_eq!(shown["calls_failing"][field], status["attention"][0][field]);
        }
        assert_eq!(admin.get("/admin/apps").await.items()[0]["status"], shown);
        let gauge = r#"app_calls_failing{tenant="acme",app="investors"}"#;
        assert_eq!(Scrape::by(&admin).await.value(gauge), 1.0);
    }
    assert_eq!(attention(&outsider).await, [""; 0]);
    assert_eq!(outsider.get("/admin/status").await["status"], "ok");
}

#[tokio::test]
async fn what_is_seis_fault_or_the_apps_counts_against_it_and_a_callers_own_does_not() {
    let api = Mock::start().await;
    let world = World::builder().allow_upstream(&api.url).start().await;
    let tenant = world.tenant("acme").await;
    let ten_calls = async |name, method, fault: Option<Fault>| {
        let app = tenant.app(name).await;
        let grant = json!([{ "app": name, "actions": ["proxy"], "methods": ["GET"] }]);
        let caller = tenant.caller_with(name, grant).await;
        if let Some(fault) = fault {
            world.sei.inject(Rule::api(fault).app(app.key()));
        }
        for _ in 0..10 {
            let path = format!("/proxy/{name}/v1/status/404");
            assert!(caller.request(method, &path).answer().await.status >= 400);
        }
    };
    ten_calls("not-found", "GET", None).await;
    ten_calls("outside-grant", "POST", None).await;
    ten_calls("token-refused", "GET", Some(Fault::answer(401, ""))).await;
    ten_calls(
        "shut-out",
        "GET",
        Some(Fault::Refuse(Refusal::NotAllowListed)),
    )
    .await;
    ten_calls("throttled", "GET", Some(Fault::RateLimit(1))).await;
    let unanswered = json!({ "api_url": api.url });
    let unanswered = tenant.app_with("unanswered", unanswered).await;
    let (few, half) = (tenant.app("few").await, tenant.app("half").await);
    let paused = pause(&tenant, "paused").await;
    let caller = tenant
        .caller("billing", &[&few, &half, &paused, &unanswered])
        .await;
    for _ in 0..10 {
        let hang_up = async { api.accept().await.receive().await };
        tokio::join!(call(&caller, &unanswered, 503, 1), hang_up);
    }
    call(&caller, &few, 500, 9).await;
    call(&caller, &half, 200, 5).await;
    call(&caller, &half, 500, 5).await;
    call(&caller, &paused, 502, 10).await;

    world.replica(0).restart().await;

    let items = [
        "paused app/paused - -",
        "calls_failing app/shut-out 10 10",
        "calls_failing app/throttled 10 10",
        "calls_failing app/token-refused 10 10",
        "calls_failing app/unanswered 10 10",
    ];
    assert_eq!(attention(&world.admin).await, items);
}

#[tokio::test]
async fn a_call_that_is_given_up_counts_against_the_app_only_after_a_fair_wait() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    world.sei.inject(Rule::api(Fault::Hold));
    let mut total = 0;
    for (count, wait) in [(10, seconds(5)), (1, seconds(0))] {
        let mut calls = Vec::new();
        for _ in 0..count {
            calls.push(Wire::open(&caller, "GET /proxy/investors/ping", &[]).await);
        }
        total += count;
        eventually("SEI has them", async || app.counters().api_calls == total).await;
        world.clock.advance(wait);
        calls.into_iter().for_each(Wire::abort);
        eventually("they end", async || {
            classes(&world).await[4] == total as f64
        })
        .await;
    }

    world.replica(0).restart().await;

    let items = attention(&world.admin).await;
    assert_eq!(items, ["calls_failing app/investors 10 10"]);
}

#[tokio::test]
async fn a_callers_own_slow_upload_is_not_held_against_the_app() {
    let (world, api, caller) = with_mock_api().await;
    for _ in 0..10 {
        let length = ["Content-Length: 5000000"];
        let upload = Wire::open(&caller, "POST /proxy/investors/upload", &length).await;
        let _at_sei = api.accept().await;
        world.clock.advance(seconds(6));
        let before = classes(&world).await[4];
        upload.abort();
        eventually("it ends", async || classes(&world).await[4] > before).await;
    }

    world.replica(0).restart().await;

    assert_eq!(attention(&world.admin).await, [""; 0]);
}

#[tokio::test]
async fn an_answer_that_breaks_off_is_a_failure() {
    let (world, api, caller) = with_mock_api().await;
    for _ in 0..10 {
        let mut call = Wire::open(&caller, "GET /proxy/investors/ping", &[]).await;
        let mut at_sei = api.accept().await;
        at_sei.receive().await;
        let start = "HTTP/1.1 200 OK\r\ncontent-length: 100\r\n\r\nthe start\n";
        at_sei.send(start).await;
        call.expect_more("the start\n").await;
        drop(at_sei);
        call.rest().await;
    }

    attention_becomes(&world.admin, &["calls_failing app/investors 10 10"]).await;
    let usage = world.admin.get("/admin/usage?group_by=app").await;
    assert_eq!(
        lines(&usage["items"], &["proxy_calls", "failures"]),
        ["10 10"]
    );
}

#[tokio::test]
async fn the_item_goes_when_calls_succeed_or_stop_or_the_app_is_mended() {
    let world = World::start().await;
    let (admin, tenant) = (&world.admin, world.tenant("acme").await);
    let (a, b, c) = (
        tenant.app("a").await,
        tenant.app("b").await,
        tenant.app("c").await,
    );
    let caller = tenant.caller("billing", &[&a, &b, &c]).await;
    for app in [&a, &b, &c] {
        call(&caller, app, 500, 10).await;
    }
    let items = ["a", "b", "c"].map(|name| format!("calls_failing app/{name} 10 10"));
    let items = items.each_ref().map(String::as_str);
    attention_becomes(admin, &items).await;

    // Not by a whole number of slots, so that no row moves onto another.
    age_calls(&world, seconds(61)).await;
    call(&caller, &c, 200, 1).await;
    attention_becomes(admin, &items[..2]).await;
    assert_eq!(
        admin.get(&c.path).await["status"]["calls_failing"],
        Value::Null
    );

    let password = json!({ "password": b.change_password() });
    let credentials = format!("{}/credentials", b.path);
    admin.patch(&credentials, password).await.expect(200);
    assert_eq!(attention(admin).await, items[..1]);

    age_calls(&world, seconds(241)).await;
    assert_eq!(admin.get("/admin/status").await["status"], "ok");
}
