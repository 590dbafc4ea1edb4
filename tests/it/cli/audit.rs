//! `audit`, and `audit --follow` as a log shipper runs it.

use std::fs;

use super::terminal::Terminal;
use super::*;

/// More than two pages, of which the first 100 are 40 days old.
const MANY_EVENTS: &str = "INSERT INTO audit_events (id, at, actor, action, details)
    SELECT gen_random_uuid(), now() - make_interval(days => (n <= 100)::int * 40), n::text,
        'token_minted', '{}'
    FROM generate_series(1, 2100) AS n";

fn follow(user: &User, cursor: &str) -> Binary {
    Binary::spawn(&mut user.command(&format!("audit --follow --cursor-file '{cursor}'")))
}

fn column(follower: &Binary, field: &str) -> Vec<String> {
    let value = |line: &str| {
        line.parse::<Value>().unwrap()[field]
            .as_str()
            .unwrap_or("-")
            .to_owned()
    };
    follower.stdout().lines().map(value).collect()
}

async fn sees(follower: &Binary, target: &str) {
    let has_come = async || column(follower, "target").iter().any(|seen| seen == target);
    eventually(&format!("the event about {target} is written"), has_come).await;
}

#[tokio::test]
async fn every_page_is_fetched_unless_a_limit_or_a_terminal_wants_less() {
    let world = World::start().await;
    execute(&world, MANY_EVENTS).await;
    let admin = User::of(&world.admin);
    let actors = async |args| -> Vec<u32> {
        let events = admin.json(args).await;
        let actor = |event: &Value| event["actor"].as_str().unwrap().parse().unwrap();
        events.as_array().unwrap().iter().map(actor).collect()
    };

    assert_eq!(actors("audit").await, Vec::from_iter((1..=2100).rev()));
    assert_eq!(
        actors("audit --limit 1001").await,
        Vec::from_iter((1100..=2100).rev())
    );
    assert_eq!(actors("audit --since 30d").await.len(), 2000);
    assert_eq!(actors("audit --until 30d").await.len(), 100);
    let screen = Terminal::run(&admin.command("audit")).exits(0).await;
    assert_eq!(screen.lines().count(), 52);
    assert!(screen.ends_with("There are more; raise --limit to see them.\n"));
}

#[tokio::test]
async fn each_filter_narrows_the_search() {
    let world = World::start().await;
    let dana = world.tenant("acme").await.operator("dana", "admin").await;
    world.tenant("globex").await;
    User::of(&dana).ok("caller create billing").await;
    let admin = User::of(&world.admin);

    for (filter, target) in [
        ("--tenant globex", "tenant/globex"),
        ("--actor operator/dana", "caller/billing"),
        ("--action key_created", "operator/dana"),
        ("--target tenant/acme", "tenant/acme"),
    ] {
        let rows = admin.ok(&format!("audit {filter}")).await;
        let targets: Vec<_> = rows.lines().map(|row| row.split('\t').nth(4)).collect();
        assert_eq!(targets, [Some(target)]);
    }
    for unfit in [
        "--follow --actor a",
        "--cursor-file c",
        "--cursor-file c --actor a",
    ] {
        admin.run(&format!("audit {unfit}")).await.exits(2);
    }
}

#[tokio::test]
async fn an_event_is_found_by_its_address_or_trace_and_shows_who_the_person_was() {
    const EVENTS: &str = r#"INSERT INTO audit_events
            (id, at, actor, action, details, actor_claims, client_address, trace_id)
        SELECT gen_random_uuid(), now(), 'jwt/entra/HKZp', 'app_updated', '{}', claims::jsonb,
            '192.0.2.' || n, repeat(n::text, 32)
        FROM (VALUES (1, '{"oid": "6f1c", "preferred_username": "dana", "email": "d@example.com"}'),
            (2, '{"oid": "6f1c", "email": "d@example.com"}'), (3, NULL)) AS given (n, claims)"#;
    let world = World::start().await;
    execute(&world, EVENTS).await;

    for (filter, shown) in [
        ("--client-address 192.0.2.1", "dana\t192.0.2.1"),
        (
            &format!("--trace-id {}", "2".repeat(32)),
            "d@example.com\t192.0.2.2",
        ),
        ("--client-address 192.0.2.3", "-\t192.0.2.3"),
    ] {
        let rows = User::of(&world.admin).ok(&format!("audit {filter}")).await;
        let (_, row) = rows.split_once('\t').unwrap();
        assert_eq!(
            row,
            format!("-\tjwt/entra/HKZp\tapp_updated\t-\t{shown}\t-\n")
        );
    }
}

#[tokio::test]
async fn a_follower_goes_on_where_it_stopped() {
    let world = World::start().await;
    execute(&world, MANY_EVENTS).await;
    let (admin, cursor) = (User::of(&world.admin), world.file("cursor", ""));

    let mut first = follow(&admin, &cursor);
    world.tenant("one").await;
    sees(&first, "tenant/one").await;
    assert!(first.terminate().await.success());
    world.tenant("two").await;
    let second = follow(&admin, &cursor);
    sees(&second, "tenant/two").await;

    let expected = (1..=2100)
        .map(|n| n.to_string())
        .chain(["admin-key".into()]);
    assert_eq!(column(&first, "actor"), Vec::from_iter(expected));
    assert_eq!(column(&second, "target"), ["tenant/two"]);
    assert_eq!(first.logs(), "");
}

#[tokio::test]
async fn a_follower_outlasts_outages_and_a_change_of_its_key() {
    let world = World::start().await;
    let old = world.operator("old", "viewer").await;
    let new = world.operator("new", "viewer").await;
    let link = Relay::to(&world.admin.url().parse().unwrap());
    let shipper = User::of(&old.at(link.url()).with_key(""));
    let shipper = shipper.with("BROKER_KEY_FILE", &world.file("key", old.key()));
    let mut follower = follow(&shipper, &world.file("cursor", ""));
    sees(&follower, "operator/new").await;

    for (round, relay) in [(1, &link), (2, &world.replica(0).postgres)] {
        relay.cut();
        let told = |phrase| follower.logs().matches(phrase).count() == round;
        eventually("it tells of the outage", async || told("Trying again")).await;
        relay.restore();
        eventually("it tells of its end", async || told("answers again")).await;
    }
    world.file("key", new.key());
    world.admin.delete("/admin/operators/old").await.expect(204);
    eventually("the old key is refused", async || {
        old.get("/admin/status").await.status == 401
    })
    .await;
    world.tenant("later").await;
    sees(&follower, "tenant/later").await;

    world.admin.delete("/admin/operators/new").await.expect(204);
    assert_eq!(follower.wait().await.code(), Some(1));
    assert_says(&follower.logs(), "unauthenticated");
    let lines = follower.stdout();
    assert_eq!(
        lines
            .lines()
            .collect::<std::collections::HashSet<_>>()
            .len(),
        lines.lines().count()
    );
}

#[tokio::test]
async fn an_expired_cursor_is_reported_and_kept() {
    let world = World::start().await;
    execute(&world, MANY_EVENTS).await;
    let kept = world
        .admin
        .get("/admin/audit/feed?limit=1")
        .await
        .string("next_cursor");
    let cursor = world.file("cursor", &kept);
    execute(
        &world,
        "DELETE FROM audit_events WHERE at < now() - interval '30 days'",
    )
    .await;

    let follow = format!("audit --follow --cursor-file '{cursor}'");
    let error = User::of(&world.admin).fails(&follow).await;

    assert_says(&error, "the cursor has expired");
    assert_says(&error, "delete the cursor file");
    assert_eq!(fs::read_to_string(&cursor).unwrap(), kept);
}

#[tokio::test]
async fn no_cursor_is_kept_for_events_that_were_not_written_and_no_other_file_is_replaced() {
    let world = World::start().await;
    world.tenant("acme").await;
    let admin = User::of(&world.admin);
    let (notes, log) = (
        world.file("notes", "my notes"),
        world.file("log", "{}\n".repeat(999)),
    );
    let follow = |file: &str| format!("audit --follow --cursor-file '{file}'");

    assert_says(
        &admin.fails(&follow(&notes)).await,
        "check that the cursor file",
    );
    assert_says(
        &admin.fails(&follow(&log)).await,
        "not a file that holds a cursor",
    );
    assert_says(
        &admin.fails(&follow(&format!("{log}.d/cursor"))).await,
        "cannot write",
    );
    assert_eq!(fs::read_to_string(&notes).unwrap(), "my notes");

    let (cursor, (reader, writer)) = (world.file("cursor", ""), std::io::pipe().unwrap());
    drop(reader);
    let mut command = tokio::process::Command::from(admin.command(&follow(&cursor)));
    assert!(!command.stdout(writer).status().await.unwrap().success());
    assert_eq!(fs::read_to_string(&cursor).unwrap(), "");
}

#[tokio::test]
async fn a_cursor_file_is_refused_for_another_tenant_than_it_was_kept_for() {
    let world = World::start().await;
    world.tenant("one").await;
    let (admin, cursor) = (User::of(&world.admin), world.file("cursor", ""));
    let narrowed = admin.with("BROKER_TENANT", "one");
    let mut first = follow(&narrowed, &cursor);
    sees(&first, "tenant/one").await;
    assert!(first.terminate().await.success());

    let widened = admin
        .fails(&format!("audit --follow --cursor-file '{cursor}'"))
        .await;

    assert_says(&widened, "another --tenant");
    narrowed.ok("caller create later").await;
    sees(&follow(&narrowed, &cursor), "caller/later").await;
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn an_event_is_not_joined_to_a_line_that_a_failed_write_cut_short() {
    let world = World::start().await;
    world.tenant("one").await;
    let output = world.file("events", r#"{"action":"tenant_cre"#);

    let _follower = Binary::spawn(
        &mut User::of(&world.admin).command(&format!("audit --follow >> '{output}'")),
    );

    let last = eventually_some("the event is written", async || {
        let text = std::fs::read_to_string(&output).unwrap();
        Some(text.strip_suffix("}\n")?.lines().last()?.to_owned() + "}")
    });
    assert_eq!(last.await.parse::<Value>().unwrap()["target"], "tenant/one");
}
