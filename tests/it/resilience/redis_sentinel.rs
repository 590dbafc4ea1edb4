//! Replicas follow the master that most Sentinels name. No read fails meanwhile.

use std::time::Duration;

use super::redis_deployment::*;
use super::redis_node::*;
use super::redis_scene::*;
use crate::harness::*;

#[tokio::test]
async fn replicas_follow_a_failover_that_an_admin_asks_for() {
    let Some(redis) = Deployment::start(Topology::Sentinel).await else {
        return;
    };
    let scene = scene_on(&redis.url()).await;
    sharing_works(&scene).await;

    eventually("a Sentinel begins a failover", async || {
        let begun = redis.sentinels[0].try_run::<()>("SENTINEL FAILOVER main");
        begun.is_ok()
    })
    .await;

    both_follow(&scene, &redis.servers[1]).await;
    sharing_works(&scene).await;
}

#[tokio::test]
async fn replicas_leave_an_old_master_that_still_takes_writes() {
    let Some(redis) = Deployment::start(Topology::Sentinel).await else {
        return;
    };
    let scene = scene_on(&redis.url()).await;
    let heir = redis.server("heir", "");
    let token = scene.shared_token().await;

    // The first Sentinel stays with the old master.
    for sentinel in &redis.sentinels[1..] {
        sentinel.run("SENTINEL REMOVE main");
        let port = heir.port();
        sentinel.run(&format!("SENTINEL MONITOR main 127.0.0.1 {port} 2"));
    }

    both_follow(&scene, &heir).await;
    eventually("it is given the token", async || heir.holds_a_token()).await;
    replace_and_share(&scene, &token).await;
}

#[tokio::test]
async fn a_sentinel_that_names_a_demoted_master_and_answers_first_is_passed_over() {
    let Some(redis) = Deployment::start(Topology::Sentinel).await else {
        return;
    };
    // With no password for the server, it never learns better.
    let watch = format!(
        "sentinel monitor main 127.0.0.1 {} 2",
        redis.servers[1].port()
    );
    let stale = redis.sentinel("stale", &watch);
    let slow = delayed(redis.sentinels[0].port(), Duration::from_millis(50)).await;

    let scene = scene_on(&redis.url_by(&[stale.port(), slow])).await;

    sharing_works(&scene).await;
}

#[tokio::test]
async fn replicas_keep_their_master_while_the_sentinels_hang() {
    let Some(redis) = Deployment::start(Topology::Sentinel).await else {
        return;
    };
    let relay = relay_to(redis.sentinels[0].port());
    let replica = Observed::start(&redis.url_by(&[port_of(&relay)]), &[]).await;

    relay.freeze();
    let second_question = relay.connections() + 2;
    eventually("a question has gone unanswered", async || {
        relay.connections() >= second_question
    })
    .await;

    replica.mint().await;
    assert!(redis.servers[0].holds_a_token());
    assert!(!replica.binary.logs().contains("cannot use Redis"));
}

#[tokio::test]
async fn an_unknown_master_name_is_logged_as_such() {
    let Some(redis) = Deployment::start(Topology::Sentinel).await else {
        return;
    };

    let mut replica = Observed::start(&redis.url().replace("/main", "/other"), &[]).await;

    replica.stays_down_with(&["knows no master"]).await;
}
