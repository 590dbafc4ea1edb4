//! The right to mint, held by one replica at a time.
//!
//! It is taken in both stores, and one that is down is skipped, so it holds through either
//! outage. The holder extends it for as long as SEI takes. If the holder dies or freezes, it runs
//! out within seconds, and its [`Fence`] keeps a late outcome from replacing a newer one.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

use super::Stop;
use crate::broker::policy::Fence;
use crate::broker::runtime::Runtime;
use crate::broker::store::{Claim, ClaimAnswer, LeaseStore, Subject};

pub(super) const TERM: Duration = Duration::from_secs(3);
const KEEP_ALIVE: Duration = Duration::from_millis(750);
/// Each store may turn one fence down. More refusals than that mean a race, which we have lost.
const PROPOSALS: usize = 3;

#[derive(Clone)]
pub(in crate::broker) struct Leases {
    pub cache: Arc<dyn LeaseStore>,
    pub database: Arc<dyn LeaseStore>,
    pub runtime: Runtime,
}

pub(super) struct Lease<'a> {
    leases: &'a Leases,
    claim: Claim<'a>,
    claimed_at: Instant,
    /// Once this has passed, the lease is lost for good.
    valid_until: Mutex<Instant>,
}

impl Leases {
    /// The lease's fence is above `known`, and above all that either store has seen.
    pub(super) async fn acquire<'a>(
        &'a self,
        subject: Subject<'a>,
        mut known: Fence,
    ) -> Result<Lease<'a>, Stop> {
        let mut claim = Claim {
            subject,
            owner: self.runtime.id(),
            fence: known,
            term: TERM,
        };
        let mut denied = Stop::Contended;
        for proposal in 1..=PROPOSALS {
            claim.fence = known.next(self.runtime.now());
            let asked = Instant::now();
            let answer = match self.cache.claim(&claim).await {
                Some(ClaimAnswer::Busy) => return Err(Stop::BeingMinted),
                Some(ClaimAnswer::Granted) | None => self.database.claim(&claim).await,
                refusal => refusal,
            };
            match answer {
                // It may have run out while we waited for the answer.
                Some(ClaimAnswer::Granted) | None
                    if asked.elapsed() > TERM && proposal < PROPOSALS =>
                {
                    known = claim.fence
                }
                Some(ClaimAnswer::Granted) | None => {
                    return Ok(Lease {
                        leases: self,
                        claim,
                        claimed_at: asked,
                        valid_until: Mutex::new(Instant::now() + TERM),
                    });
                }
                Some(ClaimAnswer::Superseded(highest)) => known = highest,
                Some(ClaimAnswer::Busy) => break,
                Some(ClaimAnswer::Outdated) => {
                    denied = Stop::Outdated;
                    break;
                }
            }
        }
        self.cache.release(&claim).await;
        Err(denied)
    }
}

impl Lease<'_> {
    pub fn fence(&self) -> Fence {
        self.claim.fence
    }

    /// Fails after a freeze, when another replica may have taken over.
    pub fn ensure_held(&self) -> Result<(), Stop> {
        match Instant::now() < *self.valid_until.lock() {
            true => Ok(()),
            false => Err(Stop::Contended),
        }
    }

    /// Keeps the lease until `work` ends, then releases it.
    pub async fn keep_during<T>(&self, work: impl Future<Output = T>) -> T {
        let Leases {
            cache, database, ..
        } = self.leases;
        // One loop for each store, so that a slow one does not delay the other's extension.
        let outcome = tokio::select! {
            biased;
            outcome = work => outcome,
            never = self.keep_alive(&**cache) => never,
            never = self.keep_alive(&**database) => never,
        };
        database.release(&self.claim).await;
        cache.release(&self.claim).await;
        outcome
    }

    async fn keep_alive<Never>(&self, store: &dyn LeaseStore) -> Never {
        let mut asked = self.claimed_at;
        loop {
            sleep_until(asked + KEEP_ALIVE).await;
            asked = Instant::now();
            let answer = store.claim(&self.claim).await;
            let (mut until, now) = (self.valid_until.lock(), Instant::now());
            match answer {
                // A store that is down is skipped, as it was when the lease was taken.
                Some(ClaimAnswer::Granted) | None if now < *until => {
                    *until = (*until).max(asked + TERM)
                }
                _ => *until = (*until).min(now),
            }
        }
    }
}
