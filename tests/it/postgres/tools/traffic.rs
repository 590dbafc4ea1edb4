//! What admins and callers do while Postgres is put through its paces.

use std::time::{Duration, Instant};

use futures_util::future::join_all;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use uuid::Uuid;

use super::{Scene, status};
use crate::harness::*;

/// Does `work` while the scene's caller keeps reading from every replica. No read may fail.
pub async fn under_reads(scene: &Scene, work: impl Future<Output = ()>) {
    // Starting and stopping servers blocks this thread, so the reads need another.
    let reader = |replica: &Replica| Client::new(&replica.url()).with_key(scene.caller.key());
    let readers = Vec::from_iter(scene.replicas.iter().map(reader));
    let (app, done) = (scene.app.clone(), CancellationToken::new());
    let working = done.clone().drop_guard();
    let reading = BACKGROUND.spawn(async move {
        while !done.is_cancelled() {
            for reader in &readers {
                reader.token(&app).await;
            }
            sleep(Duration::from_millis(50)).await;
        }
    });
    work.await;
    drop(working);
    reading.await.expect("a known caller's read failed");
}

/// Asks for a change to the registry that nothing else depends on.
pub async fn write(admin: &Client) -> Answer {
    let name = Uuid::new_v4().to_string();
    admin.post("/admin/tenants", json!({ "name": name })).await
}

/// Waits until an admin's change works, and prints how long that took.
pub async fn writes_resume(admin: &Client) {
    let started = Instant::now();
    eventually("an admin's change works", async || {
        let answer = write(admin).await;
        assert!(matches!(answer.status, 201 | 503), "{answer:?}");
        answer.status == 201
    })
    .await;
    eprintln!("writes resumed after {:.1?}", started.elapsed());
}

/// Apps with no token yet, and a caller who may read them all.
pub async fn cold_apps(tenant: &Tenant, count: usize) -> (Vec<App>, Client) {
    let mut apps = Vec::new();
    for _ in 0..count {
        apps.push(tenant.app(&Uuid::new_v4().to_string()).await);
    }
    let name = Uuid::new_v4().to_string();
    let caller = tenant.caller(&name, &Vec::from_iter(&apps)).await;
    (apps, caller)
}

/// Changes, admins' reads and cold reads, all at once on every replica. Each answer must be right.
pub async fn rush(scene: &Scene) {
    let (apps, caller) = cold_apps(&scene.tenant, 6).await;
    scene.catch_up().await;
    let on = |client: &Client, index| client.on(scene.replica(index % scene.replicas.len()));
    let change = async |index: usize| {
        let (admin, app) = (on(&scene.admin, index), &apps[index % apps.len()]);
        write(&admin).await.expect(201);
        let description = json!({ "description": format!("change {index}") });
        admin.patch(&app.path, description).await.expect(200);
    };
    let look = async |index: usize| {
        let admin = on(&scene.admin, index);
        for app in &apps {
            assert_eq!(admin.get(&app.path).await.expect(200)["name"], app.name);
            let all = admin.get(&format!("{}/apps", scene.tenant.path)).await;
            assert_eq!(all.expect(200).items().len(), apps.len() + 1);
            let trail = admin.get("/admin/audit?limit=3").await;
            assert_eq!(trail.expect(200).items().len(), 3);
        }
    };
    let read = async |index: usize| on(&caller, index).token(&apps[index / 4]).await;
    tokio::join!(
        join_all((0..12).map(change)),
        join_all((0..8).map(look)),
        join_all((0..4 * apps.len()).map(read)),
    );
    for app in &apps {
        assert_eq!(app.counters().mints, 1);
    }
}

/// Makes, changes, reads and removes one record of each kind.
pub async fn tour(world: &World) {
    const TEXT: &str = r#"Zürich \ 'a' "b" {NULL} 投資"#;
    const EXPIRY: &str = "2099-03-04T05:06:07Z";
    let admin = &world.admin;
    let tenant = world.tenant("globex").await;
    let (app, body) = tenant.draft_app("accounts");
    let apps = format!("{}/apps", tenant.path);
    admin.post(&apps, body).await.expect(201);
    let caller = tenant.caller("reports", &[&app]).await;
    let viewer = tenant.operator("watcher", "viewer").await;
    let token = caller.token(&app).await;
    let act = async |action| {
        admin
            .post(&format!("{}/{action}", app.path), json!({}))
            .await
    };

    let description = json!({ "description": TEXT });
    admin.patch(&app.path, description).await.expect(200);
    assert_eq!(viewer.get(&app.path).await.expect(200)["description"], TEXT);
    let credentials = format!("{}/credentials", app.path);
    let password = json!({ "password": app.change_password() });
    admin.patch(&credentials, password).await.expect(200);
    act("verify").await.expect(200);
    act("revoke").await.expect(200);
    assert!(!world.sei.is_alive(&token));
    assert!(world.sei.is_alive(&caller.token(&app).await));
    let wrong = json!({ "password": "wrong" });
    admin.patch(&credentials, wrong).await.expect(422);

    let keys = format!("{}/callers/reports/keys", tenant.path);
    let key = admin.post(&keys, json!({ "expires_at": EXPIRY })).await;
    let key = format!("{keys}/{}", key.expect(201).string("id"));
    assert_eq!(admin.get(&key).await.expect(200)["expires_at"], EXPIRY);
    // Its keys are fetched only for a JWT, and none is sent.
    let issuer = json!({ "name": "sso", "issuer": world.sei.url(), "audience": "broker" });
    admin.post("/admin/issuers", issuer).await.expect(201);
    for path in ["/admin/apps", "/admin/operators", "/admin/issuers", &keys] {
        assert!(!admin.get(path).await.expect(200).items().is_empty());
    }
    eventually("the use of a token and a key is recorded", async || {
        let trail = viewer.get("/admin/audit?action=token_received").await;
        let keys = admin.get(&keys).await.expect(200).items();
        let is_used = |key: &Value| key["last_used_at"].is_string();
        !trail.expect(200).items().is_empty() && keys.iter().any(is_used)
    })
    .await;
    caller.get("/proxy/accounts/ping").await.expect(200);
    eventually("its usage is recorded", async || {
        let usage = viewer.get("/admin/usage?group_by=app").await.expect(200);
        usage.body["items"][0]["proxy_calls"] == 1
    })
    .await;
    assert_eq!(status(admin).await["postgres"]["up"], true);
    admin.get("/metrics").await.expect(200);

    let its_caller = format!("{}/callers/reports", tenant.path);
    let others = ["/admin/operators/watcher", "/admin/issuers/sso"];
    let records = [&*key, &its_caller, &app.path].into_iter().chain(others);
    for path in records.chain([&*tenant.path]) {
        admin.delete(path).await.expect(204);
        admin.get(path).await.expect(404);
    }
    caller.read(&app).await.expect(401);
    eventually("its tokens are killed", async || {
        app.live_tokens().is_empty()
    })
    .await;
}
