//! A follower of the audit feed sees every event in its scope once, or is told that it cannot.

use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::future::join_all;

use super::{column, count, events, execute, names_field};
use crate::harness::*;

const LATE: &str = "INSERT INTO audit_events (id, at, actor, action, details)
    VALUES (gen_random_uuid(), now(), 'late', 'token_minted', '{}')";

struct Follower {
    client: Client,
    query: String,
    cursor: String,
}

impl Follower {
    fn new(client: &Client, query: &str) -> Self {
        Self {
            client: client.clone(),
            query: query.into(),
            cursor: String::new(),
        }
    }

    async fn ask(&self) -> Answer {
        let path = format!("/admin/audit/feed?cursor={}&{}", self.cursor, self.query);
        self.client.get(&path).await
    }

    async fn page(&mut self) -> Vec<Value> {
        let answer = self.ask().await.expect(200);
        self.cursor = answer.string("next_cursor");
        answer.items()
    }

    async fn drain(&mut self) -> Vec<Value> {
        let mut all = Vec::new();
        loop {
            match self.page().await {
                page if page.is_empty() => return all,
                page => all.extend(page),
            }
        }
    }
}

/// Writes an event for each age in days, with that age as its actor.
async fn write_aged(world: &World, tenant: &str, ages: &[u32]) {
    let sql = format!(
        "INSERT INTO audit_events (id, at, tenant_id, tenant, actor, action, details)
         SELECT gen_random_uuid(), now() - make_interval(days => age),
             (SELECT id FROM tenants WHERE name = '{tenant}'), '{tenant}',
             age::text, 'token_minted', '{{}}'
         FROM unnest(ARRAY{ages:?}) AS age"
    );
    execute(world, &sql).await;
}

async fn remove_older_than(world: &World, days: u32) {
    let sql = format!("DELETE FROM audit_events WHERE at < now() - interval '{days} days'");
    execute(world, &sql).await;
}

#[tokio::test]
async fn the_feed_gives_the_trail_oldest_first_and_always_a_cursor() {
    let world = World::start().await;
    let mut follower = Follower::new(&world.admin, "limit=2");
    assert!(follower.page().await.is_empty());

    for name in ["a", "b", "c", "d", "e"] {
        world.tenant(name).await;
    }

    let mut trail = events(&world.admin, "").await;
    trail.reverse();
    assert_eq!(follower.page().await, trail[..2]);
    assert_eq!(follower.drain().await, trail[2..]);
    world.tenant("f").await;
    assert_eq!(column(&follower.drain().await, "target"), ["tenant/f"]);
}

#[tokio::test]
async fn an_event_that_commits_after_a_later_one_is_not_skipped_and_holds_up_no_change() {
    let world = World::start().await;
    let mut follower = Follower::new(&world.admin, "");
    world.tenant("before").await;
    let mut late = world.db.begin().await.unwrap();
    sqlx::query(LATE).execute(&mut *late).await.unwrap();
    world.tenant("after").await;

    assert_eq!(column(&follower.drain().await, "target"), ["tenant/before"]);
    late.commit().await.unwrap();

    let rest = follower.drain().await;
    assert_eq!(column(&rest, "actor"), ["late", "admin-key"]);
}

#[tokio::test]
async fn neither_a_rolled_back_write_nor_another_long_transaction_stops_the_feed() {
    let world = World::start().await;
    let mut undone = world.db.begin().await.unwrap();
    sqlx::query(LATE).execute(&mut *undone).await.unwrap();
    let mut long = world.db.begin().await.unwrap();
    let work = sqlx::query("CREATE TABLE unrelated AS SELECT * FROM audit_events");
    work.execute(&mut *long).await.unwrap();
    world.tenant("acme").await;

    undone.rollback().await.unwrap();

    let all = Follower::new(&world.admin, "").drain().await;
    assert_eq!(column(&all, "target"), ["tenant/acme"]);
}

#[tokio::test]
async fn a_follower_that_changes_replica_sees_each_event_of_many_writers_once() {
    let world = World::builder().replicas(2).start().await;
    let is_done = AtomicBool::new(false);
    let writer = async |writer: usize| {
        for round in 0..25 {
            let mut slow = world.db.begin().await.unwrap();
            sqlx::query(LATE).execute(&mut *slow).await.unwrap();
            let admin = world.admin.on(world.replica(writer % 2));
            let tenant = json!({"name": format!("t{writer}-{round}")});
            admin.post("/admin/tenants", tenant).await.expect(201);
            slow.commit().await.unwrap();
        }
    };
    let writing = async {
        join_all((0..4).map(writer)).await;
        is_done.store(true, Ordering::SeqCst);
    };
    let following = async {
        let (mut follower, mut seen) = (Follower::new(&world.admin, "limit=7"), Vec::new());
        for replica in (0..2).cycle() {
            follower.client = world.admin.on(world.replica(replica));
            seen.extend(follower.page().await);
            if is_done.load(Ordering::SeqCst) {
                break;
            }
        }
        seen.extend(follower.drain().await);
        seen
    };

    let ((), mut seen) = tokio::join!(writing, following);

    seen.reverse();
    assert_eq!(seen.len(), 200);
    assert_eq!(seen, events(&world.admin, "").await);
}

#[tokio::test]
async fn a_tenants_feed_has_only_its_events() {
    let world = World::start().await;
    let (acme, globex) = (world.tenant("acme").await, world.tenant("globex").await);
    let viewer = acme.operator("vera", "viewer").await;
    globex.caller("billing", &[]).await;

    let own = Follower::new(&viewer, "limit=1").drain().await;

    assert_eq!(column(&own, "tenant"), ["acme"; 3]);
    let chosen = Follower::new(&world.admin, "tenant=ACME").drain().await;
    assert_eq!(chosen, own);
    assert!(
        Follower::new(&viewer, "tenant=globex")
            .drain()
            .await
            .is_empty()
    );
}

#[tokio::test]
async fn following_a_tenant_by_name_outlasts_its_deletion() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let mut follower = Follower::new(&world.admin, "tenant=acme");
    follower.drain().await;

    world.admin.delete(&tenant.path).await.expect(204);
    world.tenant("acme").await;

    let rest = follower.drain().await;
    assert_eq!(
        column(&rest, "action"),
        ["tenant_deleted", "tenant_created"]
    );
}

#[tokio::test]
async fn a_follower_is_told_when_retention_has_taken_what_it_had_not_read() {
    let world = World::start().await;
    write_aged(&world, "gone", &[50, 40, 35, 2]).await;
    let [mut behind, mut just_in_time] =
        ["limit=2", "limit=3"].map(|limit| Follower::new(&world.admin, limit));
    behind.page().await;
    just_in_time.page().await;

    let replica = world.replica(0).set("BROKER_AUDIT_RETENTION", "30d");
    replica.restart().await;
    let pruned = async || count(&world, "audit_events").await == 1;
    eventually("the old events are removed", pruned).await;

    let told = behind.ask().await.problem(410, "cursor_expired");
    assert_says(&told.string("detail"), "BROKER_AUDIT_RETENTION");
    assert_eq!(column(&just_in_time.page().await, "actor"), ["2"]);
    let afresh = Follower::new(&world.admin, "").page().await;
    assert_eq!(column(&afresh, "actor"), ["2"]);
}

#[tokio::test]
async fn only_a_deletion_of_unread_events_in_scope_ends_a_cursor() {
    let world = World::start().await;
    let viewer = world.tenant("acme").await.operator("vera", "viewer").await;
    world.tenant("globex").await;
    let mut quiet = Follower::new(&viewer, "");
    quiet.drain().await;
    // The last was written late, so it is the first to go.
    write_aged(&world, "globex", &[10, 20, 30]).await;
    remove_older_than(&world, 25).await;

    assert!(quiet.page().await.is_empty());
    let mut newcomer = Follower::new(&world.admin, "tenant=globex&limit=1");
    assert_eq!(column(&newcomer.page().await, "actor"), ["admin-key"]);
    assert_eq!(column(&newcomer.page().await, "actor"), ["10"]);

    remove_older_than(&world, 15).await;
    newcomer.ask().await.problem(410, "cursor_expired");
    assert!(quiet.page().await.is_empty());
}

#[tokio::test]
async fn a_follower_of_one_tenant_by_name_outlasts_a_deletion_in_another() {
    let world = World::start().await;
    world.tenant("acme").await;
    world.tenant("globex").await;
    let mut follower = Follower::new(&world.admin, "tenant=acme");
    follower.drain().await;

    write_aged(&world, "globex", &[10, 20, 30]).await;
    remove_older_than(&world, 25).await;

    assert!(follower.page().await.is_empty());
}

#[tokio::test]
async fn a_cursor_from_before_a_restore_is_refused_even_once_its_position_is_used_again() {
    let world = World::start().await;
    world.tenant("lost").await;
    let mut follower = Follower::new(&world.admin, "");
    follower.drain().await;

    let restore = "ALTER TABLE audit_events DISABLE TRIGGER USER;
        TRUNCATE audit_events RESTART IDENTITY; ALTER TABLE audit_events ENABLE TRIGGER USER";
    execute(&world, restore).await;

    follower.ask().await.problem(410, "cursor_expired");
    world.tenant("new").await;
    let told = follower.ask().await.problem(410, "cursor_expired");
    assert_says(&told.string("detail"), "restore");
}

#[tokio::test]
async fn since_says_where_a_follower_with_no_cursor_starts() {
    let world = World::start().await;
    write_aged(&world, "gone", &[9, 3, 2]).await;
    let days_ago = |days: i64| {
        let time = world.clock.utc() - chrono::TimeDelta::days(days);
        format!("limit=1&since={}", time.format("%FT%TZ"))
    };

    let recent = Follower::new(&world.admin, &days_ago(5)).drain().await;

    assert_eq!(column(&recent, "actor"), ["3", "2"]);
    let mut from_now = Follower::new(&world.admin, &days_ago(0));
    assert!(from_now.page().await.is_empty());
    world.tenant("acme").await;
    assert_eq!(column(&from_now.page().await, "target"), ["tenant/acme"]);
}

#[tokio::test]
async fn a_cursor_that_the_feed_did_not_give_is_refused() {
    let world = World::start().await;
    let feed = async |query: &str| world.admin.get(&format!("/admin/audit/feed?{query}")).await;

    for cursor in [
        "412",
        "-1-0-0",
        "1-xyz-0",
        "99999999999999999999-0-0",
        "%00",
    ] {
        names_field(feed(&format!("cursor={cursor}")).await, "cursor");
    }
    let far = format!("cursor={0}-0-{0}", i64::MAX);
    feed(&far).await.problem(410, "cursor_expired");
    names_field(feed("since=0000-01-01T00:00:00Z").await, "since");
}
