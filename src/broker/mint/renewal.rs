//! When to renew which token. A token joins the queue by being read, so an app that nobody reads
//! costs nothing, and no tick ever scans all apps.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::flight::Urgency;
use super::{Minter, Stop, lease};
use crate::broker::error::Error;
use crate::broker::store::CacheKey;
use crate::broker::token::{Need, Token};
use crate::clock::Moment;
use crate::id::MintId;
use crate::registry::App;

/// Keeps a renewal that fails at once from spinning.
const LEAST_RETRY: Duration = Duration::from_millis(100);
/// An admin can end a wait early by way of another app, so no wait is taken at its word.
const LONGEST_RETRY: Duration = Duration::from_secs(30);

pub(in crate::broker) struct RenewalQueue {
    minter: Arc<Minter>,
    queue: Mutex<BinaryHeap<Reverse<Renewal>>>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Renewal {
    due: i64,
    key: CacheKey,
    token: MintId,
    /// How long to leave the work to another replica that is found at it.
    patience: Duration,
}

impl RenewalQueue {
    pub fn new(minter: Arc<Minter>) -> Self {
        Self {
            minter,
            queue: Mutex::default(),
        }
    }

    pub fn schedule(&self, app: &App, token: &Token) {
        self.queue.lock().push(Reverse(Renewal {
            due: token.renewal_time().tick(),
            key: CacheKey::of(app),
            token: token.data.id,
            patience: lease::TERM,
        }));
    }

    /// Starts minting the successors that are due.
    pub fn renew_due(self: &Arc<Self>) {
        let Minter {
            cache,
            catalog,
            runtime,
            ..
        } = &*self.minter;
        while let Some(renewal) = self.pop_due(runtime.now()) {
            if let Some(app) = catalog.current(renewal.key)
                && let Some(token) = cache.token(&app)
                && token.data.id == renewal.token
                && token.expires_in(runtime.now()).is_some()
            {
                runtime.detach(self.clone().renew(renewal, app, token));
            }
        }
    }

    async fn renew(self: Arc<Self>, mut renewal: Renewal, app: Arc<App>, token: Arc<Token>) {
        let need = Need::OtherThan(renewal.token);
        let outcome = self
            .minter
            .join_flight(&app, need, Urgency::Background)
            .await;
        let now = self.minter.runtime.now();
        let wait = match outcome {
            // Only in case that replica dies, so ever more rarely, and in time to take over.
            Err(Stop::BeingMinted) => {
                let wait = renewal.patience.min(token.remaining(now) / 3);
                renewal.patience = wait * 2;
                wait
            }
            Err(Stop::Failed(Error::Upstream { retry_after, .. })) => {
                retry_after.unwrap_or(Duration::MAX).min(LONGEST_RETRY)
            }
            // The data key may yet come from Vault.
            Err(Stop::Failed(Error::Seal(_))) => LEAST_RETRY,
            _ => return,
        };
        renewal.due = now.plus(wait.max(LEAST_RETRY)).tick();
        self.queue.lock().push(Reverse(renewal));
    }

    fn pop_due(&self, now: Moment) -> Option<Renewal> {
        let mut queue = self.queue.lock();
        queue.peek().filter(|next| next.0.due <= now.tick())?;
        queue.pop().map(|Reverse(renewal)| renewal)
    }
}
