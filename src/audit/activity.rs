//! What the trail says of one app. Each query reads a bounded stretch of an index, so it costs the
//! same however long the trail is.

use std::collections::HashMap;

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::Action;
use crate::database::Pool;
use crate::id::AppId;

const RECENT_MINTS: i64 = 20;
const RECENT_RECEIPTS: i64 = 10_000;

/// One try at getting a token from SEI.
#[derive(Serialize, sqlx::FromRow, utoipa::ToSchema)]
pub(crate) struct MintAttempt {
    at: DateTime<Utc>,
    /// `minted` or `failed`.
    #[schema(example = "minted")]
    outcome: String,
    /// `broker`, or the admin whose trial it was.
    #[schema(example = "broker")]
    actor: String,
    /// Why it failed.
    // Text rather than the enum, so that a replica can read what a newer one wrote.
    #[schema(value_type = Option<crate::sei::Cause>)]
    cause: Option<String>,
    /// SEI's support asks for this.
    tracking_id: Option<String>,
    /// How long SEI took over a token.
    duration_ms: Option<i64>,
    /// How long the token was to be handed out.
    life_seconds: Option<i64>,
}

/// Newest first.
pub(crate) async fn recent_mints(pool: &Pool, app: AppId) -> sqlx::Result<Vec<MintAttempt>> {
    sqlx::query_as(
        "SELECT at, outcome, actor, details ->> 'cause' AS cause,
                details ->> 'tracking_id' AS tracking_id,
                (details -> 'duration_ms')::bigint AS duration_ms,
                (details -> 'life_seconds')::bigint AS life_seconds
         FROM (VALUES ($2, 'minted'), ($3, 'failed')) AS kind (action, outcome),
             LATERAL (SELECT * FROM audit_events WHERE app_id = $1 AND action = kind.action
                      ORDER BY position DESC LIMIT $4) AS event
         ORDER BY at DESC, position DESC LIMIT $4",
    )
    .bind(app)
    .bind(Action::TokenMinted)
    .bind(Action::MintFailed)
    .bind(RECENT_MINTS)
    .fetch_all(pool)
    .await
}

/// When each actor was last handed a token of this app that was new to it.
pub(crate) async fn last_receipts(
    pool: &Pool,
    app: AppId,
) -> sqlx::Result<HashMap<String, DateTime<Utc>>> {
    let rows = sqlx::query_as(
        "SELECT actor, max(at) FROM (
             SELECT actor, at FROM audit_events WHERE app_id = $1 AND action = $2
             ORDER BY position DESC LIMIT $3) AS receipt
         GROUP BY actor",
    )
    .bind(app)
    .bind(Action::TokenReceived)
    .bind(RECENT_RECEIPTS)
    .fetch_all(pool)
    .await?;
    Ok(rows.into_iter().collect())
}
