//! No refresh token is spent twice, since an upstream may answer that by ending its whole family.

use std::collections::BTreeSet;

use super::scene::*;
use crate::harness::*;

/// Two replicas that hold the same token of the `password` grant, and that token.
async fn signed_in(builder: Builder) -> (Scene, String) {
    let scene = Scene::of(builder).await;
    let path = format!("{}?verify=false", scene.app.path);
    let grant = json!({ "grant_type": "password" });
    scene.admin.patch(&path, grant).await.expect(200);
    scene.catch_up().await;
    let token = scene.shared_token().await;
    (scene, token)
}

fn on_the_next_refresh(scene: &Scene, fault: Fault) {
    let rule = Rule::token(fault).grant(Grant::RefreshToken);
    scene.sei.inject(rule.times(1));
}

async fn replace(scene: &Scene, replica: usize, token: &str) -> String {
    scene.pass(PAST_YOUTH).await;
    let answer = scene.on(replica).renew(&scene.app, token).await;
    answer.expect(200).string("access_token")
}

/// Also expects that no refresh token was reused.
#[track_caller]
fn assert_grants(scene: &Scene, passwords: u64, refreshes: u64) {
    let counters = scene.app.counters();
    assert_eq!(counters.reused_refresh_tokens, 0, "{counters:?}");
    let accepted = [Grant::Password, Grant::RefreshToken].map(|grant| counters.of(grant).accepted);
    assert_eq!(accepted, [passwords, refreshes], "{counters:?}");
}

/// Reads on both replicas through four renewals.
async fn renew_without(store: fn(&Replica) -> &Relay) -> Scene {
    let (scene, first) = signed_in(patient(2)).await;
    scene.replicas.iter().for_each(|one| store(one).cut());
    let mut held = BTreeSet::from([first]);
    let (mut reads, mut dead) = (0, 0);

    for _ in 0..4 {
        scene.pass(RENEWAL_AGE).await;
        held = eventually_some("every replica has renewed", async || {
            let mut tokens = BTreeSet::new();
            for replica in [0, 1] {
                let token = scene.token_on(replica).await;
                reads += 1;
                dead += u32::from(!scene.sei.is_alive(&token));
                tokens.insert(token);
            }
            tokens.is_disjoint(&held).then_some(tokens)
        })
        .await;
    }

    let reused = scene.app.counters().reused_refresh_tokens;
    assert_eq!(
        (dead, reused),
        (0, 0),
        "dead tokens in {reads} reads, and reuses"
    );
    scene
}

#[tokio::test]
async fn no_refresh_token_is_reused_while_redis_is_down() {
    renew_without(|one| &one.redis).await;
}

#[tokio::test]
async fn the_password_is_used_while_postgres_is_down() {
    let scene = renew_without(|one| &one.postgres).await;

    assert_grants(&scene, 5, 0);
}

#[tokio::test]
async fn a_refresh_token_passes_between_replicas_and_outlasts_a_restart() {
    let (scene, first) = signed_in(patient(2)).await;

    let second = replace(&scene, 0, &first).await;
    let third = replace(&scene, 1, &second).await;
    assert_grants(&scene, 1, 2);

    tokio::join!(scene.replica(0).restart(), scene.replica(1).restart());
    let fourth = replace(&scene, 0, &third).await;

    assert_grants(&scene, 1, 3);
    assert!(scene.sei.is_alive(&fourth));
}

#[tokio::test]
async fn a_refresh_token_that_a_dead_replica_sent_is_not_sent_again() {
    let (scene, first) = signed_in(patient(2)).await;
    on_the_next_refresh(&scene, Fault::Hold);
    scene.pass(PAST_YOUTH).await;
    let renew = scene.on(0).request("POST", "/tokens/investors/renew");
    let _renew = tokio::spawn(renew.json(&json!({ "rejected_token": first })).send());
    scene.a_mint_is_held().await;

    scene.replica(0).kill().await;
    let second = replace(&scene, 1, &first).await;

    assert_grants(&scene, 2, 1);
    assert!(scene.sei.is_alive(&first) && scene.sei.is_alive(&second));
}

#[tokio::test]
async fn a_refresh_token_whose_answer_was_lost_is_not_sent_again() {
    let (scene, first) = signed_in(patient(2).set("BROKER_UPSTREAM_TIMEOUT", "5s")).await;
    on_the_next_refresh(&scene, Fault::Hold);
    // With the password failing too, the token that came with the spent one stays current.
    let outage = Rule::token(Fault::Refuse(Refusal::OutagePage));
    scene.sei.inject(outage.grant(Grant::Password));
    scene.pass(PAST_YOUTH).await;
    scene.on(0).renew(&scene.app, &first).await.expect(503);

    scene.sei.clear_faults();
    let second = replace(&scene, 1, &first).await;

    assert_grants(&scene, 2, 1);
    assert!(scene.sei.is_alive(&first) && scene.sei.is_alive(&second));
}

async fn the_password_follows(answered: impl FnOnce(String) -> Value) {
    let (scene, first) = signed_in(patient(2)).await;
    let spent = scene.sei.live_refresh_tokens(scene.app.key()).remove(0);
    let fields = [("refresh_token".to_owned(), answered(spent))];
    on_the_next_refresh(&scene, Fault::Amend(fields.into_iter().collect()));
    let second = replace(&scene, 0, &first).await;

    replace(&scene, 1, &second).await;

    assert_grants(&scene, 2, 1);
    assert!(scene.sei.is_alive(&second));
}

#[tokio::test]
async fn the_password_follows_a_refresh_that_gives_no_new_refresh_token() {
    the_password_follows(|_| Value::Null).await;
}

#[tokio::test]
async fn the_password_follows_a_refresh_that_gives_the_same_refresh_token() {
    the_password_follows(Value::from).await;
}
