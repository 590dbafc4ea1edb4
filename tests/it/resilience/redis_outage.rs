//! Whatever happens to Redis, no read fails, and sharing resumes by itself.

use super::scene::*;
use crate::harness::*;

/// Reads through two renewals without Redis, and one more with it.
async fn outlast(scene: &Scene, fail: impl AsyncFnOnce(), mend: impl AsyncFnOnce()) {
    let replicas = scene.replicas.len();
    scene.shared_token().await;
    fail().await;

    let mut held = scene.tokens(30).await;
    for life in 1..=2 {
        scene.clock.advance(RENEWAL_AGE);
        held = eventually_some("every replica has renewed", async || {
            Some(scene.tokens(replicas).await).filter(|tokens| tokens.is_disjoint(&held))
        })
        .await;
        assert!(scene.app.counters().mints <= 1 + life * replicas as u64);
    }
    scene.anonymous.get("/readyz").await.expect(200);

    mend().await;
    scene.redis_is_followed().await;
    let mints = scene.app.counters().mints;
    scene.pass(RENEWAL_AGE).await;
    scene.successor_of(&Vec::from_iter(&held)).await;
    assert_eq!(scene.app.counters().mints, mints + 1);
}

async fn outlast_a_broken_link(fail: fn(&Relay)) {
    let scene = Scene::start(2).await;
    let each = |change: fn(&Relay)| scene.replicas.iter().for_each(|one| change(&one.redis));
    // The cut ends the connections that a freeze has left behind.
    let mend = async || {
        each(Relay::cut);
        each(Relay::restore);
    };
    outlast(&scene, async || each(fail), mend).await;
}

async fn outlast_a_setting(fail: &[&str], mend: &[&str]) {
    let scene = Scene::start(2).await;
    let run = async |command| scene.redis_command::<()>(command).await;
    outlast(&scene, async || run(fail).await, async || run(mend).await).await;
}

#[tokio::test]
async fn reads_outlast_a_stopped_redis() {
    outlast_a_broken_link(Relay::cut).await;
}

#[tokio::test]
async fn reads_outlast_a_frozen_redis() {
    outlast_a_broken_link(Relay::freeze).await;
}

#[tokio::test]
async fn reads_outlast_a_full_redis() {
    let limit = |bytes| ["CONFIG", "SET", "maxmemory", bytes];
    outlast_a_setting(&limit("1"), &limit("0")).await;
}

#[tokio::test]
async fn reads_outlast_a_redis_that_refuses_writes() {
    let want_replicas = |count| ["CONFIG", "SET", "min-replicas-to-write", count];
    outlast_a_setting(&want_replicas("1"), &want_replicas("0")).await;
}

#[tokio::test]
async fn reads_outlast_a_redis_that_has_become_a_read_only_replica() {
    // Nothing can listen on port 0, so it stays a replica with no master.
    outlast_a_setting(
        &["REPLICAOF", "127.0.0.1", "0"],
        &["REPLICAOF", "NO", "ONE"],
    )
    .await;
}

#[tokio::test]
async fn a_replica_starts_and_serves_without_redis() {
    let scene = Scene::start(1).await;
    scene.replica(0).redis.cut();

    scene.replica(0).restart().await;

    scene.checked_read(0).await.expect(200);
}

#[tokio::test]
async fn a_token_replaced_out_of_reach_of_redis_reaches_the_others_afterwards() {
    let scene = Scene::start(2).await;
    let dead = scene.shared_token().await;
    scene.pass(PAST_YOUTH).await;
    scene.replica(0).redis.cut();
    let answer = scene.on(0).renew(&scene.app, &dead).await.expect(200);

    scene.replica(0).redis.restore();

    assert_eq!(answer["access_token"], scene.successor_of(&[&dead]).await);
    assert_eq!(scene.app.counters().mints, 2);
}

#[tokio::test]
async fn a_replica_that_was_cut_off_takes_up_the_token_that_it_missed() {
    let scene = Scene::start(2).await;
    let dead = scene.shared_token().await;
    scene.pass(PAST_YOUTH).await;
    scene.replica(1).redis.cut();
    let answer = scene.on(0).renew(&scene.app, &dead).await.expect(200);

    scene.replica(1).redis.restore();

    assert_eq!(answer["access_token"], scene.successor_of(&[&dead]).await);
}

#[tokio::test]
async fn an_emptied_redis_is_filled_again_without_a_mint() {
    let scene = Scene::start(2).await;
    let token = scene.token_on(0).await;

    scene.empty_redis().await;

    eventually("the token is back in Redis", async || {
        !scene.redis_keys("token").await.is_empty()
    })
    .await;
    assert_eq!(scene.token_on(1).await, token);
}

#[tokio::test]
async fn a_value_that_does_not_open_is_a_miss_and_is_replaced() {
    let scene = Scene::start(2).await;
    let (other_app, its_caller) = scene.another_app(json!({})).await;
    let foreign_token = its_caller.token(&other_app).await;
    let foreign_key = scene.redis_keys("token").await.remove(0);
    let mut token = scene.token_on(0).await;
    let mut keys = scene.redis_keys("token").await;
    keys.retain(|key| *key != foreign_key);
    let key = &keys[0];

    for damage in [
        &["SET", key, "nonsense", "EX", "1800"][..],
        &["COPY", &foreign_key, key],
        &["RPUSH", key, "a list"],
    ] {
        tokio::join!(scene.replica(0).stop(), scene.replica(1).stop());
        scene.redis_command::<()>(&["DEL", key]).await;
        scene.redis_command::<()>(damage).await;
        tokio::join!(scene.replica(0).start(), scene.replica(1).start());

        let new = scene.shared_token().await;

        assert!(new != token && new != foreign_token, "{damage:?}");
        token = new;
    }
}
