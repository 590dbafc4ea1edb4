//! How the fetches of each issuer's keys have gone, on all replicas together.
//!
//! One replica may be shut out while the others are not, so only its own success ends its failure
//! at once. It repeats a failure that lasts; one that it stops repeating, as when it is gone, yields
//! to the success of another.

use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use super::{Issuer, Registry};
use crate::clock::Moment;
use crate::database::within;
use crate::id::IssuerId;
use crate::name::Name;

/// Several times [`Fetch::RETRY_AFTER`].
const FAILURE_STANDS: Duration = Duration::from_secs(2 * 60);
/// A JWT may be waiting.
const WRITE_PATIENCE: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(crate) struct Fetch {
    pub at: Moment,
    /// What the replica has now, which after a failure may be older keys.
    pub usable_keys: usize,
    pub skipped_keys: Vec<String>,
    pub failure: Option<String>,
}

impl Fetch {
    pub const RETRY_AFTER: Duration = Duration::from_secs(30);
}

/// How the fetches of an issuer's keys have gone, on all replicas together.
#[derive(Default, Serialize, sqlx::FromRow, ToSchema)]
pub(crate) struct IssuerStatus {
    #[sqlx(try_from = "Option<bool>", rename = "is_failing")]
    pub state: IssuerState,
    /// On the replica that tried last. A failed fetch leaves the known keys in use.
    pub usable_keys: Option<i32>,
    /// Why its first few other keys for signing cannot be used. Their JWTs get 401.
    skipped_keys: Vec<String>,
    /// Null for inline keys.
    pub last_success_at: Option<DateTime<Utc>>,
    last_failure_at: Option<DateTime<Utc>>,
    /// Its cause. It stays after a recovery.
    #[schema(example = "https://sso.example.com/keys answered 403 Forbidden")]
    pub last_failure: Option<String>,
    /// Null unless `failing`.
    pub failing_since: Option<DateTime<Utc>>,
}

/// `failing`: a replica's last fetch failed, or gave no usable key. `unknown`: none has reported
/// since the issuer last changed.
#[derive(Clone, Copy, Default, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum IssuerState {
    Ok,
    Failing,
    #[default]
    Unknown,
}

impl From<Option<bool>> for IssuerState {
    fn from(is_failing: Option<bool>) -> Self {
        match is_failing {
            Some(false) => Self::Ok,
            Some(true) => Self::Failing,
            None => Self::Unknown,
        }
    }
}

#[derive(Serialize, sqlx::FromRow, ToSchema)]
pub(crate) struct IssuerHealth {
    #[serde(skip)]
    pub id: IssuerId,
    pub name: Name,
    #[serde(flatten)]
    #[sqlx(flatten)]
    pub status: IssuerStatus,
}

/// Where one replica reports its fetches.
#[derive(Clone)]
pub(crate) struct FetchLog {
    registry: Arc<Registry>,
    replica: Uuid,
}

impl FetchLog {
    pub fn new(registry: Arc<Registry>) -> Self {
        let replica = Uuid::new_v4();
        Self { registry, replica }
    }

    /// Writes nothing if the issuer has changed since.
    pub async fn note(&self, issuer: &Issuer, fetch: &Fetch) -> sqlx::Result<()> {
        const SUCCESS: &str = "
            INSERT INTO issuer_fetches AS f
                (issuer_id, version, usable_keys, skipped_keys, succeeded_at)
            SELECT id, version, $3, $6, CASE WHEN jwks IS NULL THEN $4 END
            FROM issuers WHERE id = $1 AND version = $2 FOR KEY SHARE
            ON CONFLICT (issuer_id) DO UPDATE
            SET version = $2, usable_keys = $3, skipped_keys = $6,
                succeeded_at = excluded.succeeded_at,
                failing_since =
                    CASE WHEN f.version = $2 AND f.failing_replica <> $5 THEN f.failing_since END";
        const FAILURE: &str = "
            INSERT INTO issuer_fetches AS f
                (issuer_id, version, usable_keys, skipped_keys, failed_at, failing_since,
                 failing_replica, failure)
            SELECT id, version, $3, $6, $4, $4, $5, $7
            FROM issuers WHERE id = $1 AND version = $2 FOR KEY SHARE
            ON CONFLICT (issuer_id) DO UPDATE
            SET version = $2, usable_keys = $3, skipped_keys = $6, failed_at = $4,
                failing_replica = $5, failure = $7,
                failing_since = CASE
                    WHEN f.version <> $2 OR (f.failed_at < f.succeeded_at AND f.failed_at < $4 - $8)
                    THEN $4 ELSE coalesce(f.failing_since, $4) END";
        let statement = |sql: &'static str| {
            let keys = fetch.usable_keys as i32;
            let query = sqlx::query(sql).bind(issuer.id).bind(issuer.version);
            let query = query.bind(keys).bind(fetch.at.utc()).bind(self.replica);
            query.bind(&fetch.skipped_keys)
        };
        let statement = match &fetch.failure {
            Some(failure) => statement(FAILURE).bind(failure).bind(FAILURE_STANDS),
            None => statement(SUCCESS),
        };
        let Registry { pool, mirror, .. } = &*self.registry;
        let write = within(WRITE_PATIENCE, statement.execute(pool));
        mirror.while_connected(write).await.map(drop)
    }
}

impl Registry {
    /// Of these issuers, or of all, by name.
    pub async fn issuer_health(&self, ids: Option<&[IssuerId]>) -> sqlx::Result<Vec<IssuerHealth>> {
        let query = sqlx::query_as(
            "SELECT i.id, i.name, is_failing, f.failure AS last_failure,
                 CASE WHEN f.version = i.version THEN f.usable_keys END AS usable_keys,
                 CASE WHEN f.version = i.version THEN f.skipped_keys ELSE '{}' END AS skipped_keys,
                 date_trunc('second', f.succeeded_at) AS last_success_at,
                 date_trunc('second', f.failed_at) AS last_failure_at,
                 CASE WHEN is_failing THEN date_trunc('second', f.failing_since) END AS failing_since
             FROM issuers i LEFT JOIN issuer_fetches f ON f.issuer_id = i.id, LATERAL (
                 SELECT CASE WHEN f.version = i.version THEN f.failing_since IS NOT NULL
                     AND (f.failed_at < f.succeeded_at AND f.failed_at < $2) IS NOT TRUE END
             ) AS verdict (is_failing)
             WHERE $1::uuid[] IS NULL OR i.id = ANY($1) ORDER BY i.name",
        );
        let lapsed = self.clock.now().minus(FAILURE_STANDS).utc();
        query.bind(ids).bind(lapsed).fetch_all(&self.pool).await
    }
}
