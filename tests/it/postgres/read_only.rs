//! A primary that takes no writes, as on a full disk: reads go on, and nothing is lost or hidden.

use super::tools::*;

const MINTS: usize = 5;

async fn metric(admin: &Client, series: &str) -> f64 {
    let text = admin.get("/metrics").await.expect(200).text();
    let start = format!("sei_broker_{series} ");
    let value = text.lines().find_map(|line| line.strip_prefix(&start));
    let value = value.unwrap_or_else(|| panic!("no {series} in {text}"));
    value.parse().unwrap()
}

/// Mints between `refuse` and `allow`, and returns the stage for a look at its log.
async fn ride_out(
    server: &Server,
    refuse: impl Future<Output = ()>,
    allow: impl Future<Output = ()>,
) -> Stage {
    let stage = Stage::at(&server.url(), &[]).await;
    let admin = &stage.world.admin;
    let viewer = stage.tenant.operator("watcher", "viewer").await;
    let (apps, caller) = cold_apps(&stage.tenant, MINTS).await;

    refuse.await;
    for app in &apps {
        assert!(stage.world.sei.is_alive(&caller.token(app).await));
    }

    let status = status_when(admin, "the status shows the backlog", |status| {
        status["postgres"]["up"] == true
            && status["writable"] == false
            && status["backlog"]["mint_records"] == MINTS
    })
    .await;
    assert_eq!(status["status"], "degraded");
    assert!(status["backlog"]["audit_events"].as_u64() >= Some(MINTS as u64));
    assert!(status["postgres"]["hint"].is_string(), "{status:?}");
    assert_eq!(self::status(&viewer).await["backlog"], Value::Null);
    assert_eq!(metric(admin, "postgres_writable").await, 0.0);
    let [records, events] =
        ["mint_records", "audit_events"].map(|kind| format!("write_backlog{{kind=\"{kind}\"}}"));
    assert_eq!(metric(admin, &records).await, MINTS as f64);
    assert!(metric(admin, &events).await >= MINTS as f64);
    write(admin).await.problem(503, "store_unavailable");
    assert_eq!(admin.get("/admin/apps").await.items().len(), MINTS + 1);

    allow.await;
    let status = status_when(admin, "the backlog is written", |status| {
        status["writable"] == true
            && status["backlog"] == json!({ "mint_records": 0, "audit_events": 0 })
    })
    .await;
    assert_eq!(status["status"], "ok");
    assert_eq!(metric(admin, "postgres_writable").await, 1.0);
    assert_eq!(metric(admin, &records).await, 0.0);
    for rows in [
        "mints",
        "audit_events WHERE action = 'token_minted'",
        "audit_events WHERE action = 'token_received'",
    ] {
        assert_eq!(server.count(rows).await, MINTS as i64, "{rows}");
    }
    write(admin).await.expect(201);
    stage
}

async fn logged_once(stage: &Stage) {
    stage.logs("Postgres takes writes again").await;
    let lines = stage.lines("Postgres is read-only");
    assert_eq!(lines.len(), 1, "{lines:#?}");
    assert_eq!(lines[0]["level"], "ERROR");
    assert_eq!(stage.lines("Postgres takes writes again").len(), 1);
}

#[tokio::test]
async fn a_read_only_server_is_reported_and_its_backlog_written_afterwards() {
    let server = need!(Server::start().await);
    let [on, off] = ["on", "off"].map(|value| server.set(READ_ONLY, value));

    logged_once(&ride_out(&server, on, off).await).await;
}

/// A session keeps the database's setting that it began with, so nobody ends them afterwards.
#[tokio::test]
async fn a_read_only_database_is_reported_and_its_backlog_written_afterwards() {
    let server = need!(Server::start().await);
    let alter = async |value| {
        let sql = format!("ALTER DATABASE broker SET {READ_ONLY} = {value}");
        server.execute(&sql).await;
    };
    let refuse = async {
        alter("on").await;
        server.end_sessions().await;
    };

    logged_once(&ride_out(&server, refuse, alter("off")).await).await;
}

#[tokio::test]
async fn a_revoked_right_to_insert_is_reported_and_loses_nothing() {
    let server = need!(Server::start().await);
    let revoke = server.execute("REVOKE INSERT ON mints, audit_events FROM broker");
    let grant = server.execute("GRANT INSERT ON mints, audit_events TO broker");

    let stage = ride_out(&server, revoke, grant).await;

    for start in ["cannot record mints", "cannot write audit events"] {
        let lines = stage.lines(start);
        assert_eq!(lines.len(), 1, "{lines:#?}");
        assert_says(lines[0]["error"].as_str().unwrap(), "permission denied");
    }
}

#[tokio::test]
async fn a_replica_starts_on_a_read_only_server_and_serves_beyond_max_stale() {
    let server = need!(Server::start().await);
    let scene = Scene::of(replicas_at(&server.url(), 1).set("BROKER_MAX_STALE", "1m")).await;
    scene.replica(0).stop().await;
    server.set(READ_ONLY, "on").await;

    scene.replica(0).start().await;
    scene.clock.advance(minutes(2));

    scene.checked_read(0).await.expect(200);
    let is_read_only = |status: &Answer| status["writable"] == false;
    let status = status_when(&scene.admin, "the status says so", is_read_only).await;
    assert_says(status["postgres"]["hint"].as_str().unwrap(), "read-only");
    scene.anonymous.get("/readyz").await.expect(200);
    server.set(READ_ONLY, "off").await;
    writes_resume(&scene.admin).await;
    let recorded = async || server.count("mints").await == 1;
    eventually("the mint is recorded", recorded).await;
}
