//! Everything that a replica does on its own, and how often.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::api::Services;
use crate::config::Flags;
use crate::database::{describe, is_outage};
use crate::telemetry::Incident;
use crate::{audit, usage};

const OFTEN: Duration = Duration::from_millis(250);
const RENEWAL_TICK: Duration = Duration::from_millis(50);
const EACH_SECOND: Duration = Duration::from_secs(1);
const CERTIFICATE_POLL: Duration = Duration::from_secs(5);
/// Each check leaves lines in Vault's audit log.
const VAULT_CHECK: Duration = Duration::from_secs(10);
const EACH_MINUTE: Duration = Duration::from_secs(60);

/// The tasks run until the set is dropped.
pub(super) fn start(services: &Arc<Services>, flags: &Flags) -> JoinSet<()> {
    let (max_stale, audit_retention) = (flags.max_stale, flags.audit_retention);
    let usage_retention = flags.usage_retention;
    let mut tasks = JoinSet::new();
    macro_rules! spawn {
        (|$s:ident| $work:expr) => {{
            let $s = services.clone();
            tasks.spawn(async move { $work });
        }};
    }
    macro_rules! repeat {
        ($gap:expr, $what:literal, |$s:ident| $round:expr) => {
            repeat!($gap, $what, |$s| $round, Incident::default())
        };
        ($gap:expr, $what:literal, |$s:ident| $round:expr, $incident:expr) => {
            spawn!(|$s| {
                let incident = &$incident;
                loop {
                    report(&$s, $what, $round.await, incident);
                    sleep($gap).await;
                }
            })
        };
    }
    spawn!(|s| s.registry.mirror().follow().await);
    spawn!(|s| s.pool.follow_the_name(max_stale).await);
    spawn!(|s| loop {
        s.broker.follow_redis().await;
        sleep(OFTEN).await;
    });
    spawn!(|s| loop {
        s.broker.renew_due();
        sleep(RENEWAL_TICK).await;
    });
    repeat!(
        OFTEN,
        "record mints",
        |s| s.broker.flush_backlog(),
        s.failed_writes.mint_records
    );
    repeat!(
        OFTEN,
        "write audit events",
        |s| s.audit.flush(),
        s.failed_writes.audit_events
    );
    repeat!(EACH_SECOND, "note key uses", |s| s.auth.flush_key_uses());
    repeat!(EACH_SECOND, "record fetches of issuers' keys", |s| s
        .auth
        .issuers()
        .refresh_due());
    repeat!(s.usage.rest(), "write usage", |s| s.usage.flush());
    repeat!(EACH_SECOND, "kill tokens", |s| s.broker.retry_revocations());
    repeat!(EACH_SECOND, "open data keys", |s| s
        .registry
        .open_awaited_keys());
    repeat!(EACH_MINUTE, "finish keys' rotations", |s| s
        .key_rotation
        .finish_due());
    repeat!(EACH_MINUTE, "recall pauses", |s| s.broker.recall_pauses());
    repeat!(EACH_MINUTE, "prune", |s| async {
        s.broker.prune().await?;
        s.registry.prune().await?;
        audit::prune(&s.pool, audit_retention).await
    });
    repeat!(EACH_MINUTE, "prune usage", |s| async {
        s.forget_deleted_apps();
        usage::prune(&s.pool, usage_retention).await
    });
    if services.registry.vault().is_some() {
        spawn!(|s| while let Some(vault) = s.registry.vault() {
            vault.keep_token_alive().await;
            sleep(EACH_SECOND).await;
        });
        spawn!(|s| while let Some(vault) = s.registry.vault() {
            vault.check().await;
            sleep(if vault.is_up() {
                VAULT_CHECK
            } else {
                EACH_SECOND
            })
            .await;
        });
    }
    if let Some(certificate) = services.certificate.clone() {
        tasks.spawn(async move {
            loop {
                sleep(CERTIFICATE_POLL).await;
                certificate.reload().await;
            }
        });
    }
    tasks
}

/// Waits for the mints under way and writes what is still in memory, once the tasks have stopped.
pub(super) async fn finish(services: &Services) {
    // A connection that a worker opened dies with that worker's runtime, which is ending about now.
    services.pool.reset();
    // Writing goes on meanwhile, since a mint that SEI holds up can outlast the time to stop.
    while timeout(OFTEN, services.broker.finish()).await.is_err() {
        let _ = write_all(services).await;
    }
    let (mut outcome, mirror) = (write_all(services).await, services.registry.mirror());
    // After a slow statement, mints' records are turned away for a moment, though Postgres is up.
    while matches!(outcome, Err(sqlx::Error::PoolTimedOut)) && !mirror.is_cut_off() {
        sleep(OFTEN).await;
        outcome = write_all(services).await;
    }
    if let Err(error) = outcome {
        tracing::error!(%error, "stopping with records that Postgres has not taken");
    }
}

async fn write_all(services: &Services) -> sqlx::Result<()> {
    let writes = [
        services.broker.flush_backlog().await,
        services.audit.finish().await,
        services.auth.flush_key_uses().await,
        services.usage.flush().await,
    ];
    writes.into_iter().collect()
}

fn report(services: &Services, what: &str, outcome: sqlx::Result<()>, incident: &Incident) {
    let Err(error) = outcome else {
        incident.end();
        return;
    };
    // These two states are logged once, where they are noticed.
    let is_known = services.registry.mirror().is_cut_off() || services.pool.is_read_only();
    let is_explained = is_known && is_outage(&error);
    let error = describe(&error);
    if !is_explained && incident.is_news(&error) {
        tracing::error!(error, "cannot {what}");
    } else {
        tracing::debug!(error, "cannot {what}");
    }
}
