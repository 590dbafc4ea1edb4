//! Every replica learns of every change.

use super::scene::*;
use crate::harness::*;

/// Removes each thing that a read depends on, from callers whose token is in memory.
async fn removals_are_refused(before: fn(&Relay)) {
    let scene = Scene::start(3).await;
    let mut cases = Vec::new();
    for (removed, status) in [("key", 401), ("grant", 403), ("caller", 401), ("app", 404)] {
        let (app, caller) = scene.another_app(json!({})).await;
        for replica in &scene.replicas {
            caller.on(replica).token(&app).await;
        }
        cases.push((removed, status, app, caller));
    }
    before(&scene.replica(2).postgres);

    for (removed, _, app, _) in &cases {
        let (admin, caller) = (
            &scene.admin,
            format!("{}/callers/{}", scene.tenant.path, app.name),
        );
        let answer = match *removed {
            "key" => {
                let key = admin.get(&format!("{caller}/keys")).await.items().remove(0);
                let id = key["id"].as_str().unwrap();
                admin.delete(&format!("{caller}/keys/{id}")).await
            }
            "grant" => admin.patch(&caller, json!({ "grants": [] })).await,
            "caller" => admin.delete(&caller).await,
            _ => admin.delete(&app.path).await,
        };
        assert!(answer.status < 300, "{answer:?}");
    }
    scene.replica(2).postgres.restore();

    for (removed, status, app, caller) in &cases {
        caller.read(app).await.expect(*status);
        for replica in &scene.replicas[1..] {
            eventually(&format!("the {removed} is gone"), async || {
                caller.on(replica).read(app).await.status == *status
            })
            .await;
        }
    }
}

#[tokio::test]
async fn a_removed_key_grant_caller_or_app_is_refused_on_every_replica() {
    removals_are_refused(|_| {}).await;
}

#[tokio::test]
async fn a_replica_that_was_cut_off_refuses_what_was_removed_meanwhile() {
    tokio::join!(
        removals_are_refused(Relay::cut),
        removals_are_refused(Relay::freeze)
    );
}

#[tokio::test]
async fn what_was_just_created_works_at_once_on_another_replica() {
    let scene = Scene::start(2).await;
    let billing = format!("{}/callers/billing", scene.tenant.path);

    for _ in 0..5 {
        let (app, caller) = scene.another_app(json!({})).await;
        let token = caller.on(scene.replica(1)).token(&app).await;
        let grants = json!({ "grants": [{ "app": app.name }] });
        scene.admin.patch(&billing, grants).await.expect(200);
        assert_eq!(scene.on(1).token(&app).await, token);
    }
}

#[tokio::test]
async fn a_replica_that_was_away_for_longer_than_the_feed_reloads_everything() {
    let scene = Scene::start(2).await;
    scene.shared_token().await;
    scene.replica(1).postgres.cut();
    scene.admin.delete(&scene.app.path).await.expect(204);
    let (app, caller) = scene.another_app(json!({})).await;
    let prune = "DELETE FROM changes WHERE revision < (SELECT max(revision) FROM changes)";
    sqlx::query(prune).execute(&scene.db).await.unwrap();

    scene.replica(1).postgres.restore();

    scene.catch_up().await;
    scene.on(1).read(&scene.app).await.expect(404);
    caller.on(scene.replica(1)).token(&app).await;
}

#[tokio::test]
async fn a_database_restored_to_an_earlier_state_is_followed_even_when_revisions_repeat() {
    const BACK_UP: &str = "
        CREATE TABLE saved_keys AS TABLE api_keys;
        CREATE TABLE saved_changes AS TABLE changes";
    // Ends on the revision that the replica knows, by way of other changes.
    const RESTORE: &str = "
        SET LOCAL session_replication_role = replica;
        DELETE FROM api_keys;
        INSERT INTO api_keys TABLE saved_keys;
        UPDATE changes SET stamp = gen_random_uuid(), id = gen_random_uuid()
        WHERE revision > (SELECT max(revision) FROM saved_changes)";
    let scene = Scene::start(1).await;
    let run = async |sql| sqlx::raw_sql(sql).execute(&scene.db).await.unwrap();
    run(BACK_UP).await;
    run("DELETE FROM api_keys").await;
    let newcomer = scene.tenant.caller("newcomer", &[&scene.app]).await;
    newcomer.token(&scene.app).await;
    scene.caller.read(&scene.app).await.expect(401);

    run(RESTORE).await;

    eventually("the later key is forgotten", async || {
        newcomer.read(&scene.app).await.status == 401
    })
    .await;
    scene.token_on(0).await;
}
