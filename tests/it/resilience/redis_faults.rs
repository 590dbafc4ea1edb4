//! A Redis that answers but cannot be used stays down, and each cause is logged once.

use std::time::Duration;

use super::redis_deployment::*;
use super::redis_node::*;
use super::redis_scene::*;
use crate::harness::*;

in_each_topology!(a_redis_that_refuses_some_work_stays_down_until_it_is_mended);
async fn a_redis_that_refuses_some_work_stays_down_until_it_is_mended(
    topology: Topology,
) -> Option<()> {
    let redis = Deployment::start(topology).await?;
    let mut replica = Observed::start(&redis.url(), &[]).await;
    let narrow = "ACL SETUSER broker resetkeys ~*:probe ~*:minted ~*:token ~*:history";
    let mut faults = vec![
        (narrow, "NOPERM", "ACL SETUSER broker ~sei-token-broker:*"),
        ("CONFIG SET maxmemory 1", "OOM", "CONFIG SET maxmemory 0"),
        (
            "CONFIG SET min-replicas-to-write 2",
            "NOREPLICAS",
            "CONFIG SET min-replicas-to-write 0",
        ),
    ];
    if topology != Topology::Cluster {
        faults.push(("REPLICAOF 127.0.0.1 0", "READONLY", "REPLICAOF NO ONE"));
    }

    // In a Cluster, one node is enough: each in turn.
    for ((fail, error, mend), node) in faults.into_iter().zip(redis.masters().iter().cycle()) {
        node.run(fail);
        replica.stays_down_with(&[error]).await;
        node.run(mend);
        replica.recovers().await;
    }
    Some(())
}

in_each_topology!(a_value_of_another_type_in_place_of_the_stream_is_named);
async fn a_value_of_another_type_in_place_of_the_stream_is_named(topology: Topology) -> Option<()> {
    let redis = Deployment::start(topology).await?;
    let mut replica = Observed::start(&redis.url(), &[]).await;
    let owner = redis.masters().iter().find(|node| node.owns_the_stream());
    let owner = owner.unwrap();

    owner.run(&format!("SET {STREAM} text"));

    replica.stays_down_with(&["WRONGTYPE", STREAM]).await;
    owner.run(&format!("DEL {STREAM}"));
    replica.recovers().await;
    Some(())
}

in_each_topology!(each_change_of_cause_is_logged);
async fn each_change_of_cause_is_logged(topology: Topology) -> Option<()> {
    let redis = Deployment::start(topology).await?;
    let mut replica = Observed::start(&redis.url(), &[]).await;

    redis.on_masters("ACL SETUSER broker resetpass >another");
    redis.on_masters("CLIENT KILL USER broker");
    replica.stays_down_with(&["WRONGPASS"]).await;

    let (frozen, others) = redis.masters().split_first().unwrap();
    let accept = format!("ACL SETUSER broker >{PASSWORD}");
    frozen.freeze();
    others.iter().for_each(|node| node.run(&accept));
    replica.stays_down_with(&["timed out"]).await;

    frozen.thaw();
    frozen.run(&accept);
    replica.recovers().await;
    Some(())
}

#[tokio::test]
async fn a_cause_that_returns_is_logged_again() {
    let Some(redis) = Deployment::start(Topology::Single).await else {
        return;
    };
    let relay = Relay::to(&redis.url().parse().unwrap());
    let mut replica = Observed::start(relay.url(), &[]).await;

    relay.cut();
    replica.stays_down_with(&[]).await;
    redis.on_masters("ACL SETUSER broker resetpass >another");
    relay.restore();
    replica.stays_down_with(&["WRONGPASS"]).await;
    relay.cut();
    replica.stays_down_with(&[]).await;
}

#[tokio::test]
async fn a_command_that_is_disabled_is_named() {
    for (command, error) in [("EVAL", "EVAL: "), ("PTTL", "(PTTL)")] {
        let Some(server) = server_without(command) else {
            return;
        };

        let mut replica = Observed::start(&server.url(), &[]).await;

        replica.stays_down_with(&[error]).await;
    }
}

#[tokio::test]
async fn a_redis_that_is_slower_than_the_timeout_stays_down() {
    let Some(redis) = Deployment::start(Topology::Single).await else {
        return;
    };
    let slow = delayed(redis.servers[0].port(), Duration::from_millis(200)).await;

    let impatient = [("BROKER_REDIS_TIMEOUT", "100ms")];
    let mut replica = Observed::start(&redis.url_by(&[slow]), &impatient).await;

    replica.stays_down_with(&["timed out"]).await;
}

in_each_topology!(an_emptied_redis_is_filled_again_without_a_mint);
async fn an_emptied_redis_is_filled_again_without_a_mint(topology: Topology) -> Option<()> {
    let redis = Deployment::start(topology).await?;
    let scene = scene_on(&redis.url()).await;
    let token = scene.token_on(0).await;
    // No replica may refill one node before the next is emptied.
    redis.on_masters("ACL SETUSER broker -xadd");

    redis.on_masters("FLUSHALL");
    redis.on_masters("ACL SETUSER broker +xadd");

    eventually("the token is back in Redis", async || {
        redis.masters().iter().any(Node::holds_a_token)
    })
    .await;
    let second = scene.admin.on(scene.replica(1));
    eventually("both use Redis", async || redis_is_up(&second).await).await;
    assert_eq!(scene.token_on(1).await, token);
    Some(())
}
