//! The audit trail loses nothing quietly, and holds up no read.

use super::{await_events, column, count, events, execute};
use crate::harness::*;

/// Makes Postgres refuse, as bad data, the events that meet this condition.
async fn refuse_events(world: &World, condition: &str) {
    let trigger = format!(
        "CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE data_exception; END';
         CREATE TRIGGER refuse BEFORE INSERT ON audit_events
         FOR EACH ROW WHEN ({condition}) EXECUTE FUNCTION refuse()"
    );
    execute(world, &trigger).await;
}

#[tokio::test]
async fn postgres_refuses_to_change_or_remove_a_recent_event() {
    let world = World::start().await;
    world.tenant("acme").await;

    for edit in [
        "UPDATE audit_events SET actor = 'someone else'",
        "UPDATE audit_events SET at = at - interval '10 years'",
        "DELETE FROM audit_events",
        "TRUNCATE audit_events",
    ] {
        let error = sqlx::query(edit).execute(&world.db).await.unwrap_err();
        assert!(
            error.to_string().contains("audit events cannot be changed"),
            "{edit}: {error}"
        );
    }
}

#[tokio::test]
async fn a_change_whose_event_cannot_be_written_does_not_happen() {
    let world = World::start().await;
    let (app, _) = world.app_and_caller().await;
    refuse_events(&world, "true").await;
    let changes = count(&world, "changes").await;

    world
        .admin
        .post("/admin/tenants", json!({"name": "globex"}))
        .await
        .expect(500);
    world
        .admin
        .post("/admin/tenants/acme/callers/billing/keys", json!({}))
        .await
        .expect(500);
    world
        .admin
        .patch(&app.path, json!({"enabled": false}))
        .await
        .expect(500);
    world.admin.delete(&app.path).await.expect(500);

    assert_eq!(count(&world, "changes").await, changes);
}

#[tokio::test]
async fn reads_go_on_while_the_audit_table_is_locked() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let mut lock = world.db.begin().await.unwrap();
    sqlx::query("LOCK audit_events")
        .execute(&mut *lock)
        .await
        .unwrap();

    caller.token(&app).await;

    lock.rollback().await.unwrap();
    let received = await_events(&world.admin, "action=token_received", 1).await;
    assert_eq!(column(&received, "actor"), ["caller/billing"]);
}

#[tokio::test]
async fn events_wait_out_an_outage_and_one_that_postgres_refuses_is_dropped_alone_and_counted() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let app = tenant.app("investors").await;
    let mut callers = Vec::new();
    for name in ["first", "refused", "last"] {
        callers.push(tenant.caller(name, &[&app]).await);
    }
    refuse_events(&world, "NEW.actor = 'caller/refused'").await;

    world.replica(0).postgres.cut();
    for caller in &callers {
        caller.token(&app).await;
    }
    assert_eq!(
        count(&world, "audit_events WHERE action LIKE 'token%'").await,
        0
    );
    world.replica(0).postgres.restore();

    eventually("the events are written", async || {
        count(&world, "audit_events WHERE actor = 'caller/last'").await == 1
    })
    .await;
    let trail = events(&world.admin, "target=app/investors").await;
    assert_eq!(
        column(&trail, "actor"),
        ["caller/last", "caller/first", "broker", "admin-key"]
    );
    let metrics = world.admin.get("/metrics").await.expect(200).text();
    assert!(
        metrics.contains("audit_dropped_events_total 1\n"),
        "{metrics}"
    );
}

#[tokio::test]
async fn events_older_than_the_retention_are_removed_and_no_others() {
    let world = World::start().await;
    execute(&world, "INSERT INTO audit_events (id, at, actor, action, details)
        SELECT gen_random_uuid(), now() - make_interval(days => age), age::text, 'token_minted', '{}'
        FROM unnest(ARRAY[31, 29]) AS age").await;

    world
        .replica(0)
        .set("BROKER_AUDIT_RETENTION", "30d")
        .restart()
        .await;

    eventually("one is removed", async || {
        count(&world, "audit_events").await < 2
    })
    .await;
    assert_eq!(column(&events(&world.admin, "").await, "actor"), ["29"]);
    let too_short = world
        .new_replica()
        .set("BROKER_AUDIT_RETENTION", "23h")
        .try_start()
        .await;
    assert!(
        too_short
            .unwrap_err()
            .to_string()
            .contains("BROKER_AUDIT_RETENTION")
    );
}
