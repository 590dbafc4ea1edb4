//! A replica starts without Redis, but not with a login that Redis refuses.

use super::redis_deployment::*;
use super::redis_node::*;
use super::redis_scene::*;
use crate::harness::*;

/// Whether it uses Redis, or why it has not started.
async fn start(world: &World, url: &str) -> Result<bool, String> {
    let replica = world.new_replica();
    match replica.set("REDIS_URL", url).try_start().await {
        Ok(()) => Ok(redis_is_up(&world.admin.on(&replica)).await),
        Err(error) => Err(format!("{error:#}")),
    }
}

async fn assert_refused(world: &World, url: &str) -> String {
    let error = start(world, url).await.expect_err(url);
    assert!(error.contains("refuses the login in REDIS_URL"), "{error}");
    assert!(!error.contains("hush"), "{error}");
    error
}

in_each_topology!(a_refused_login_stops_the_start_even_beside_a_host_that_hangs);
async fn a_refused_login_stops_the_start_even_beside_a_host_that_hangs(
    topology: Topology,
) -> Option<()> {
    let redis = Deployment::start(topology).await?;
    let world = World::builder().replicas(0).start().await;
    let url = redis.url();
    match topology {
        Topology::Single => {}
        Topology::Sentinel => redis.sentinels[0].freeze(),
        Topology::Cluster => redis.servers[0].freeze(),
    }

    assert_refused(&world, &url.replacen(PASSWORD, "hush", 1)).await;
    assert_refused(&world, &url.replace(&format!("broker:{PASSWORD}@"), "")).await;
    Some(())
}

in_each_topology!(a_replica_starts_while_redis_hangs_or_is_gone);
async fn a_replica_starts_while_redis_hangs_or_is_gone(topology: Topology) -> Option<()> {
    let redis = Deployment::start(topology).await?;
    let world = World::builder().replicas(0).start().await;
    let relays = Vec::from_iter(redis.ports().into_iter().map(relay_to));
    let url = redis.url_by(&Vec::from_iter(relays.iter().map(port_of)));
    assert_eq!(start(&world, &url).await, Ok(true));

    redis.servers.iter().for_each(Node::freeze);
    assert_eq!(start(&world, &url).await, Ok(false));

    relays.iter().for_each(Relay::cut);
    assert_eq!(start(&world, &url).await, Ok(false));
    Some(())
}

#[tokio::test]
async fn a_sentinels_refusal_stops_the_start_only_if_no_other_names_the_master() {
    let Some(redis) = Deployment::start(Topology::Sentinel).await else {
        return;
    };
    let world = World::builder().replicas(0).start().await;
    let down = relay_to(redis.sentinels[1].port());
    down.cut();
    let [strict, _, good] = redis.ports().try_into().unwrap();
    redis.sentinels[0].run("ACL SETUSER broker resetpass >another");

    let error = assert_refused(&world, &redis.url_by(&[port_of(&down), strict])).await;
    assert!(error.contains("Sentinel"), "{error}");

    let url = redis.url_by(&[strict, port_of(&down), good]);
    assert_eq!(start(&world, &url).await, Ok(true));
}

#[tokio::test]
async fn one_node_of_a_cluster_that_refuses_the_login_does_not_stop_the_start() {
    let Some(redis) = Deployment::start(Topology::Cluster).await else {
        return;
    };
    let world = World::builder().replicas(0).start().await;

    redis.servers[0].run("ACL SETUSER broker resetpass >another");

    assert_eq!(start(&world, &redis.url()).await, Ok(false));
}

#[tokio::test]
async fn a_password_that_redis_repeats_is_not_passed_on() {
    let Some(server) = server_without("AUTH") else {
        return;
    };
    let world = World::builder().replicas(0).start().await;

    assert_refused(&world, &server.url().replace(server.password(), "hush")).await;
}
