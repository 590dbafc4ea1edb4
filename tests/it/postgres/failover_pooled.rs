//! A failover behind PgBouncer, whose own address never changes.

use super::tools::failover::*;
use super::tools::*;

async fn fail_over_behind(pair: &Pair, pooler: &Pooler, settings: &str) {
    let scene = scene_at(&pooler.url(), 2).await;

    under_reads(&scene, async {
        pair.swap(false).await;
        let pooled = async || pair.old.sessions("true").await > 0;
        eventually("the pooler reaches the old primary", pooled).await;
        scene.clock.advance(minutes(1));
        let status = status_when(&scene.admin, "Postgres counts as down", is_down).await;
        assert!(status.number("copy_age_seconds") >= 60, "{status:?}");
        pooler.reload(pair.new.port.get(), settings);

        for replica in &scene.replicas {
            writes_resume(&scene.admin.on(replica)).await;
        }
    })
    .await;

    revoke_twenty_times(&scene).await;
    pair.delete_caller(&scene).await;
    is_refused(&scene.on(1), &scene.app).await;
}

/// After a failed login, PgBouncer would not try again for 15 seconds.
const EAGER: &str = "server_login_retry = 1";

#[tokio::test]
async fn a_failover_behind_a_session_pooler_is_followed() {
    let pair = need!(Pair::start().await);
    let pooler = need!(Pooler::start(pair.name.port(), EAGER));
    fail_over_behind(&pair, &pooler, EAGER).await;
}

#[tokio::test]
async fn a_failover_behind_a_transaction_pooler_is_followed() {
    let pair = need!(Pair::start().await);
    let pooler = need!(Pooler::for_transactions(pair.name.port(), EAGER));
    let settings = format!("{}\n{EAGER}", pooler::TRANSACTIONS);
    fail_over_behind(&pair, &pooler, &settings).await;
}
