//! Everything that a replica does on its own, and how often.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::api::Services;
use crate::audit;
use crate::database::{is_outage, within};

const OFTEN: Duration = Duration::from_millis(250);
const RENEWAL_TICK: Duration = Duration::from_millis(50);
const EACH_SECOND: Duration = Duration::from_secs(1);
const EACH_MINUTE: Duration = Duration::from_secs(60);

/// The tasks run until the set is dropped.
pub(super) fn start(services: &Arc<Services>, audit_retention: Duration) -> JoinSet<()> {
    let mut tasks = JoinSet::new();
    macro_rules! repeat {
        ($gap:expr, $what:literal, |$services:ident| $round:expr) => {{
            let $services = services.clone();
            tasks.spawn(async move {
                loop {
                    report($what, $round.await);
                    sleep($gap).await;
                }
            });
        }};
    }
    let follower = services.clone();
    tasks.spawn(async move { follower.registry.mirror().follow().await });
    repeat!(OFTEN, "follow Redis", |s| async {
        s.broker.follow_redis().await;
        Ok(())
    });
    repeat!(RENEWAL_TICK, "renew tokens", |s| async {
        s.broker.renew_due();
        Ok(())
    });
    repeat!(OFTEN, "record mints", |s| s.broker.flush_backlog());
    repeat!(OFTEN, "write audit events", |s| s.audit.flush());
    repeat!(EACH_SECOND, "note key uses", |s| s.auth.flush_key_uses());
    repeat!(EACH_SECOND, "kill tokens", |s| s.broker.retry_revocations());
    repeat!(EACH_MINUTE, "prune", |s| within(EACH_MINUTE, async {
        s.broker.prune().await?;
        s.registry.prune().await?;
        audit::prune(&s.pool, audit_retention).await
    }));
    tasks
}

/// Writes what is still in memory, once the tasks have stopped.
pub(super) async fn finish(services: &Services) {
    services.broker.finish().await;
    let last_writes = [
        services.broker.flush_backlog().await,
        services.audit.finish().await,
        services.auth.flush_key_uses().await,
    ];
    if let Some(Err(error)) = last_writes.into_iter().find(Result::is_err) {
        tracing::error!(%error, "stopping with records that Postgres has not taken");
    }
}

fn report(what: &str, outcome: sqlx::Result<()>) {
    match outcome {
        Ok(()) => {}
        // The outage itself is logged once, where it is noticed.
        Err(error) if is_outage(&error) => tracing::debug!(%error, "cannot {what}"),
        Err(error) => tracing::error!(%error, "cannot {what}"),
    }
}
