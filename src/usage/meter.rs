//! Counts in memory, and writes in batches.
//!
//! What waits for Postgres is bounded. When that takes no writes for long enough, new rows are
//! dropped and counted.

use std::collections::BTreeMap;
use std::iter;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;
use thread_local::ThreadLocal;

use super::counts::{Counts, Key, SECONDS_IN_HOUR};
use super::recent::{self, AppGeneration};
use super::store::{self, Batch};
use crate::clock::Moment;
use crate::database::Pool;
use crate::id::{CallerId, WriterId};
use crate::registry::App;

/// In rows, which take some tens of megabytes in all.
const CAPACITY: usize = 250_000;
const BATCH: usize = 2_000;

/// A replica with many pairs in use writes less often, to keep to 500 rows a second.
const REST_PER_ROW: Duration = Duration::from_millis(2);
const SHORTEST_REST: Duration = Duration::from_secs(2);
const LONGEST_REST: Duration = Duration::from_secs(60);

pub(crate) struct Meter {
    pool: Pool,
    shards: ThreadLocal<Mutex<Shard>>,
    unwritten: tokio::sync::Mutex<Unwritten>,
    rows_last_written: AtomicU32,
    dropped: Counter,
}

/// One thread's counts since the last flush, on cache lines of their own. The maps keep their
/// room, so counting allocates only when more pairs are in use than ever before.
#[derive(Default)]
#[repr(align(128))]
struct Shard {
    usage: HashMap<Key, Counts>,
    outcomes: HashMap<AppGeneration, Counts>,
}

struct Unwritten {
    /// Postgres may have it already, so it is sent unchanged until Postgres says that it has.
    batch: Batch,
    waiting: BTreeMap<Key, Counts>,
}

impl Meter {
    pub fn new(pool: Pool, dropped: Counter) -> Self {
        let batch = Batch {
            writer: WriterId::random(),
            number: 0,
            rows: Vec::new(),
        };
        let waiting = BTreeMap::new();
        Self {
            pool,
            shards: ThreadLocal::new(),
            unwritten: Unwritten { batch, waiting }.into(),
            rows_last_written: AtomicU32::new(0),
            dropped,
        }
    }

    /// Only for a caller with a grant for the app, which is what bounds the keys.
    pub fn count(&self, app: &App, caller: CallerId, now: Moment, counts: Counts) {
        let key = Key {
            hour: now.unix_seconds().div_euclid(SECONDS_IN_HOUR),
            app: app.id,
            caller,
            tenant: app.tenant_id,
        };
        let mut shard = self.shards.get_or_default().lock();
        *shard.usage.entry(key).or_default() += counts;
    }

    /// Notes a proxied call that shows whether the app's API works.
    pub fn note_outcome(&self, app: &App, failed: bool) {
        self.add_outcome(app, Counts::PROXY_CALL.failed_if(failed));
    }

    /// Turns a call that was counted as a success into a failure, since its answer broke off.
    pub fn note_break(&self, app: &App, caller: CallerId, counted_at: Moment) {
        let failure = Counts::default().failed_if(true);
        self.count(app, caller, counted_at, failure);
        self.add_outcome(app, failure);
    }

    fn add_outcome(&self, app: &App, counts: Counts) {
        let mut shard = self.shards.get_or_default().lock();
        *shard.outcomes.entry((app.id, app.generation)).or_default() += counts;
    }

    /// Writes what has been counted. Usage that Postgres does not take is kept, also if this is
    /// cancelled. Outcomes are not, since they would pass for recent ones later.
    pub async fn flush(&self) -> sqlx::Result<()> {
        let Unwritten { batch, waiting } = &mut *self.unwritten.lock().await;
        let outcomes = self.gather(waiting);
        let rows = (waiting.len() + outcomes.len()).try_into();
        self.rows_last_written.store(0, Ordering::Relaxed);
        while !(batch.rows.is_empty() && waiting.is_empty()) {
            if batch.rows.is_empty() {
                batch.number += 1;
                let next = iter::from_fn(|| waiting.pop_first());
                batch.rows.extend(next.take(BATCH));
            }
            store::add(&self.pool, batch).await?;
            batch.rows.clear();
        }
        for outcomes in outcomes.chunks(BATCH) {
            recent::add(&self.pool, outcomes).await?;
        }
        self.rows_last_written
            .store(rows.unwrap_or(u32::MAX), Ordering::Relaxed);
        Ok(())
    }

    /// How long to wait before the next flush.
    pub fn rest(&self) -> Duration {
        let rows = self.rows_last_written.load(Ordering::Relaxed);
        (REST_PER_ROW * rows).clamp(SHORTEST_REST, LONGEST_REST)
    }

    /// Empties every shard: its usage into `waiting`, and its outcomes into the result, in order.
    fn gather(&self, waiting: &mut BTreeMap<Key, Counts>) -> Vec<(AppGeneration, Counts)> {
        let mut all_outcomes = BTreeMap::<_, Counts>::new();
        for shard in self.shards.iter() {
            // Copied out, so that the shard's thread does not wait for the sorting.
            let usage: Vec<_> = shard.lock().usage.drain().collect();
            let outcomes: Vec<_> = shard.lock().outcomes.drain().collect();
            for (key, counts) in usage {
                if waiting.len() < CAPACITY || waiting.contains_key(&key) {
                    *waiting.entry(key).or_default() += counts;
                } else {
                    self.dropped.inc_by(counts.requests());
                }
            }
            for (app, counts) in outcomes {
                *all_outcomes.entry(app).or_default() += counts;
            }
        }
        Vec::from_iter(all_outcomes)
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use uuid::Uuid;

    use super::*;

    fn key(hour: usize) -> Key {
        Key {
            hour: hour as i64,
            app: Uuid::nil().into(),
            caller: Uuid::nil().into(),
            tenant: Uuid::nil().into(),
        }
    }

    fn read_in(meter: &Meter, hours: impl IntoIterator<Item = usize>) {
        let reads = hours.into_iter().map(|at| (key(at), Counts::TOKEN_READ));
        meter.shards.get_or_default().lock().usage.extend(reads);
    }

    #[tokio::test]
    async fn a_full_backlog_adds_to_the_rows_that_it_has_and_drops_and_counts_new_ones() {
        let (dropped, mut waiting) = (Counter::default(), BTreeMap::new());
        let meter = Meter::new(Pool::unconnected(), dropped.clone());
        read_in(&meter, 0..CAPACITY);
        meter.gather(&mut waiting);

        thread::scope(|scope| {
            scope.spawn(|| read_in(&meter, [0, CAPACITY, CAPACITY + 1]));
        });
        meter.gather(&mut waiting);

        assert_eq!((waiting.len(), dropped.get()), (CAPACITY, 2));
        assert_eq!(waiting[&key(0)].token_reads, 2);
    }

    #[tokio::test]
    async fn the_rest_between_flushes_grows_with_the_rows_written() {
        let meter = Meter::new(Pool::unconnected(), Counter::default());
        for (rows, seconds) in [(0, 2), (10_000, 20), (u32::MAX, 60)] {
            meter.rows_last_written.store(rows, Ordering::Relaxed);
            assert_eq!(meter.rest().as_secs(), seconds);
        }
    }
}
