//! API keys: several at once, each with an expiry and a last use.

use super::names_field;
use crate::harness::*;

/// Where each kind of holder's keys are, and a route that such a key opens.
const HOLDERS: [(&str, &str); 2] = [
    (
        "/admin/tenants/acme/callers/billing/keys",
        "/tokens/investors",
    ),
    ("/admin/operators/dana/keys", "/admin/tenants"),
];

async fn world_with_holders(replicas: usize) -> World {
    let world = World::builder().replicas(replicas).start().await;
    world.app_and_caller().await;
    world.operator("dana", "viewer").await;
    world
}

/// The key's holder, and the key's path.
async fn issue(world: &World, keys: &str, terms: Value) -> (Client, String) {
    let key = world.admin.post(keys, terms).await.expect(201);
    (
        world.client(&key.string("key")),
        format!("{keys}/{}", key.string("id")),
    )
}

#[tokio::test]
async fn a_key_rotates_with_no_gap_on_any_replica() {
    let world = world_with_holders(2).await;
    for (keys, route) in HOLDERS {
        let (old, old_path) = issue(&world, keys, json!({})).await;
        let (new, _) = issue(&world, keys, json!({})).await;
        let [old, new] = [old, new].map(|holder| holder.on(world.replica(1)));
        new.get(route).await.expect(200);
        old.get(route).await.expect(200);

        world.admin.delete(&old_path).await.expect(204);

        eventually("the old key is refused", async || {
            old.get(route).await.status == 401
        })
        .await;
        new.get(route).await.expect(200);
    }
}

#[tokio::test]
async fn a_key_ends_at_its_expiry_unless_that_is_moved() {
    let world = world_with_holders(1).await;
    for (keys, route) in HOLDERS {
        let terms = json!({"expires_at": world.clock.utc() + minutes(5)});
        let (holder, path) = issue(&world, keys, terms.clone()).await;
        holder.get(route).await.expect(200);

        world.pass(minutes(5)).await;
        let refusal = holder.get(route).await.problem(401, "unauthenticated");
        assert!(refusal.string("detail").contains("expired"));
        names_field(world.admin.post(keys, terms).await, "expires_at");

        world
            .admin
            .patch(&path, json!({"expires_at": null}))
            .await
            .expect(200);
        holder.get(route).await.expect(200);
    }
}

#[tokio::test]
async fn a_key_shows_when_it_was_last_used() {
    let world = world_with_holders(1).await;
    for (keys, route) in HOLDERS {
        let (holder, path) = issue(&world, keys, json!({})).await;
        let last_use = async || world.admin.get(&path).await.expect(200)["last_used_at"].clone();
        assert_eq!(last_use().await, Value::Null);

        for _ in 0..2 {
            let before = last_use().await;
            holder.get(route).await.expect(200);
            eventually("the use is shown", async || last_use().await != before).await;
            world.pass(minutes(2)).await;
        }
    }
}

#[tokio::test]
async fn a_key_goes_with_its_holder_and_does_not_pass_to_a_namesake() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let (caller, operator) = (
        tenant.caller("billing", &[]).await,
        tenant.operator("dana", "admin").await,
    );

    world.admin.delete(&tenant.path).await.expect(204);
    let tenant = world.tenant("acme").await;
    tenant.caller("billing", &[]).await;
    tenant.operator("dana", "admin").await;

    caller.get("/tokens").await.problem(401, "unauthenticated");
    operator
        .get(&tenant.path)
        .await
        .problem(401, "unauthenticated");
}

#[tokio::test]
async fn a_demoted_admin_can_no_longer_change_anything() {
    let world = World::start().await;
    let dana = world.operator("dana", "admin").await;
    dana.patch("/admin/operators/dana", json!({"role": "viewer"}))
        .await
        .expect(200);

    dana.patch("/admin/operators/dana", json!({"role": "admin"}))
        .await
        .problem(403, "forbidden");
}

#[tokio::test]
async fn only_a_whole_key_after_bearer_is_accepted() {
    let world = World::start().await;
    let (_, caller) = world.app_and_caller().await;
    let key = caller.key();

    for (header, status) in [
        (format!("bearer {key}"), 200),
        (format!("BEARER   {key} "), 200),
        (format!("Bearer {}", &key[..key.len() - 1]), 401),
        (format!("Bearer {}", key.to_uppercase()), 401),
        (format!("Bearer \"{key}\""), 401),
        (format!("Basic {key}"), 401),
        (key.to_owned(), 401),
        ("Bearer".into(), 401),
        (format!("Bearer {}", &ADMIN_KEY[1..]), 401),
    ] {
        let request = world.anonymous.request("GET", "/tokens/investors");
        let answer = request.header("authorization", &header).answer().await;
        assert_eq!(answer.status, status, "{header}");
        assert_eq!(answer.header("www-authenticate").is_some(), status == 401);
        assert!(!answer.text().contains(&key[4..20]));
    }
}

#[tokio::test]
async fn with_no_admin_key_set_no_text_is_one() {
    let world = World::start().await;
    world.replica(0).unset("BROKER_ADMIN_KEY").restart().await;

    world
        .admin
        .get("/admin/tenants")
        .await
        .problem(401, "unauthenticated");
}
