//! Reads what has changed in Postgres since a replica last looked.

use std::time::Duration;

use sqlx::{Executor, FromRow, PgConnection};
use uuid::Uuid;

use super::data_key::StoredKey;
use super::record::select;
use super::{ApiKey, App, Caller, Filter, Issuer, Operator, Record, Tenant};
use crate::database::{Pool, Session, Unfit, bounded, within};
use crate::id::TenantId;

const RELOAD_TIMEOUT: Duration = Duration::from_secs(120);
const BEGIN: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
    SET LOCAL idle_in_transaction_session_timeout = '30s';
    SET LOCAL statement_timeout = '120s';
    SET LOCAL lock_timeout = 0";

/// A place in the feed.
#[derive(Clone, Copy, PartialEq, FromRow)]
pub(super) struct Position {
    revision: i64,
    stamp: Uuid,
}

#[derive(Clone, Copy, PartialEq, sqlx::Type)]
#[sqlx(type_name = "changed_kind", rename_all = "snake_case")]
enum Kind {
    Tenant,
    Issuer,
    App,
    Caller,
    Operator,
    Key,
}

/// The records of one kind that changed. An id with no record was deleted.
pub(super) struct Changed<R> {
    pub ids: Vec<Uuid>,
    pub records: Vec<R>,
}

/// Read in one transaction, so its parts agree with each other and with `position`.
pub(super) struct Batch {
    pub position: Position,
    /// Whether this is everything, rather than what changed.
    pub complete: bool,
    pub tenants: Changed<Tenant>,
    pub issuers: Changed<Issuer>,
    pub apps: Changed<App>,
    pub callers: Changed<Caller>,
    pub operators: Changed<Operator>,
    pub keys: Changed<ApiKey>,
}

impl Batch {
    pub fn data_keys(&self) -> impl Iterator<Item = &StoredKey> {
        self.tenants.records.iter().map(|tenant| &tenant.data_key)
    }
}

/// What changed after `known`, and these tenants again; everything, if there is no such place in
/// the feed. After an error, the session must not be used again.
pub(super) async fn read(
    db: &mut Session,
    known: Option<Position>,
    again: &[TenantId],
) -> sqlx::Result<Batch> {
    bounded(db.execute(BEGIN)).await?;
    let position = bounded(head(db)).await?;
    let mut changes = match known {
        Some(known) => bounded(changes_after(db, known)).await?,
        None => None,
    };
    // A primary that was fenced off would bring back what has been deleted on its successor.
    if known.is_some() && changes.is_none() && db.is_read_only() {
        return Err(Unfit::Behind.into());
    }
    if let Some(changes) = &mut changes {
        changes.extend(again.iter().map(|tenant| (Kind::Tenant, tenant.0)));
    }
    let changes = changes.as_deref();
    let batch = Batch {
        position,
        complete: changes.is_none(),
        tenants: load(db, Kind::Tenant, changes).await?,
        issuers: load(db, Kind::Issuer, changes).await?,
        apps: load(db, Kind::App, changes).await?,
        callers: load(db, Kind::Caller, changes).await?,
        operators: load(db, Kind::Operator, changes).await?,
        keys: load(db, Kind::Key, changes).await?,
    };
    bounded(db.execute("COMMIT")).await?;
    Ok(batch)
}

/// A replica that was away for longer reloads everything.
pub(super) async fn prune(pool: &Pool) -> sqlx::Result<()> {
    // The newest of the old rows stays: an idle replica's position is on it.
    sqlx::query(
        "DELETE FROM changes WHERE revision <
             (SELECT max(revision) FROM changes WHERE at < now() - interval '1 day')",
    )
    .execute(pool)
    .await?;
    Ok(())
}

/// Only the current primary answers this.
pub(super) async fn head(db: &mut Session) -> sqlx::Result<Position> {
    let row = db.confirm("SELECT revision, stamp FROM changes ORDER BY revision DESC LIMIT 1");
    Position::from_row(&row.await?.ok_or(sqlx::Error::RowNotFound)?)
}

/// `None` when `known` is not in the feed: it was pruned, or the database was restored.
async fn changes_after(
    db: &mut PgConnection,
    known: Position,
) -> sqlx::Result<Option<Vec<(Kind, Uuid)>>> {
    let rows: Vec<(Uuid, Kind, Uuid)> = sqlx::query_as(
        "SELECT stamp, kind, id FROM changes WHERE revision >= $1 ORDER BY revision",
    )
    .persistent(false)
    .bind(known.revision)
    .fetch_all(db)
    .await?;
    let mut rows = rows.into_iter();
    let continues = rows.next().is_some_and(|(stamp, ..)| stamp == known.stamp);
    Ok(continues.then(|| rows.map(|(_, kind, id)| (kind, id)).collect()))
}

async fn load<R: Record>(
    db: &mut PgConnection,
    kind: Kind,
    changes: Option<&[(Kind, Uuid)]>,
) -> sqlx::Result<Changed<R>> {
    let of_kind = changes
        .unwrap_or_default()
        .iter()
        .filter(|change| change.0 == kind);
    let ids: Vec<Uuid> = of_kind.map(|change| change.1).collect();
    let records = match changes {
        None => within(RELOAD_TIMEOUT, select(db, Filter::default())).await?,
        Some(_) if ids.is_empty() => Vec::new(),
        Some(_) => bounded(select(db, Filter::ids(&ids))).await?,
    };
    Ok(Changed { ids, records })
}
