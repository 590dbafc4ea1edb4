//! `--idle`, with limits of a few seconds.

use super::*;

const IDLE: &[&str] = &["--api-path", "/v1/investors", "--idle"];

#[tokio::test]
async fn a_limit_above_the_apps_is_measured_and_holds() {
    let rig = Rig::start().with(("idle_ttl", 3));
    rig.sei.set_limits(Limits {
        idle_ttl: 6,
        ..Limits::default()
    });

    rig.probe(IDLE)
        .await
        .exits(0)
        .expect("idle", "ok", "dies after between");
}

#[tokio::test]
async fn a_token_that_dies_before_the_apps_limit_fails() {
    let rig = Rig::start().with(("idle_ttl", 16));
    let probe = rig.spawn(IDLE);

    eventually("it shows progress", async || {
        probe.logs().contains("(1 of at most 7)")
    })
    .await;
    rig.clock.advance(minutes(31));

    let run = rig.finish(probe).await;
    run.exits(1)
        .expect("idle", "failed", "Set the app's `idle_ttl` to");
}

#[tokio::test]
async fn an_api_that_begins_to_refuse_everyone_shows_no_idle_limit() {
    let rig = Rig::start().with(("idle_ttl", 16));
    let probe = rig.spawn(IDLE);

    eventually("it shows progress", async || {
        probe.logs().contains("(1 of at most 7)")
    })
    .await;
    rig.sei.inject(Rule::api(Fault::answer(401, "")));

    let run = rig.finish(probe).await;
    run.expect("idle", "not_checked", "refuses even a new token");
}

#[tokio::test]
async fn where_a_mint_ends_earlier_tokens_they_are_tried_one_at_a_time() {
    let rig = Rig::behaving(json!({"second_mint": "ends_earlier"})).with(("idle_ttl", 2));

    rig.probe(IDLE)
        .await
        .expect("idle", "ok", "or more, and the broker would promise 2s");

    assert!(rig.live_tokens().is_empty());
}
