//! What callers get, and what SEI is spared, while SEI fails.

use super::scene::*;
use crate::harness::*;

#[tokio::test]
async fn with_sei_down_a_token_is_served_to_its_end_and_never_after() {
    let scene = Scene::start(2).await;
    let token = scene.shared_token().await;
    take_sei_down(&scene);
    scene.pass(RENEWAL_AGE).await;
    eventually("renewal has failed", async || {
        scene.state().await == "failing"
    })
    .await;

    let last_minute = LIFE - RENEWAL_AGE - minutes(1);
    scene.pass(last_minute).await;
    let mut promised = u64::MAX;
    let refusal = loop {
        let answer = scene.checked_read(1).await;
        if answer.status != 200 {
            break answer;
        }
        assert_eq!(answer["access_token"], token);
        promised = answer.number("expires_in");
        scene.clock.advance(seconds(promised.div_ceil(2)));
    };

    assert!(promised < 10, "it stopped with {promised} s left");
    assert!(retry_after(&refusal.problem(503, "upstream_unavailable")) <= 30);
    scene.pass(seconds(2)).await;
    for answer in scene.burst(100).await {
        answer.problem(503, "upstream_unavailable");
    }
    assert!(scene.app.counters().token_requests <= 15);

    scene.sei.clear_faults();
    scene.pass(seconds(31)).await;
    assert!(scene.sei.is_alive(&scene.shared_token().await));
    assert_eq!(scene.state().await, "ready");
}

#[tokio::test]
async fn a_failed_renewal_is_tried_again_with_no_further_read() {
    let scene = Scene::start(1).await;
    scene.token_on(0).await;
    take_sei_down(&scene);
    scene.pass(RENEWAL_AGE).await;
    eventually("renewal has failed", async || {
        scene.state().await == "failing"
    })
    .await;

    scene.sei.clear_faults();

    eventually("renewal succeeds", async || scene.app.counters().mints == 2).await;
}

#[tokio::test]
async fn an_ending_token_is_no_fallback_for_a_caller_that_asked_for_min_ttl() {
    let scene = Scene::start(1).await;
    let token = scene.token_on(0).await;
    take_sei_down(&scene);
    scene.pass(LIFE - seconds(55)).await;

    let demanding = scene.caller.get("/tokens/investors?min_ttl=5").await;

    demanding.problem(503, "upstream_unavailable");
    assert_eq!(scene.token_on(0).await, token);
}

#[tokio::test]
async fn a_hiccup_of_any_kind_is_retried_within_the_request() {
    let scene = Scene::start(1).await;
    for fault in [
        Fault::Refuse(Refusal::Internal),
        Fault::Refuse(Refusal::Transient),
        Fault::answer(408, ""),
        Fault::answer(200, "{}"),
        Fault::Disconnect,
    ] {
        let (app, caller) = scene.another_app(json!({})).await;
        scene.sei.inject(Rule::token(fault.clone()).times(2));

        assert!(scene.sei.is_alive(&caller.token(&app).await), "{fault:?}");
        assert_eq!(app.counters().token_requests, 3, "{fault:?}");
    }
}

#[tokio::test]
async fn an_upstream_that_never_answers_is_a_503() {
    let scene = Scene::of(patient(1).set("BROKER_UPSTREAM_TIMEOUT", "300ms")).await;
    scene.hold_mints();

    let answer = scene.caller.read(&scene.app).await;

    assert!(retry_after(&answer.problem(503, "upstream_unavailable")) >= 1);
    assert!(scene.app.counters().token_requests <= 2);
}

#[tokio::test]
async fn seis_retry_after_is_honoured_by_every_replica_and_passed_on() {
    let scene = Scene::start(2).await;
    scene
        .sei
        .inject(Rule::token(Fault::RateLimit(240)).times(1));

    for wait in [0, 100] {
        scene.pass(seconds(wait)).await;
        for answer in scene.burst(10).await {
            let asked = retry_after(&answer.problem(503, "upstream_unavailable"));
            assert!((31..=240 - wait).contains(&asked), "{asked}");
        }
    }
    assert_eq!(scene.app.counters().token_requests, 1);

    scene.pass(seconds(141)).await;
    scene.shared_token().await;
}

#[tokio::test]
async fn any_other_refusal_is_a_502_that_backs_off_and_ends_by_itself() {
    let scene = Scene::start(1).await;
    let refuse = |refusal| Rule::token(Fault::Refuse(refusal));
    scene.sei.inject(refuse(Refusal::FirewallPage).times(4));
    scene.sei.inject(refuse(Refusal::NotAllowListed));

    for tries in 1..=9 {
        scene.pass(minutes(5)).await;
        let answer = scene.caller.read(&scene.app).await;
        answer.problem(502, "upstream_rejected");
        assert_eq!(scene.app.counters().token_requests, tries);
    }
    scene.pass(minutes(2)).await;
    scene.caller.read(&scene.app).await.expect(502);
    assert_eq!(scene.app.counters().token_requests, 9);
    assert_eq!(scene.state().await, "failing");

    scene.sei.clear_faults();
    scene.pass(minutes(3)).await;
    scene.checked_read(0).await.expect(200);
}

#[tokio::test]
async fn a_stopping_replica_writes_its_audit_events_while_sei_holds_up_a_mint() {
    const REFUSALS: &str = "SELECT count(*) FROM audit_events WHERE action = 'request_refused'";
    let scene = Scene::start(1).await;
    scene.token_on(0).await;
    scene.hold_mints();
    scene.pass(RENEWAL_AGE).await;
    scene.a_mint_is_held().await;
    // The repeat is kept in memory for a minute.
    for _ in 0..2 {
        scene.caller.get("/admin/tenants").await.expect(403);
    }

    tokio::join!(scene.replica(0).stop(), async {
        eventually("both are written", async || {
            scene.count(REFUSALS).await == 2
        })
        .await;
        scene.sei.release();
    });

    assert_eq!(scene.count("SELECT count(*) FROM mints").await, 2);
}
