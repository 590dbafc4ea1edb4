//! A grant's `max_concurrent` and `max_per_second`.

use super::*;
use crate::ways_in::wire::Wire;

const PING: &str = "/proxy/investors/ping";

async fn limited(field: &str, most: u32) -> (World, Tenant, App, Client) {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let (app, _) = (tenant.app("investors").await, tenant.app("funds").await);
    let grants = json!([
        {"app": "investors", "actions": ["token", "proxy"], field: most},
        {"app": "funds", "actions": ["proxy"]},
    ]);
    let caller = tenant.caller_with("billing", grants).await;
    (world, tenant, app, caller)
}

#[track_caller]
fn assert_refused_by(answer: Answer, field: &str) {
    assert!(answer.string("detail").contains(field), "{answer:?}");
    assert_eq!(answer.header("retry-after"), Some("1"));
    assert_own(answer, 429, "too_many_requests", "http_request_error");
}

#[tokio::test]
async fn a_call_counts_towards_max_concurrent_until_its_answer_has_ended() {
    let (world, tenant, app, caller) = limited("max_concurrent", 2).await;
    let mut stalled = Vec::new();
    for _ in 0..2 {
        let mut wire = Wire::open(&caller, "GET /proxy/investors/v1/stall-body", &[]).await;
        assert_eq!(wire.receive().await.status(), 200);
        stalled.push(wire);
    }

    assert_refused_by(caller.get(PING).await, "max_concurrent");

    caller.token(&app).await;
    caller.get("/proxy/funds/ping").await.expect(200);
    let other = tenant.caller("reporting", &[&app]).await;
    other.get(PING).await.expect(200);
    world.sei.release();
    stalled[0].expect_more("0\r\n\r\n").await;
    caller.get(PING).await.expect(200);
}

#[tokio::test]
async fn a_call_that_fails_gives_its_place_back() {
    let (world, _, _, caller) = limited("max_concurrent", 1).await;
    world.sei.inject(Rule::api(Fault::Disconnect));
    for _ in 0..3 {
        let outcome = caller.request("POST", PING).send().await;
        assert!(!outcome.is_ok_and(|answer| answer.status() == 429));
    }
}

#[tokio::test]
async fn max_per_second_allows_a_seconds_worth_at_once_and_no_more_after_a_rest() {
    let (world, _, app, caller) = limited("max_per_second", 5).await;
    caller.token(&app).await;
    for _ in 0..2 {
        let (began, mut passed) = (world.clock.utc(), 0);
        let refusal = eventually_some("a call is refused", async || {
            let answers = futures_util::future::join_all([(); 12].map(|()| caller.get(PING))).await;
            passed += answers.iter().filter(|one| one.status == 200).count();
            answers.into_iter().find(|one| one.status != 200)
        })
        .await;

        let earned = (world.clock.utc() - began).num_milliseconds() as usize / 200;
        assert!((5..=5 + earned).contains(&passed), "{passed}");
        assert_refused_by(refusal, "max_per_second");
        caller.token(&app).await;
        world.clock.advance(seconds(30));
    }
}

#[tokio::test]
async fn limits_are_shown_checked_and_stored_apart_from_what_format_1_reads() {
    let (world, tenant, ..) = limited("max_concurrent", 2).await;
    let path = format!("{}/callers/billing", tenant.path);

    let kept = world.admin.patch(&path, json!({"identities": []})).await;

    let expected = json!({"app": "investors", "actions": ["token", "proxy"], "max_concurrent": 2});
    assert_eq!(kept.expect(200)["grants"][1], expected);
    let terms = "SELECT DISTINCT jsonb_object_keys(terms) FROM grants";
    let terms: Vec<String> = sqlx::query_scalar(terms)
        .fetch_all(&world.db)
        .await
        .unwrap();
    assert_eq!(terms, ["actions"]);
    for field in ["max_concurrent", "max_per_second"] {
        for (action, most) in [
            ("proxy", json!(0)),
            ("proxy", json!(-1)),
            ("proxy", json!(1.5)),
            ("token", json!(1)),
        ] {
            let grants = json!({"grants": [{"app": "funds", "actions": [action], field: most}]});
            let refusal = world
                .admin
                .patch(&path, grants)
                .await
                .problem(400, "invalid_request");
            assert!(refusal.string("detail").contains(field), "{refusal:?}");
        }
    }
}
