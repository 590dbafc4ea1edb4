//! A standby is promoted, and the name moves to it. Only a primary confirms a replica's copy.

use super::tools::failover::*;
use super::tools::*;

#[tokio::test]
async fn a_standby_never_confirms_the_copy() {
    let pair = need!(Pair::start().await);
    let stage = Stage::at(&pair.name.url(), &[("BROKER_MAX_STALE", "5s")]).await;
    let (admin, caller) = (&stage.world.admin, &stage.caller);

    pair.swap(false).await;

    let stale = async || caller.read(&stage.app).await.status == 503;
    eventually("callers are refused", stale).await;
    stage.blames("standby").await;
    pair.name.is_dialled(3).await;
    let answer = caller.read(&stage.app).await;
    answer.problem(503, "store_unavailable");
    stage.world.anonymous.get("/readyz").await.expect(503);

    pair.name.move_to(&pair.new.port);
    writes_resume(admin).await;
    caller.token(&stage.app).await;
    stage.logs("Postgres is back").await;
}

#[tokio::test]
async fn with_only_a_standby_the_status_says_that_postgres_is_down() {
    let pair = need!(Pair::start().await);
    let scene = scene_at(&pair.name.url(), 1).await;

    under_reads(&scene, async {
        pair.swap(true).await;
        scene.clock.advance(minutes(1));

        let status = status_when(&scene.admin, "Postgres counts as down", is_down).await;
        assert_eq!(status["status"], "degraded");
        assert!(status.number("copy_age_seconds") >= 60, "{status:?}");
        write(&scene.admin).await.problem(503, "store_unavailable");
    })
    .await;
}

#[tokio::test]
async fn a_key_deleted_on_the_new_primary_is_refused_though_the_old_one_still_answers() {
    let pair = need!(Pair::start().await);
    let scene = scene_at(&pair.name.url(), 1).await;

    under_reads(&scene, async {
        pair.swap(false).await;
        pair.standby_is_tried().await;
        pair.name.move_to(&pair.new.port);
    })
    .await;
    pair.delete_caller(&scene).await;

    is_refused(&scene.caller, &scene.app).await;
}

#[tokio::test]
async fn writes_move_to_the_new_primary_when_the_old_one_follows_it() {
    let pair = need!(Pair::start().await);
    let scene = scene_at(&pair.name.url(), 2).await;
    let token = scene.shared_token().await;

    under_reads(&scene, async {
        pair.swap(true).await;
        pair.standby_is_tried().await;
        // Fills the pool from the old primary, if the replica lets it.
        tokio::join!(status(&scene.admin), write(&scene.admin));
        pair.name.move_to(&pair.new.port);

        for replica in &scene.replicas {
            writes_resume(&scene.admin.on(replica)).await;
        }
    })
    .await;

    revoke_twenty_times(&scene).await;
    assert!(!scene.sei.is_alive(&token));
    assert_eq!(pair.old.sessions("true").await, 0);
}

#[tokio::test]
async fn writes_leave_an_old_primary_that_was_made_read_only_with_its_connections_open() {
    let pair = need!(Pair::start().await);
    let scene = scene_at(&pair.name.url(), 1).await;

    under_reads(&scene, async {
        pair.old.set(READ_ONLY, "on").await;
        pair.split().await;
        write(&scene.admin).await.problem(503, "store_unavailable");
        pair.name.move_to(&pair.new.port);

        writes_resume(&scene.admin).await;
    })
    .await;

    revoke_twenty_times(&scene).await;
    assert_eq!(pair.new.count("tenants").await, 2);
}

#[tokio::test]
async fn every_connection_leaves_an_old_primary_that_still_takes_writes() {
    let pair = need!(Pair::start().await);
    let builder = replicas_at(&pair.name.url(), 1).set("BROKER_MAX_STALE", "16s");
    let scene = Scene::of(builder).await;

    under_reads(&scene, async {
        pair.split().await;
        pair.name.move_to(&pair.new.port);

        eventually("a change reaches the new primary", async || {
            write(&scene.admin).await;
            pair.new.count("tenants").await > 1
        })
        .await;
    })
    .await;

    let left_behind = pair.old.count("tenants").await;
    rush(&scene).await;
    assert_eq!(pair.old.count("tenants").await, left_behind);
    let deserted = async || pair.old.sessions("true").await == 0;
    eventually("the old primary is deserted", deserted).await;
    pair.delete_caller(&scene).await;
    is_refused(&scene.caller, &scene.app).await;
}

async fn flap_back(read_only: &str) {
    let pair = need!(Pair::start().await);
    let scene = scene_at(&pair.name.url(), 1).await;
    pair.old.set(READ_ONLY, read_only).await;
    pair.split().await;
    pair.name.move_to(&pair.new.port);
    pair.old.end_sessions().await;
    pair.delete_caller(&scene).await;
    is_refused(&scene.caller, &scene.app).await;

    pair.name.move_to(&pair.old.port);
    pair.new.stop();
    scene.clock.advance(minutes(1));

    let goal = pair.name.dialled() + 8;
    eventually("the old primary has had its say", async || {
        assert_ne!(scene.caller.read(&scene.app).await.status, 200);
        pair.name.dialled() >= goal
    })
    .await;
    assert!(status(&scene.admin).await.number("copy_age_seconds") >= 60);
}

#[tokio::test]
async fn a_deleted_key_stays_refused_when_the_name_flaps_back_to_a_read_only_old_primary() {
    flap_back("on").await;
}

#[tokio::test]
async fn a_deleted_key_stays_refused_when_the_name_flaps_back_to_a_writable_old_primary() {
    flap_back("off").await;
}
