//! Usage on its way to Postgres, and out of it.

use tokio::join;

use super::*;

async fn execute(world: &World, sql: &'static str) {
    sqlx::raw_sql(sql).execute(&world.db).await.unwrap();
}

async fn number(world: &World, sql: &'static str) -> i64 {
    sqlx::query_scalar(sql).fetch_one(&world.db).await.unwrap()
}

#[tokio::test]
async fn many_reads_make_few_writes() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;

    for _ in 0..400 {
        caller.token(&app).await;
    }

    usage_becomes(&world.admin, "group_by=app", &["acme investors - 400 0 0"]).await;
    assert!(number(&world, "SELECT batch FROM usage_writers").await < 100);
}

#[tokio::test]
async fn counts_outlast_failed_writes_and_go_to_the_hour_in_which_they_happened() {
    let world = World::start().await;
    begin_the_hour(&world);
    let (app, caller) = world.app_and_caller().await;
    let refuse = "CREATE SEQUENCE tries;
        ALTER TABLE usage_hours ADD CONSTRAINT refuse CHECK (nextval('tries') < 0)";
    execute(&world, refuse).await;

    world.replica(0).clock.jump_wall(-3600);
    caller.token(&app).await;
    let tries = "SELECT count(*) FROM tries WHERE is_called";
    eventually("a write fails", async || number(&world, tries).await > 0).await;
    caller.token(&app).await;
    world.replica(0).clock.jump_wall(3600);
    call(&caller, &app, 200, 1).await;
    execute(&world, "ALTER TABLE usage_hours DROP CONSTRAINT refuse").await;

    usage_becomes(
        &world.admin,
        "group_by=hour",
        &["- - - 0 1 0", "- - - 2 0 0"],
    )
    .await;
}

#[tokio::test]
async fn a_commit_whose_answer_is_lost_counts_once() {
    const STALL_COMMITS: &str = "
        CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN PERFORM pg_advisory_xact_lock(7); RETURN NULL; END';
        CREATE CONSTRAINT TRIGGER stall AFTER INSERT ON usage_hours INITIALLY DEFERRED
            FOR EACH ROW EXECUTE FUNCTION stall()";
    const STALLED: &str = "SELECT count(*) FROM pg_stat_activity
        WHERE datname = current_database() AND wait_event = 'advisory' AND query = 'COMMIT'";
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    execute(&world, STALL_COMMITS).await;
    let mut holder = world.db.begin().await.unwrap();
    let hold = sqlx::raw_sql("SELECT pg_advisory_xact_lock(7)");
    hold.execute(&mut *holder).await.unwrap();
    caller.token(&app).await;
    eventually("a commit waits", async || number(&world, STALLED).await > 0).await;

    world.replica(0).postgres.cut();
    holder.commit().await.unwrap();
    let rows = "SELECT count(*) FROM usage_hours";
    eventually("it is done", async || number(&world, rows).await == 1).await;
    call(&caller, &app, 200, 1).await;
    world.replica(0).postgres.restore();

    usage_becomes(&world.admin, "group_by=app", &["acme investors - 1 1 0"]).await;
}

/// A replica that stops gets one try, so a deadlock would lose its counts.
#[tokio::test]
async fn replicas_that_stop_together_write_the_same_rows_and_lose_nothing() {
    const SLOW_ROWS: &str = "
        CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN PERFORM pg_sleep(0.05); RETURN NEW; END';
        CREATE TRIGGER dawdle BEFORE INSERT ON usage_hours FOR EACH ROW EXECUTE FUNCTION dawdle()";
    let world = World::builder().replicas(2).start().await;
    let tenant = world.tenant("acme").await;
    let (app, mut callers) = (tenant.app("investors").await, Vec::new());
    for n in 0..10 {
        callers.push(tenant.caller(&format!("c{n}"), &[&app]).await);
    }
    execute(&world, SLOW_ROWS).await;
    for replica in &world.replicas {
        callers.reverse();
        for caller in &callers {
            caller.on(replica).token(&app).await;
        }
    }

    join!(world.replica(0).stop(), world.replica(1).stop());

    let reads = "SELECT sum(token_reads)::bigint FROM usage_hours";
    assert_eq!(number(&world, reads).await, 20);
}

#[tokio::test]
async fn what_is_older_than_broker_usage_retention_is_pruned() {
    const OLD: &str = "
        INSERT INTO usage_hours SELECT hour - age, tenant_id, app_id, gen_random_uuid(), 1, 0, 0
        FROM usage_hours, (SELECT interval '8 days' FROM generate_series(1, 10001)
                           UNION ALL SELECT interval '6 days') AS ages (age);
        UPDATE usage_writers SET at = at - interval '8 days';
        UPDATE recent_calls SET slot = slot - interval '6 minutes'";
    const ROWS: &str = "SELECT (SELECT count(*) FROM usage_hours)
        + (SELECT count(*) FROM usage_writers) + (SELECT count(*) FROM recent_calls)";
    let world = World::builder().set("BROKER_USAGE_RETENTION", "7d");
    let world = world.start().await;
    let (app, caller) = world.app_and_caller().await;
    call(&caller, &app, 200, 1).await;
    world.replica(0).stop().await;
    execute(&world, OLD).await;
    assert_eq!(number(&world, ROWS).await, 10_005);

    world.replica(0).start().await;

    eventually("two rows are left", async || {
        number(&world, ROWS).await == 2
    })
    .await;
    let kept = usage(&world.admin, "group_by=app&since=2000-01-01T00:00:00Z").await;
    assert_eq!(kept, ["acme investors - 1 1 0"]);
}
