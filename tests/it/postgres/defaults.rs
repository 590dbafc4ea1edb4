//! No statement depends on a server's default.

use futures_util::future::join_all;
use sqlx::Connection;

use super::tools::*;

const REPEATABLE_READ: &[&str] = &["default_transaction_isolation = 'repeatable read'"];
const SERIALIZABLE: &[&str] = &[
    "default_transaction_isolation = serializable",
    "default_transaction_deferrable = on",
];

async fn server_with(defaults: &[&str]) -> Option<Server> {
    let server = Server::start().await?;
    for default in defaults {
        let sql = format!("ALTER ROLE broker SET {default}");
        server.execute(&sql).await;
    }
    Some(server)
}

async fn only_three_wrong_passwords_pass(defaults: &[&str]) {
    let server = need!(server_with(defaults).await);
    let builder = replicas_at(&server.url(), 2).set("BROKER_DATABASE_CONNECTIONS", "8");
    let scene = Scene::of(builder).await;
    let path = format!("{}/credentials", scene.app.path);
    // Trials that wait for each other have all begun before the first is counted.
    let mut gate = server.connect("dba", "broker").await;
    run(&mut gate, "BEGIN; LOCK trials IN EXCLUSIVE MODE")
        .await
        .unwrap();

    let trial = async |index: usize| {
        let admin = scene.admin.on(scene.replica(index % 2));
        let wrong = json!({ "password": "wrong" });
        admin.patch(&path, wrong).await.status
    };
    let (mut statuses, ()) = tokio::join!(join_all((0..8).map(trial)), async {
        let queued = async || server.sessions("wait_event = 'advisory'").await >= 5;
        eventually("the trials queue", queued).await;
        gate.close().await.unwrap();
    });

    assert_eq!(scene.app.counters().wrong_passwords, 3);
    statuses.sort();
    assert_eq!(statuses, [422, 422, 422, 429, 429, 429, 429, 429]);
}

#[tokio::test]
async fn only_three_wrong_passwords_pass_under_repeatable_read() {
    only_three_wrong_passwords_pass(REPEATABLE_READ).await;
}

#[tokio::test]
async fn only_three_wrong_passwords_pass_under_serializable() {
    only_three_wrong_passwords_pass(SERIALIZABLE).await;
}

#[tokio::test]
async fn concurrent_changes_and_mints_all_succeed_under_repeatable_read() {
    let server = need!(server_with(REPEATABLE_READ).await);
    rush(&scene_at(&server.url(), 2).await).await;
}

#[tokio::test]
async fn concurrent_changes_and_mints_all_succeed_under_serializable() {
    let server = need!(server_with(SERIALIZABLE).await);
    rush(&scene_at(&server.url(), 2).await).await;
}

#[tokio::test]
async fn replicas_migrate_together_under_any_isolation() {
    for defaults in [REPEATABLE_READ, SERIALIZABLE] {
        let server = need!(server_with(defaults).await);
        start_together(&server.url()).await;
    }
}

/// Replicas wait for each other by design.
#[tokio::test]
async fn a_short_lock_timeout_fails_no_start() {
    let server = need!(server_with(&["lock_timeout = '1ms'"]).await);
    start_together(&server.url()).await;
}

#[tokio::test]
async fn a_short_lock_timeout_fails_no_change() {
    let server = need!(Server::start().await);
    let scene = scene_at(&server.url(), 2).await;
    server.set("lock_timeout", "1ms").await;
    rush(&scene).await;
}

#[tokio::test]
async fn sessions_that_the_server_ends_for_idling_fail_no_request() {
    let server = need!(server_with(&["idle_session_timeout = '1s'"]).await);
    let stage = Stage::at(&server.url(), &[]).await;

    for _ in 0..2 {
        // It has idled for less long than the pool's sessions.
        let mut canary = server.connect("dba", "postgres").await;
        run(&mut canary, "SET idle_session_timeout = '1500ms'")
            .await
            .unwrap();
        let canaries = "pg_stat_activity WHERE datname = 'postgres' AND usename = 'dba'";
        let ended = async || server.count(canaries).await == 0;
        eventually("idle sessions are ended", ended).await;

        for answer in join_all([(); 4].map(|()| write(&stage.world.admin))).await {
            answer.expect(201);
        }
    }
    assert_eq!(stage.causes(), [""; 0]);
}

#[tokio::test]
async fn unusual_formats_and_dialects_change_no_answer() {
    let defaults = [
        "DateStyle = 'SQL, DMY'",
        "IntervalStyle = sql_standard",
        "TimeZone = 'Pacific/Kiritimati'",
        "client_encoding = LATIN1",
        "bytea_output = escape",
        "extra_float_digits = -15",
        "standard_conforming_strings = off",
        "backslash_quote = off",
        "array_nulls = off",
        "transform_null_equals = on",
        "quote_all_identifiers = on",
        "row_security = off",
        "check_function_bodies = off",
        "plan_cache_mode = force_generic_plan",
        "client_min_messages = debug1",
        "plpgsql.extra_errors = 'all'",
    ];
    let server = need!(server_with(&defaults).await);
    tour(&replicas_at(&server.url(), 1).start().await).await;
}

#[tokio::test]
async fn the_tables_go_where_the_search_path_says() {
    let server = need!(server_with(&["search_path = \"Tokens\""]).await);
    server
        .execute("DROP SCHEMA public; CREATE SCHEMA \"Tokens\" AUTHORIZATION broker")
        .await;
    let world = replicas_at(&server.url(), 1).start().await;

    world.replica(0).restart().await;

    tour(&world).await;
}

/// It turns ordinary triggers off, and is sometimes left on after a bulk load.
#[tokio::test]
async fn changes_reach_replicas_under_the_replica_replication_role() {
    let server = need!(server_with(&["session_replication_role = replica"]).await);
    tour(&replicas_at(&server.url(), 1).start().await).await;
}
