//! Known callers go on without Postgres, for as long as what is known can be trusted.

use super::scene::*;
use crate::harness::*;
use crate::security::execute;

async fn outlast(fail: fn(&Relay)) {
    let scene = Scene::of(patient(2).set("BROKER_MAX_STALE", "1h")).await;
    let (cold_app, its_caller) = scene.another_app(json!({})).await;
    scene.catch_up().await;
    let first = scene.shared_token().await;
    scene.replicas.iter().for_each(|one| fail(&one.postgres));

    assert!(scene.sei.is_alive(&its_caller.token(&cold_app).await));
    scene.pass(RENEWAL_AGE).await;
    let second = scene.successor_of(&[&first]).await;
    scene.pass(PAST_YOUTH).await;
    scene.on(1).renew(&scene.app, &second).await.expect(200);
    scene.successor_of(&[&second]).await;
    assert_eq!(scene.app.counters().mints, 3);
    scene.anonymous.get("/readyz").await.expect(200);

    scene.pass(minutes(34)).await;
    for answer in scene.burst(4).await {
        assert!(retry_after(&answer.problem(503, "store_unavailable")) >= 1);
    }
    scene.anonymous.get("/readyz").await.expect(503);

    scene.replicas.iter().for_each(|one| one.postgres.restore());
    eventually("every replica serves again", async || {
        scene.burst(2).await.iter().all(|one| one.status == 200)
    })
    .await;
}

#[tokio::test]
async fn reads_outlast_a_stopped_postgres_until_max_stale() {
    outlast(Relay::cut).await;
}

#[tokio::test]
async fn reads_outlast_a_frozen_postgres_until_max_stale() {
    outlast(Relay::freeze).await;
}

#[tokio::test]
async fn past_max_stale_no_key_is_believed_even_for_a_token_in_memory() {
    let world = World::builder().set("BROKER_MAX_STALE", "1m").start().await;
    let (app, caller) = world.app_and_caller().await;
    let operator = world.operator("dana", "viewer").await;
    caller.token(&app).await;

    world.replica(0).postgres.cut();
    world.pass(minutes(2)).await;

    caller.read(&app).await.problem(503, "store_unavailable");
    operator
        .get("/admin/me")
        .await
        .problem(503, "store_unavailable");
}

#[tokio::test]
async fn an_admins_write_without_postgres_is_a_503_and_changes_nothing() {
    let scene = Scene::start(1).await;
    let token = scene.token_on(0).await;
    scene.replica(0).postgres.cut();

    let answer = scene.admin.delete(&scene.app.path).await;

    answer.problem(503, "store_unavailable");
    scene.replica(0).postgres.restore();
    scene.catch_up().await;
    assert_eq!(scene.token_on(0).await, token);
    assert!(scene.sei.is_alive(&token));
}

/// As a connection pooler does when the server behind it is gone.
#[tokio::test]
async fn a_postgres_that_connects_but_answers_nothing_counts_as_down() {
    let mut world = patient(0).start().await;
    let binary = world.serve_binary(&[]).await;
    let (app, caller) = world.app_and_caller().await;
    let mut blocker = world.db.begin().await.unwrap();
    let lock = sqlx::query("LOCK changes, apps, app_health, mints");
    lock.execute(&mut *blocker).await.unwrap();

    eventually("the outage is noticed", async || {
        binary.logs().contains("cannot reach Postgres")
    })
    .await;

    assert!(world.sei.is_alive(&caller.token(&app).await));
    blocker.rollback().await.unwrap();
    eventually("its end is noticed", async || {
        binary.logs().contains("Postgres is back")
    })
    .await;
}

/// The copy's connection goes on answering, so no outage is declared.
#[tokio::test]
async fn a_mint_does_not_wait_for_each_of_its_statements_when_only_those_hang() {
    // Too short for the mint's statements to time out one after another.
    let scene = Scene::of(patient(1).set("BROKER_UPSTREAM_TIMEOUT", "12s")).await;
    let mut blocker = scene.db.begin().await.unwrap();
    let lock = sqlx::query("LOCK app_health, passwords, mints");
    lock.execute(&mut *blocker).await.unwrap();

    scene.checked_read(0).await.expect(200);

    blocker.rollback().await.unwrap();
    let recorded = async || scene.count("SELECT count(*) FROM mints").await == 1;
    eventually("the mint is recorded", recorded).await;
}

/// As on a failing disk. Nothing times out, and the copy's polls only read.
#[tokio::test]
async fn a_mint_does_not_wait_for_each_of_its_commits_when_those_are_slow() {
    const SLOW_COMMITS: &str = "
        CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN PERFORM pg_sleep(3.5); RETURN NULL; END';
        CREATE CONSTRAINT TRIGGER dawdle AFTER INSERT OR UPDATE ON app_health
            INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION dawdle();
        CREATE CONSTRAINT TRIGGER dawdle AFTER INSERT OR UPDATE ON passwords
            INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION dawdle()";
    // Too short for the mint's commits to end one after another.
    let scene = Scene::of(patient(1).set("BROKER_UPSTREAM_TIMEOUT", "8s")).await;
    execute(&scene, SLOW_COMMITS).await;

    scene.checked_read(0).await.expect(200);

    let recorded = async || scene.count("SELECT count(*) FROM mints").await == 1;
    eventually("the mint is recorded", recorded).await;
}

/// Mints do without Postgres for a moment after a slow statement, and the stop comes within it.
#[tokio::test]
async fn a_replica_that_stops_just_after_a_slow_statement_still_records_its_mint() {
    const SLOW_HISTORY: &str = "
        CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN PERFORM pg_sleep(3); RETURN NULL; END';
        CREATE TRIGGER dawdle AFTER UPDATE OF history ON passwords
            FOR EACH ROW EXECUTE FUNCTION dawdle()";
    let scene = Scene::start(1).await;
    execute(&scene, SLOW_HISTORY).await;
    scene.token_on(0).await;

    scene.replica(0).stop().await;

    assert_eq!(scene.count("SELECT count(*) FROM mints").await, 1);
}
