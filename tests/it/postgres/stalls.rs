//! Commits that never end, as when a synchronous standby is gone.

use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::sleep;

use super::tools::*;

const STANDBYS: &str = "synchronous_standby_names";
const STALLED: &str = "wait_event = 'SyncRep'";

#[tokio::test]
async fn the_pool_recovers_when_the_host_vanishes_with_every_commit_in_flight() {
    let old = need!(Server::start().await);
    let (name, new) = (Name::of(&old.port), old.standby());
    let builder = replicas_at(&name.url(), 1).set("BROKER_DATABASE_CONNECTIONS", "16");
    let scene = Scene::of(builder).await;
    let (apps, caller) = cold_apps(&scene.tenant, 16).await;
    scene.token_on(0).await;
    new.catch_up_with(&old).await;
    old.set(STANDBYS, "nobody").await;

    let mints = join_all(apps.iter().map(|app| caller.token(app)));
    let failover = under_reads(&scene, async {
        let stalled = async || old.sessions(STALLED).await >= 16;
        eventually("the whole pool waits", stalled).await;
        name.vanish();
        new.promote().await;
        name.move_to(&new.port);

        writes_resume(&scene.admin).await;
    });
    tokio::join!(mints, failover);

    let recorded = async || new.count("mints").await == 17;
    eventually("every mint is recorded", recorded).await;
}

/// A backend that waits for its commit does not notice that its client has gone, so replacing
/// connections freely would use up the server's.
#[tokio::test]
async fn stalled_commits_do_not_make_a_replica_pile_up_backends() {
    const POOL: i64 = 2;
    let server = need!(Server::start().await);
    let builder = replicas_at(&server.url(), 1);
    let scene = Scene::of(builder.set("BROKER_DATABASE_CONNECTIONS", &POOL.to_string())).await;
    let (apps, caller) = cold_apps(&scene.tenant, 18).await;
    server.set(STANDBYS, "nobody").await;

    let load = async {
        for apps in apps.chunks(3) {
            let mints = join_all(apps.iter().map(|app| caller.token(app)));
            let (_, change) = tokio::join!(mints, write(&scene.admin));
            change.problem(503, "store_unavailable");
        }
    };
    let watch = async {
        loop {
            let backends = server.sessions("true").await;
            assert!(backends <= 2 * POOL + 2, "{backends} backends");
            sleep(Duration::from_millis(200)).await;
        }
    };
    tokio::select! {
        () = load => {}
        () = watch => {}
    }
    assert!(server.sessions(STALLED).await >= POOL);

    server.set(STANDBYS, "").await;
    writes_resume(&scene.admin).await;
    let recorded = async || server.count("mints").await == 18;
    eventually("every mint is recorded", recorded).await;
}
