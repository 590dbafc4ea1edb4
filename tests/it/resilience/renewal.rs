//! How a token is replaced: in the background, near its end, or on a caller's word.

use std::time::Duration;

use futures_util::future::join_all;

use super::scene::*;
use crate::harness::*;

#[tokio::test]
async fn steady_reads_mint_once_per_life_and_never_wait_for_sei() {
    let scene = Scene::start(3).await;
    let mut token = scene.shared_token().await;

    for life in 1..=4 {
        for _ in 0..4 {
            scene.pass(RENEWAL_AGE / 5).await;
            assert_eq!(scene.shared_token().await, token);
        }
        assert_eq!(scene.app.counters().mints, life, "renewed too soon");
        scene.hold_mints();
        scene.pass(RENEWAL_AGE / 5).await;
        scene.a_mint_is_held().await;

        assert_eq!(scene.tokens(30).await, [token.clone()].into());

        scene.sei.release();
        token = scene.successor_of(&[&token]).await;
        assert_eq!(scene.app.counters().token_requests, life + 1);
    }
}

#[tokio::test]
async fn an_unread_app_stops_minting_and_starts_again_when_read() {
    let scene = Scene::start(1).await;
    let (unread, its_caller) = scene.another_app(json!({})).await;
    its_caller.token(&unread).await;
    let mut token = scene.token_on(0).await;

    // The app in use shows that each round of renewals has run.
    for _ in 0..4 {
        scene.pass(RENEWAL_AGE).await;
        token = scene.successor_of(&[&token]).await;
        eventually("the token that was read has a successor", async || {
            unread.counters().mints >= 2
        })
        .await;
        eventually("no mint is under way", async || {
            scene.redis_keys("lease").await.is_empty()
        })
        .await;
    }

    assert_eq!(unread.counters().mints, 2);
    let status = &scene.admin.get(&unread.path).await["status"];
    assert_eq!(status["state"], "idle");
    assert!(scene.sei.is_alive(&its_caller.token(&unread).await));
}

#[tokio::test]
async fn a_first_read_late_in_a_tokens_life_starts_its_successor() {
    let scene = Scene::start(1).await;
    scene.act("verify").await.expect(200);
    let unread = scene.app.live_tokens().remove(0);
    scene.pass(RENEWAL_AGE).await;

    assert_eq!(scene.token_on(0).await, unread);

    scene.successor_of(&[&unread]).await;
    assert_eq!(scene.app.counters().mints, 2);
}

#[tokio::test]
async fn a_first_read_in_a_tokens_last_minute_gets_a_new_one() {
    let scene = Scene::start(1).await;
    scene.act("verify").await.expect(200);
    scene.pass(LIFE - seconds(59)).await;

    let answer = scene.checked_read(0).await.expect(200);

    assert!(answer.number("expires_in") > 60, "{answer:?}");
}

#[tokio::test]
async fn an_unused_token_is_alive_for_all_of_its_stated_life() {
    // The idle limit comes first, and then SEI's own `expires_in`.
    let check = async |max_ttl| {
        let limits = Limits {
            max_ttl,
            ..Limits::default()
        };
        let scene = Scene::of(patient(1).limits(limits)).await;
        for step in [0, 7, 200, 421, 600, 530, 41, 1799, 1, 1795, 5000] {
            scene.pass(seconds(step)).await;
            scene.checked_read(0).await.expect(200);
        }
    };
    tokio::join!(check(3600), check(900));
}

#[tokio::test]
async fn a_life_counts_from_when_the_request_was_sent() {
    let scene = Scene::start(1).await;
    scene.hold_mints();

    let (answer, ()) = tokio::join!(scene.checked_read(0), async {
        scene.a_mint_is_held().await;
        scene.clock.advance(minutes(1));
        scene.sei.release();
    });

    assert!(answer.expect(200).number("expires_in") <= 29 * 60);
}

#[tokio::test]
async fn min_ttl_gets_a_new_token_only_when_the_current_one_falls_short() {
    let scene = Scene::start(1).await;
    let ask = async |seconds: u32| {
        let path = format!("/tokens/investors?min_ttl={seconds}");
        scene.caller.get(&path).await
    };
    let first = scene.token_on(0).await;
    scene.pass(minutes(10)).await;

    assert_eq!(ask(900).await.expect(200)["access_token"], first);
    assert!(ask(1500).await.expect(200).number("expires_in") >= 1500);
    let refusal = ask(1621).await.problem(400, "invalid_request");
    assert!(refusal.string("detail").contains("1620"), "{refusal:?}");
    assert_eq!(scene.app.counters().mints, 2);
}

#[tokio::test]
async fn sixty_staggered_reports_of_one_dead_token_mint_once() {
    let scene = Scene::start(3).await;
    let dead = scene.shared_token().await;
    scene.pass(PAST_YOUTH).await;
    scene.sei.kill(&dead);
    scene.sei.inject(Rule::token(Fault::DelayMs(200)));
    let report = async |index: u32| {
        tokio::time::sleep(Duration::from_millis(20) * (index % 30)).await;
        let caller = scene.on(index as usize % 3);
        caller.renew(&scene.app, &dead).await.expect(200)
    };

    let mut answers = join_all((0..30).map(report)).await;
    // By now the new token could be replaced, so only its being another one protects it.
    scene.pass(PAST_YOUTH).await;
    answers.extend(join_all((30..60).map(report)).await);

    let [new] = scene.app.live_tokens().try_into().unwrap();
    assert!(answers.iter().all(|answer| answer["access_token"] == new));
    assert_eq!(scene.app.counters().mints, 2);
}

#[tokio::test]
async fn every_replica_hears_of_a_replaced_token() {
    let scene = Scene::start(3).await;
    let old = scene.shared_token().await;
    scene.pass(PAST_YOUTH).await;

    let answer = scene.on(1).renew(&scene.app, &old).await.expect(200);

    assert_eq!(answer["access_token"], scene.successor_of(&[&old]).await);
}

#[tokio::test]
async fn a_token_that_is_moments_old_cannot_be_replaced() {
    let scene = Scene::start(2).await;
    let token = scene.token_on(0).await;

    let answer = scene.on(1).renew(&scene.app, &token).await;

    assert!(retry_after(&answer.problem(429, "too_many_requests")) <= 10);
    assert_eq!(scene.app.counters().mints, 1);
}
