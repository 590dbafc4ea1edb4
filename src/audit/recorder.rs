//! Queues events for the background, so that no request waits for its own to be written.
//!
//! The queue is bounded. Proxied calls that outrun Postgres are slowed to its pace. When it is down
//! for long enough to fill the queue, newer events are dropped and counted.

use std::time::Duration;

use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;
use tokio::sync::watch;
use tokio::time::{Instant, timeout};

use super::queue::{Priority, Queue};
use super::refusals::Refusals;
use super::{Event, SignInFailure, store};
use crate::clock::Clock;
use crate::database::Pool;
use crate::id::TenantId;

const BATCH: usize = 1_000;
/// A Postgres that takes no batch for this long is not slow but away, and no call waits for it.
const PATIENCE: Duration = Duration::from_secs(2);
const LONGEST_WAIT: Duration = Duration::from_secs(5);
/// Refusals of one kind from one actor make at most two rows in this time.
const MERGE_WINDOW: Duration = Duration::from_secs(60);

/// Takes an event without waiting.
pub(crate) trait EventSink: Send + Sync {
    fn record(&self, event: Event);
}

pub(crate) struct Recorder {
    pool: Pool,
    clock: Clock,
    queue: Mutex<Queue>,
    refusals: Mutex<Refusals>,
    flushing: tokio::sync::Mutex<()>,
    /// When the last batch was written, or there was none to write.
    progress: watch::Sender<Instant>,
    dropped: Counter,
}

impl EventSink for Recorder {
    fn record(&self, event: Event) {
        self.offer(event, Priority::Normal);
    }
}

impl Recorder {
    pub fn new(pool: Pool, clock: Clock, dropped: Counter) -> Self {
        Self {
            pool,
            clock,
            queue: Mutex::default(),
            refusals: Mutex::default(),
            flushing: tokio::sync::Mutex::default(),
            progress: watch::Sender::new(Instant::now()),
            dropped,
        }
    }

    pub fn offer(&self, event: Event, priority: Priority) {
        if !self.queue.lock().offer(event, priority) {
            self.dropped.inc();
        }
    }

    /// Waits until an event of this tenant's will find room, while Postgres takes events. Tells
    /// whether it waited.
    pub async fn keep_pace(&self, tenant: TenantId, priority: Priority) -> bool {
        let is_crowded = || self.queue.lock().is_crowded_by(tenant, priority);
        let mut progress = self.progress.subscribe();
        if !is_crowded() || progress.borrow().elapsed() >= PATIENCE {
            return false;
        }
        let room =
            async { while is_crowded() && timeout(PATIENCE, progress.changed()).await.is_ok() {} };
        let _ = Box::pin(timeout(LONGEST_WAIT, room)).await;
        true
    }

    /// Records the first refusal of its kind at once, and its repeats as one event with a count.
    pub fn record_refusal(&self, code: &'static str, failure: Option<SignInFailure>, event: Event) {
        let now = self.clock.now();
        if let Some(first) = self.refusals.lock().note(code, failure, event, now) {
            self.record(first);
        }
    }

    pub fn unwritten(&self) -> usize {
        self.queue.lock().len()
    }

    /// Writes what is queued. What Postgres does not take stays queued.
    pub async fn flush(&self) -> sqlx::Result<()> {
        self.close_windows(MERGE_WINDOW);
        let _only_flusher = self.flushing.lock().await;
        loop {
            let batch = self.queue.lock().oldest(BATCH);
            if !batch.is_empty() {
                self.write(&batch).await?;
                self.queue.lock().remove_oldest(batch.len());
            }
            self.progress.send_replace(Instant::now());
            // Waiting for more makes the next batch larger, and so cheaper by the event.
            if batch.len() < BATCH {
                return Ok(());
            }
        }
    }

    /// [`Self::flush`], with the counts of repeats so far.
    pub async fn finish(&self) -> sqlx::Result<()> {
        self.close_windows(Duration::ZERO);
        self.flush().await
    }

    /// An event that Postgres can never take must neither block the rest nor take them with it.
    async fn write(&self, batch: &[Event]) -> sqlx::Result<()> {
        match store::append(&self.pool, batch).await {
            Err(error) if is_data_exception(&error) => {}
            outcome => return outcome,
        }
        for event in batch.chunks(1) {
            match store::append(&self.pool, event).await {
                Err(error) if is_data_exception(&error) => {
                    tracing::error!(%error, "Postgres refuses an audit event");
                    self.dropped.inc();
                }
                outcome => outcome?,
            }
        }
        Ok(())
    }

    fn close_windows(&self, older_than: Duration) {
        for repeats in self.refusals.lock().close(older_than, self.clock.now()) {
            self.record(repeats);
        }
    }
}

fn is_data_exception(error: &sqlx::Error) -> bool {
    let code = error.as_database_error().and_then(|error| error.code());
    code.is_some_and(|code| code.starts_with("22"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::audit::{Action, Origin, Owner};

    #[tokio::test]
    async fn a_full_queue_drops_and_counts() {
        let never_used = Pool::unconnected();
        let (clock, dropped) = (Clock::system(), Counter::default());
        let recorder = Recorder::new(never_used, clock.clone(), dropped.clone());
        for _ in 0..20_007 {
            recorder.record(Event::new(Action::TokenMinted, Origin::BROKER, clock.utc()));
        }
        assert_eq!((recorder.unwritten(), dropped.get()), (20_000, 7));
    }

    #[tokio::test(start_paused = true)]
    async fn a_crowding_tenant_waits_while_postgres_makes_progress_and_no_longer() {
        let (clock, id) = (Clock::simulated(), TenantId::random());
        let recorder = Recorder::new(Pool::unconnected(), clock.clone(), Counter::default());
        let name = "acme".parse().unwrap();
        let event = Event::new(Action::ProxyCalled, Origin::BROKER, clock.utc());
        let event = event.within(Owner { id, name });
        (0..12_000).for_each(|_| recorder.record(event.clone()));
        let wait = async || {
            let began = Instant::now();
            recorder.keep_pace(id, Priority::Normal).await;
            began.elapsed()
        };
        let write_each_second = async |batches| {
            for _ in 0..batches {
                tokio::time::sleep(Duration::from_secs(1)).await;
                recorder.queue.lock().remove_oldest(BATCH);
                recorder.progress.send_replace(Instant::now());
            }
        };

        let (waited, ()) = tokio::join!(wait(), write_each_second(5));
        assert_eq!(waited, Duration::from_secs(4));

        (0..12_000).for_each(|_| recorder.record(event.clone()));
        let (waited, ()) = tokio::join!(wait(), write_each_second(6));
        assert_eq!(waited, LONGEST_WAIT);
        assert_eq!(wait().await, PATIENCE);
        assert_eq!(wait().await, Duration::ZERO);
    }
}
