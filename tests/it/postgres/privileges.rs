//! The owner migrates, and the broker runs as a role with the grants that the manual gives.

use sqlx::Connection;

use super::tools::*;

const MANUAL: &str = include_str!("../../../docs/postgres.md");
const NEW_KEY: &str = "dGhlIG1hc3RlciBrZXkgb2YgdGhlIHRlc3RzIDAwMDI=";
const OLD_EVENTS: &str = "audit_events WHERE actor = 'long ago'";

/// The manual's first `blocks` of SQL, for the role `runtime`.
fn grants(blocks: usize) -> String {
    let block = |rest: &'static str| rest.split("```").next().unwrap();
    let sql: String = MANUAL
        .split("```sql")
        .skip(1)
        .take(blocks)
        .map(block)
        .collect();
    sql.replace(" broker;", " runtime;")
}

/// Runs the grants as the owner, and returns the URL of the role that gets them.
async fn grant(server: &Server, blocks: usize) -> String {
    server.execute(&create_role("runtime")).await;
    // As it is from the start since Postgres 15, but for the right to use it.
    server
        .execute("ALTER SCHEMA public OWNER TO broker; REVOKE ALL ON SCHEMA public FROM PUBLIC")
        .await;
    server
        .execute("REVOKE TEMPORARY ON DATABASE broker FROM PUBLIC")
        .await;
    let mut owner = server.connect("broker", "broker").await;
    run(&mut owner, &grants(blocks)).await.unwrap();
    server.url().replace("//broker:", "//runtime:")
}

async fn migrated_with_an_old_event() -> Option<Server> {
    let server = Server::start().await?;
    migrate(&server.url(), &[]).await.unwrap();
    let event = "INSERT INTO audit_events (id, at, actor, action, details)
        VALUES (gen_random_uuid(), now() - interval '10 years', 'long ago', 'token_minted', '{}')";
    server.execute(event).await;
    Some(server)
}

#[track_caller]
fn assert_no_errors(stage: &Stage) {
    let mut errors = stage.binary.log_lines();
    errors.retain(|line| line["level"] == "ERROR");
    assert!(errors.is_empty(), "{errors:#?}");
}

#[tokio::test]
async fn a_role_with_rights_to_rows_alone_serves_prunes_and_rewraps() {
    let server = need!(migrated_with_an_old_event().await);
    let url = grant(&server, 1).await;

    let stage = Stage::at(&url, &[]).await;

    tour(&stage.world).await;
    let pruned = async || server.count(OLD_EVENTS).await == 0;
    eventually("the old event is pruned", pruned).await;
    assert_no_errors(&stage);
    let mut rewrap = stage.world.command(&["rewrap"]);
    rewrap.env("BROKER_MASTER_KEYS", format!("{NEW_KEY},{MASTER_KEY}"));
    let mut rewrap = Binary::spawn(&mut rewrap);
    assert!(rewrap.wait().await.success());
    assert_says(&rewrap.stdout(), "1 of 2: moved");
}

#[tokio::test]
async fn under_the_stricter_grants_the_broker_serves_and_cannot_alter_the_trail() {
    let server = need!(migrated_with_an_old_event().await);
    let url = grant(&server, 2).await;
    let mut role = server.connect("runtime", "broker").await;
    for edit in [
        "UPDATE audit_events SET actor = 'someone else'",
        "DELETE FROM audit_events",
        "TRUNCATE audit_events",
        "ALTER TABLE audit_events DISABLE TRIGGER USER",
        "DROP TRIGGER append_only ON audit_events",
        "DROP TABLE audit_events",
        "DROP FUNCTION refuse_audit_edit CASCADE",
        "SET session_replication_role = replica",
        "DELETE FROM _sqlx_migrations",
    ] {
        let error = run(&mut role, edit).await.unwrap_err();
        let code = error.as_database_error().and_then(|error| error.code());
        assert_eq!(code.as_deref(), Some("42501"), "{edit}: {error}");
    }
    let old_trial = "INSERT INTO trials (id, account, at)
        VALUES (gen_random_uuid(), 'long ago', now() - interval '10 years')";
    server.execute(old_trial).await;

    let stage = Stage::at(&url, &[]).await;

    let pruned = async || server.count("trials WHERE account = 'long ago'").await == 0;
    eventually("a round of pruning has run", pruned).await;
    tour(&stage.world).await;
    assert_eq!(server.count(OLD_EVENTS).await, 1);
    assert_eq!(status(&stage.world.admin).await["status"], "ok");
    assert_no_errors(&stage);
}

#[tokio::test]
async fn with_a_migration_pending_the_start_says_to_migrate_and_works_after_that() {
    let server = need!(Server::start().await);
    let mut owner = server.connect("broker", "broker").await;
    sqlx::migrate!().run_to(4, &mut owner).await.unwrap();
    owner.close().await.unwrap();
    let url = grant(&server, 1).await;

    assert_says(&refusal_to_start(&url).await, "sei-token-broker migrate");

    // The tables that this adds come under the grants made before.
    migrate(&server.url(), &[]).await.unwrap();
    tour(&replicas_at(&url, 1).start().await).await;
}

#[tokio::test]
async fn on_an_empty_database_a_role_that_cannot_create_tables_is_told_to_migrate() {
    let server = need!(Server::start().await);
    let url = grant(&server, 0).await;

    assert_says(&refusal_to_start(&url).await, "sei-token-broker migrate");
}
