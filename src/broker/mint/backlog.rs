//! Writes that wait in memory while the database is down.

use std::collections::VecDeque;

use parking_lot::Mutex;

use crate::broker::store::Result;
use crate::database::is_outage;

/// Each app mints about once in `BROKER_MAX_STALE`, so this is far more than an outage needs.
const CAPACITY: usize = 200_000;

pub(super) struct Backlog<Write>(Mutex<VecDeque<Write>>);

impl<Write> Default for Backlog<Write> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<Write: Clone> Backlog<Write> {
    pub fn push(&self, write: Write) {
        let mut queue = self.0.lock();
        if queue.len() < CAPACITY {
            queue.push_back(write);
        } else {
            tracing::error!("the backlog for Postgres is full, so a token may be beyond revoking");
        }
    }

    pub fn len(&self) -> usize {
        self.0.lock().len()
    }

    /// Each write stays queued until it is made, in case this future is dropped.
    pub async fn flush<T, Made>(&self, make: impl Fn(Write) -> Made) -> Result<()>
    where
        Made: Future<Output = Result<T>>,
    {
        while let Some(write) = { self.0.lock().front().cloned() } {
            match make(write).await {
                Err(error) if is_outage(&error) => {
                    // It may lack only its tenant's key. Writes can be made in any order.
                    let mut queue = self.0.lock();
                    let first = queue.pop_front();
                    queue.extend(first);
                    return Err(error);
                }
                Err(error) => {
                    tracing::error!(%error, "Postgres refuses to record a mint's outcome")
                }
                Ok(_) => {}
            }
            self.0.lock().pop_front();
        }
        Ok(())
    }
}
