//! A Cluster that loses a node, a slot or its data. No read fails meanwhile.

use super::redis_deployment::*;
use super::redis_node::*;
use super::redis_scene::*;
use crate::harness::*;

/// The stream's node is the first seed, and has a standby.
async fn fail_over(lose: impl FnOnce(Node) -> Option<Node>) -> Option<()> {
    let mut redis = Deployment::start(Topology::Cluster).await?;
    let position = redis.servers.iter().position(Node::owns_the_stream);
    redis.servers.swap(0, position.unwrap());
    let (master, standby) = (&redis.servers[0], redis.server("standby", ""));
    for node in &redis.servers {
        node.run(&format!("CLUSTER MEET 127.0.0.1 {}", standby.port()));
    }
    let replicate = format!("CLUSTER REPLICATE {}", master.report("CLUSTER MYID"));
    eventually("the standby knows its master", async || {
        standby.try_run::<()>(&replicate).is_ok()
    })
    .await;
    standby.reports("INFO", "master_link_status:up").await;
    for node in &redis.servers {
        node.reports("CLUSTER NODES", "slave").await;
    }
    let scene = scene_on(&redis.url()).await;
    sharing_works(&scene).await;
    for node in redis.servers.iter().chain([&standby]) {
        node.run("CONFIG SET cluster-node-timeout 3000");
    }

    let _lost = lose(redis.servers.remove(0));

    both_follow(&scene, &standby).await;
    sharing_works(&scene).await;
    scene.replica(1).restart().await;
    sharing_works(&scene).await;
    Some(())
}

#[tokio::test]
async fn replicas_follow_a_failover_from_a_first_seed_that_is_dead() {
    fail_over(|_| None).await;
}

#[tokio::test]
async fn replicas_follow_a_failover_from_a_first_seed_that_hangs() {
    fail_over(|node| Some(node).inspect(Node::freeze)).await;
}

#[tokio::test]
async fn a_slot_with_no_node_is_an_outage_whether_or_not_the_cluster_thinks_so() {
    let Some(redis) = Deployment::start(Topology::Cluster).await else {
        return;
    };
    let mut replica = Observed::start(&redis.url(), &[]).await;

    for full_coverage in ["yes", "no"] {
        redis.on_masters(&format!(
            "CONFIG SET cluster-require-full-coverage {full_coverage}"
        ));
        redis.on_masters("CLUSTER DELSLOTSRANGE 0 2999");
        replica.stays_down_with(&["slots have no node"]).await;
        redis.servers[0].run("CLUSTER ADDSLOTSRANGE 0 2999");
        for node in &redis.servers {
            node.reports("CLUSTER INFO", "slots_ok:16384").await;
            // Each node waits a while more before it serves again.
            node.reports("CLUSTER INFO", "cluster_state:ok").await;
        }
        replica.recovers().await;
    }
}

#[tokio::test]
async fn a_dead_master_is_named_even_if_the_cluster_goes_on_without_it() {
    let partial = "cluster-require-full-coverage no";
    let Some(mut redis) = Deployment::with(Topology::Cluster, partial).await else {
        return;
    };
    let mut replica = Observed::start(&redis.url(), &[]).await;
    let position = redis
        .servers
        .iter()
        .position(|node| !node.owns_the_stream());

    let port = redis.servers.remove(position.unwrap()).port();

    replica.stays_down_with(&[&format!(":{port}")]).await;
}

#[tokio::test]
async fn a_url_for_one_server_that_names_a_node_is_told_the_clusters_form() {
    let Some(redis) = Deployment::start(Topology::Cluster).await else {
        return;
    };
    for node in &redis.servers {
        let url = redis.url_by(&[node.port()]).replace("+cluster", "");

        let mut replica = Observed::start(&url, &[]).await;

        replica.stays_down_with(&["redis+cluster://"]).await;
    }
}

#[tokio::test]
async fn one_emptied_node_costs_an_app_one_more_mint() {
    let Some(redis) = Deployment::start(Topology::Cluster).await else {
        return;
    };
    let scene = scene_on(&redis.url()).await;
    let node = redis.servers.iter().find(|node| !node.owns_the_stream());
    let node = node.unwrap();
    let (app, caller) = eventually_some("the node holds a token", async || {
        let (app, caller) = scene.another_app(json!({})).await;
        caller.token(&app).await;
        node.holds_a_token().then_some((app, caller))
    })
    .await;

    node.run("FLUSHALL");

    let token = caller.on(scene.replica(1)).token(&app).await;
    eventually("both serve it", async || caller.token(&app).await == token).await;
    assert_eq!(app.counters().mints, 2);
}
