//! Keeps trials of wrong passwords from locking a service account.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::backlog::Backlog;
use crate::broker::error::AdminError;
use crate::broker::runtime::Runtime;
use crate::broker::store::{self, Admission, TrialLimit, TrialLog};
use crate::id::TrialId;

const MAX_REFUSALS: u32 = 3;
pub(in crate::broker) const TRIAL_WINDOW: Duration = Duration::from_secs(15 * 60);
/// The wait between looks doubles, so that a long queue does not take up the connection pool.
const FIRST_POLL: Duration = Duration::from_millis(25);
const LONGEST_POLL: Duration = Duration::from_secs(1);
const LONGEST_QUEUE: Duration = Duration::from_secs(60);

pub(in crate::broker) struct Trials {
    log: Arc<dyn TrialLog>,
    /// Until it is written, a trial stays counted, which errs on the safe side.
    backlog: Backlog<(TrialId, bool)>,
    upstream_timeout: Duration,
    runtime: Runtime,
}

impl Trials {
    pub fn new(log: Arc<dyn TrialLog>, upstream_timeout: Duration, runtime: Runtime) -> Self {
        Self {
            log,
            backlog: Backlog::default(),
            upstream_timeout,
            runtime,
        }
    }

    /// Waits while trials that are still under way could use up the limit.
    pub async fn admit(&self, account: &[u8]) -> Result<TrialId, AdminError> {
        let limit = TrialLimit {
            refusals: MAX_REFUSALS,
            window: TRIAL_WINDOW,
            abandoned_after: LONGEST_QUEUE + self.upstream_timeout,
        };
        let (id, deadline) = (self.runtime.id(), Instant::now() + LONGEST_QUEUE);
        let mut poll = FIRST_POLL;
        loop {
            match self.log.admit(id, account, limit).await? {
                Admission::Admitted => return Ok(id),
                Admission::Exhausted(wait) => return Err(AdminError::TooManyRefusals(wait)),
                Admission::Queued if Instant::now() > deadline => {
                    return Err(AdminError::TooManyActions(self.upstream_timeout));
                }
                Admission::Queued => {}
            }
            sleep(poll - poll * u32::from(self.runtime.jitter().0) / 512).await;
            poll = LONGEST_POLL.min(poll * 2);
        }
    }

    pub async fn conclude(&self, id: TrialId, refused: bool) {
        if self.log.conclude(id, refused).await.is_err() {
            self.backlog.push((id, refused));
        }
    }

    pub async fn flush(&self) -> store::Result<()> {
        let conclude = |(id, refused)| self.log.conclude(id, refused);
        self.backlog.flush(conclude).await
    }
}
