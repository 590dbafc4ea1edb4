//! Limits the tries of credentials that nothing vouches for, whether an admin or a read makes them.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::backlog::Backlog;
use super::request::Answer;
use crate::broker::runtime::Runtime;
use crate::broker::store::{self, Admission, Catalog, TrialAccount, TrialLimit, TrialLog};
use crate::id::TrialId;
use crate::registry::{self, App};
use crate::sei::{Credentials, FailureKind};

const MAX_REFUSALS: u32 = 3;
pub(in crate::broker) const TRIAL_WINDOW: Duration = Duration::from_secs(15 * 60);
/// The wait between looks doubles, so that a long queue does not take up the connection pool.
const FIRST_POLL: Duration = Duration::from_millis(25);
const LONGEST_POLL: Duration = Duration::from_secs(1);
/// How long an admin's trial waits to be admitted.
pub(in crate::broker) const TRIAL_PATIENCE: Duration = Duration::from_secs(60);

pub(in crate::broker) struct Trials {
    log: Arc<dyn TrialLog>,
    catalog: Arc<dyn Catalog>,
    /// Until it is written, a trial stays counted, which errs on the safe side.
    backlog: Backlog<(TrialId, bool)>,
    upstream_timeout: Duration,
    runtime: Runtime,
}

pub(in crate::broker) enum Denied {
    /// SEI has refused too many, and the limit is used up for this long.
    Exhausted(Duration),
    /// Too many have been under way for too long.
    Crowded,
    Store(registry::Error),
}

impl Trials {
    pub fn new(
        log: Arc<dyn TrialLog>,
        catalog: Arc<dyn Catalog>,
        upstream_timeout: Duration,
        runtime: Runtime,
    ) -> Self {
        Self {
            log,
            catalog,
            backlog: Backlog::default(),
            upstream_timeout,
            runtime,
        }
    }

    /// Waits while trials that are still under way could use up the limit.
    pub async fn admit(
        &self,
        app: &App,
        credentials: &Credentials,
        deadline: Instant,
    ) -> Result<TrialId, Denied> {
        let key = self.catalog.data_key(app.tenant_id);
        let account = TrialAccount::new(
            app,
            credentials,
            &*key.map_err(|error| Denied::Store(error.into()))?,
        );
        let limit = TrialLimit {
            refusals: MAX_REFUSALS,
            window: TRIAL_WINDOW,
            abandoned_after: TRIAL_PATIENCE + self.upstream_timeout,
        };
        let (id, mut poll) = (self.runtime.id(), FIRST_POLL);
        loop {
            match self.log.admit(id, &account, limit).await {
                Ok(Admission::Admitted) => return Ok(id),
                Ok(Admission::Exhausted(wait)) => return Err(Denied::Exhausted(wait)),
                Ok(Admission::Queued) if Instant::now() > deadline => return Err(Denied::Crowded),
                Ok(Admission::Queued) => {}
                Err(error) => {
                    // It may have been counted, and only the answer lost.
                    self.backlog.push((id, false));
                    return Err(Denied::Store(error.into()));
                }
            }
            sleep(poll - poll * u32::from(self.runtime.jitter().0) / 512).await;
            poll = LONGEST_POLL.min(poll * 2);
        }
    }

    /// A trial goes on counting only if SEI refused it. It has no answer if it was not sent.
    pub async fn conclude(&self, id: TrialId, answer: Option<&Answer>) {
        let refused =
            matches!(answer, Some(Err(failure)) if failure.kind() == FailureKind::Rejected);
        if self.log.conclude(id, refused).await.is_err() {
            self.backlog.push((id, refused));
        }
    }

    pub async fn flush(&self) -> store::Result<()> {
        let conclude = |(id, refused)| self.log.conclude(id, refused);
        self.backlog.flush(conclude).await
    }
}
