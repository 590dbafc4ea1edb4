//! The manual's ACL is enough, and holds nothing that the broker does not use.

use super::redis_deployment::*;
use super::redis_node::*;
use super::redis_scene::*;
use crate::harness::*;

/// The broker works without these, or needs them only while a slot moves.
const OPTIONAL: [&str; 3] = ["time", "ping", "asking"];

fn commands(of: Topology) -> impl Iterator<Item = &'static str> {
    let rules = documented_rules(of).split(' ');
    rules.filter_map(|rule| rule.strip_prefix('+'))
}

fn refusals(node: &Node) -> String {
    let log: Vec<redis::Value> = node.try_run("ACL LOG").unwrap();
    log.iter().map(|entry| format!("{entry:?}")).collect()
}

in_each_topology!(tokens_leases_and_pauses_are_shared_with_no_refusal);
async fn tokens_leases_and_pauses_are_shared_with_no_refusal(topology: Topology) -> Option<()> {
    let redis = Deployment::start(topology).await?;
    let scene = scene_on(&redis.url()).await;
    let (refused, its_caller) = scene.another_app(json!({})).await;
    refused.change_password();
    scene.catch_up().await;
    // Now only Redis can hold a lease or a pause.
    scene.replicas.iter().for_each(|one| one.postgres.cut());

    assert_eq!(scene.tokens(20).await.len(), 1);
    assert_eq!(scene.app.counters().mints, 1);
    sharing_works(&scene).await;
    for replica in &scene.replicas {
        its_caller.on(replica).read(&refused).await.expect(502);
    }

    assert_eq!(refused.counters().token_requests, 1);
    for node in redis.servers.iter().chain(&redis.sentinels) {
        assert_eq!(refusals(node), "");
    }
    Some(())
}

in_each_topology!(a_command_that_is_denied_is_named_in_one_steady_error);
async fn a_command_that_is_denied_is_named_in_one_steady_error(topology: Topology) -> Option<()> {
    let redis = Deployment::start(topology).await?;
    let mut replica = Observed::start(&redis.url(), &[]).await;
    let nodes = match topology {
        Topology::Sentinel => &redis.sentinels,
        _ => &redis.servers,
    };
    let each = |command: String| nodes.iter().for_each(|node| node.run(&command));

    for command in commands(topology).filter(|command| !OPTIONAL.contains(command)) {
        each(format!("ACL SETUSER broker -{command}"));
        if command == "select" || command.contains('|') {
            // Only a new connection needs it.
            redis.on_masters("ACL SETUSER broker -xrange");
        }
        let name = match command {
            "mget" | "pttl" | "set" | "del" => format!("({})", command.to_uppercase()),
            _ => format!("'{command}'"),
        };
        replica.stays_down_with(&[&name]).await;

        redis.on_masters("ACL SETUSER broker +xrange");
        each(format!("ACL SETUSER broker +{command}"));
        replica.recovers().await;
    }
    Some(())
}

#[tokio::test]
async fn time_and_ping_are_used_but_not_needed() {
    let Some(redis) = Deployment::start(Topology::Cluster).await else {
        return;
    };
    redis.on_masters("ACL SETUSER broker -time -ping");

    sharing_works(&scene_on(&redis.url()).await).await;

    let refused = String::from_iter(redis.servers.iter().map(refusals));
    assert!(refused.contains("\"time\"") && refused.contains("\"ping\""));
}

#[tokio::test]
async fn a_slot_that_is_being_moved_is_followed_by_asking() {
    let Some(redis) = Deployment::start(Topology::Cluster).await else {
        return;
    };
    let slot: u16 = redis.servers[0]
        .try_run(&format!("CLUSTER KEYSLOT {STREAM}"))
        .unwrap();
    let owns = |node: &&Node| node.owns_the_stream();
    let from = redis.servers.iter().find(owns).unwrap();
    let to = redis.servers.iter().find(|node| !owns(node)).unwrap();
    let [from_id, to_id] = [from, to].map(|node| node.report("CLUSTER MYID"));
    to.run(&format!("CLUSTER SETSLOT {slot} IMPORTING {from_id}"));
    from.run(&format!("CLUSTER SETSLOT {slot} MIGRATING {to_id}"));

    let replica = Observed::start(&redis.url(), &[]).await;
    replica.mint().await;
    assert!(replica.is_up().await);

    redis.on_masters("ACL SETUSER broker -asking");
    eventually("the log names the command", async || {
        replica.binary.logs().contains("'asking'")
    })
    .await;
}
