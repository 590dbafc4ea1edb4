//! Writes and expires usage.

use std::time::Duration;

use super::counts::{Counts, Key, SECONDS_IN_HOUR, column};
use super::recent;
use crate::database::Pool;
use crate::id::WriterId;

const PRUNE_BATCH: i64 = 10_000;

pub(super) struct Batch {
    pub writer: WriterId,
    /// Grows with each of the writer's batches.
    pub number: i64,
    /// In order of their keys.
    pub rows: Vec<(Key, Counts)>,
}

/// A batch that has been added already is skipped, so a retry is safe.
pub(super) async fn add(pool: &Pool, batch: &Batch) -> sqlx::Result<()> {
    let rows = &batch.rows;
    sqlx::query(
        "WITH first_time AS (
             INSERT INTO usage_writers AS writer (id, batch, at) VALUES ($1, $2, now())
             ON CONFLICT (id) DO UPDATE SET batch = $2, at = now() WHERE writer.batch < $2
             RETURNING id)
         INSERT INTO usage_hours AS total
             (hour, tenant_id, app_id, caller_id, token_reads, proxy_calls, failures)
         SELECT to_timestamp(start), tenant, app, caller, reads, calls, failures
         FROM unnest($3, $4, $5, $6, $7, $8, $9)
             AS more (start, tenant, app, caller, reads, calls, failures)
         WHERE EXISTS (SELECT FROM first_time)
         ON CONFLICT (app_id, hour, caller_id) DO UPDATE SET
             token_reads = total.token_reads + excluded.token_reads,
             proxy_calls = total.proxy_calls + excluded.proxy_calls,
             failures = total.failures + excluded.failures",
    )
    .bind(batch.writer)
    .bind(batch.number)
    .bind(column(rows, |(key, _)| key.hour * SECONDS_IN_HOUR))
    .bind(column(rows, |(key, _)| key.tenant))
    .bind(column(rows, |(key, _)| key.app))
    .bind(column(rows, |(key, _)| key.caller))
    .bind(column(rows, |(_, counts)| counts.token_reads))
    .bind(column(rows, |(_, counts)| counts.proxy_calls))
    .bind(column(rows, |(_, counts)| counts.failures))
    .execute(pool)
    .await?;
    Ok(())
}

/// Deletes what is older than `retention`, in batches that wait for no lock and hold none for long.
pub(crate) async fn prune(pool: &Pool, retention: Duration) -> sqlx::Result<()> {
    macro_rules! expired {
        ($table:literal, $time:literal) => {
            concat!(
                "DELETE FROM ",
                $table,
                " WHERE ctid = ANY (ARRAY (
                     SELECT ctid FROM ",
                $table,
                " WHERE ",
                $time,
                " < now() - make_interval(secs => $1)
                     LIMIT $2 FOR UPDATE SKIP LOCKED))"
            )
        };
    }
    for (statement, age) in [
        (expired!("recent_calls", "slot"), recent::WINDOW),
        (expired!("usage_writers", "at"), retention),
        (expired!("usage_hours", "hour"), retention),
    ] {
        let batch = || {
            sqlx::query(statement)
                .bind(age.as_secs_f64())
                .bind(PRUNE_BATCH)
        };
        while batch().execute(pool).await?.rows_affected() > 0 {}
    }
    Ok(())
}
