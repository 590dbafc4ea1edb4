//! Writes and expires audit rows.

use std::sync::Once;
use std::time::Duration;

use sqlx::PgExecutor;
use sqlx::types::Json;

use super::Event;
use crate::database::Pool;

const PRUNE_BATCH: i64 = 10_000;

/// Writes the events in order. One that is already there is skipped, so a retry is safe.
pub(crate) async fn append(db: impl PgExecutor<'_>, events: &[Event]) -> sqlx::Result<()> {
    fn column<'a, T>(events: &'a [Event], field: impl Fn(&'a Event) -> T) -> Vec<T> {
        events.iter().map(field).collect()
    }
    sqlx::query(
        "INSERT INTO audit_events
             (id, at, tenant_id, tenant, app_id, actor, action, target, request_id, details,
              actor_claims, client_address, trace_id)
         SELECT * FROM unnest($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13)
         ON CONFLICT (id) DO NOTHING",
    )
    .bind(column(events, |event| event.id))
    .bind(column(events, |event| event.at))
    .bind(column(events, |event| {
        event.owner.as_ref().map(|owner| owner.id)
    }))
    .bind(column(events, |event| {
        event.owner.as_ref().map(|owner| owner.name.as_str())
    }))
    .bind(column(events, |event| event.app))
    .bind(column(events, |event| event.origin.actor.to_string()))
    .bind(column(events, |event| event.action))
    .bind(column(events, |event| event.target.as_deref()))
    .bind(column(events, |event| Some(event.origin.request?.id)))
    .bind(column(events, |event| Json(&event.details)))
    .bind(column(events, |event| {
        event.origin.claims.as_deref().map(Json)
    }))
    .bind(column(events, |event| {
        Some(event.origin.request?.client_address?.to_string())
    }))
    .bind(column(events, |event| {
        Some(event.origin.request?.trace_id?.to_string())
    }))
    .execute(db)
    .await?;
    Ok(())
}

/// Deletes what is older than `retention`, in batches that hold no lock for long. A role that is
/// denied `DELETE` leaves that to the table's owner.
pub(crate) async fn prune(pool: &Pool, retention: Duration) -> sqlx::Result<()> {
    static NOTICE: Once = Once::new();
    let allowed = sqlx::query_scalar("SELECT has_table_privilege('audit_events', 'DELETE')");
    if !allowed.fetch_one(pool).await? {
        NOTICE.call_once(|| {
            tracing::info!(
                "this role may not delete audit events, so BROKER_AUDIT_RETENTION has no effect"
            );
        });
        return Ok(());
    }
    loop {
        let deleted = sqlx::query(
            "DELETE FROM audit_events WHERE position IN (
                 SELECT position FROM audit_events WHERE at < now() - make_interval(secs => $1)
                 LIMIT $2)",
        )
        .bind(retention.as_secs_f64())
        .bind(PRUNE_BATCH)
        .execute(pool)
        .await?;
        if deleted.rows_affected() == 0 {
            return Ok(());
        }
    }
}
