//! Reads audit rows oldest first, so that a follower gets each once, or is told that it cannot.

use std::fmt;
use std::str::FromStr;

use chrono::{DateTime, Utc};

use super::search::{Entry, Order, Search};
use crate::database::Pool;
use crate::id::{EventId, TenantId};
use crate::name::Name;

/// A follower's place. Its text is a lasting format, since followers keep it in files.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Cursor {
    /// Every event up to this one has been given, or was out of scope.
    position: i64,
    /// Part of that event's random id, which tells it from one of the same position after a restore.
    stamp: u32,
    /// How many deletions there had been. What those took was never the follower's to miss.
    removals: i64,
}

pub(crate) enum Start {
    After(Cursor),
    Since(DateTime<Utc>),
    Oldest,
}

#[derive(Debug)]
pub(crate) enum FeedError {
    /// Events in scope were deleted before the follower read them.
    Overtaken,
    /// The trail never had the cursor's event, or has gone back to before it.
    Unknown,
    Store(sqlx::Error),
}

/// What has become of the trail, as far as one cursor is concerned.
#[derive(sqlx::FromRow)]
struct History {
    overtaken: bool,
    /// The event that is now at the cursor's position.
    event: Option<EventId>,
    may_be_removed: bool,
    removals: i64,
}

/// Up to `limit` events, and the place after them. `tenants` and `tenant` are as in a [`Search`].
pub(crate) async fn follow(
    pool: &Pool,
    tenants: Option<Vec<TenantId>>,
    tenant: Option<Name>,
    start: Start,
    limit: u32,
) -> Result<(Vec<Entry>, Cursor), FeedError> {
    let horizon: i64 = sqlx::query_scalar("SELECT audit_horizon()")
        .fetch_one(pool)
        .await?;
    let from = match start {
        Start::After(cursor) => cursor,
        Start::Since(time) => Cursor::at(pool, last_before(pool, time, horizon).await?).await?,
        Start::Oldest => Cursor::at(pool, 0).await?,
    };
    let search = Search {
        tenants,
        tenant,
        after_position: Some(from.position),
        before_position: Some(horizon + 1),
        order: Order::OldestFirst,
        ..Search::default()
    };
    let entries = search.run(pool, limit).await?;
    // After a short page, the cursor also passes other tenants' events.
    let last = entries.last().filter(|_| entries.len() == limit as usize);
    let next = Cursor::at(pool, last.map_or(horizon, |last| last.position)).await?;
    // Last, so that no deletion can come unnoticed between this and the reading.
    let removals = from.check(pool, &search).await?;
    let next = std::cmp::max_by_key(next, from, |cursor| cursor.position);
    Ok((entries, Cursor { removals, ..next }))
}

async fn last_before(pool: &Pool, time: DateTime<Utc>, horizon: i64) -> sqlx::Result<i64> {
    // With a bare `min(position)`, Postgres would walk the whole trail from its start.
    sqlx::query_scalar("SELECT least(min(position - 1), $2) FROM audit_events WHERE at >= $1")
        .bind(time)
        .bind(horizon)
        .fetch_one(pool)
        .await
}

impl Cursor {
    /// At the last event that is not above `position`.
    async fn at(pool: &Pool, position: i64) -> sqlx::Result<Self> {
        let (position, id, removals): (Option<i64>, Option<EventId>, i64) = sqlx::query_as(
            "SELECT position, id, removals
             FROM (SELECT coalesce(max(number), 0) AS removals FROM audit_removals) r
             LEFT JOIN (
                 SELECT position, id FROM audit_events WHERE position <= $1
                 ORDER BY position DESC LIMIT 1) e ON true",
        )
        .bind(position)
        .fetch_one(pool)
        .await?;
        Ok(Self {
            position: position.unwrap_or_default(),
            stamp: id.map(stamp).unwrap_or_default(),
            removals,
        })
    }

    /// Returns how many deletions there have been, if none of them concerns this cursor.
    async fn check(self, pool: &Pool, search: &Search) -> Result<i64, FeedError> {
        let history: History = sqlx::query_as(
            "SELECT count(*) FILTER (
                        WHERE number > $2 AND highest > $1 AND ($3::uuid[] IS NULL OR tenant_id = ANY ($3))
                            AND ($4::text IS NULL OR tenant = $4)
                    ) > 0 AS overtaken,
                    (SELECT id FROM audit_events WHERE position = $1) AS event,
                    $1 <= coalesce(max(highest), 0) AS may_be_removed,
                    coalesce(max(number), 0) AS removals
             FROM audit_removals",
        )
        .bind(self.position)
        .bind(self.removals)
        .bind(&search.tenants)
        .bind(&search.tenant)
        .fetch_one(pool)
        .await?;
        let is_known = history
            .event
            .map_or(history.may_be_removed, |id| stamp(id) == self.stamp);
        match (is_known, history.overtaken) {
            (false, _) => Err(FeedError::Unknown),
            (true, true) => Err(FeedError::Overtaken),
            (true, false) => Ok(history.removals),
        }
    }
}

fn stamp(id: EventId) -> u32 {
    id.0.as_fields().0
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:08x}-{}", self.position, self.stamp, self.removals)
    }
}

impl FromStr for Cursor {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let [position, stamp, removals] = text.split('-').collect::<Vec<_>>()[..] else {
            return Err(());
        };
        Ok(Self {
            position: position.parse().map_err(drop)?,
            stamp: u32::from_str_radix(stamp, 16).map_err(drop)?,
            removals: removals.parse().map_err(drop)?,
        })
    }
}

impl From<sqlx::Error> for FeedError {
    fn from(error: sqlx::Error) -> Self {
        Self::Store(error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_text_of_a_cursor_does_not_change() {
        let cursor = Cursor {
            position: 412,
            stamp: 0x0badcafe,
            removals: 7,
        };
        assert_eq!(cursor.to_string(), "412-0badcafe-7");
        assert_eq!("412-0badcafe-7".parse(), Ok(cursor));
    }
}
