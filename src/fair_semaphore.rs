//! Shares something scarce among parties, so that one who asks for much delays only itself.

use std::hash::Hash;
use std::sync::{Arc, Weak};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

pub(crate) struct FairSemaphore<Party> {
    all: Arc<Semaphore>,
    each: usize,
    /// A share lasts only while someone holds or awaits it.
    shares: Mutex<HashMap<Party, Weak<Semaphore>>>,
}

/// Ends when dropped. Acquiring fails only on a closed semaphore, and these never close.
pub(crate) type Permit = [Option<OwnedSemaphorePermit>; 2];

impl<Party: Eq + Hash> FairSemaphore<Party> {
    pub fn new(each: usize, in_all: usize) -> Self {
        Self {
            all: Arc::new(Semaphore::new(in_all)),
            each,
            shares: Mutex::default(),
        }
    }

    /// A party queues for its own share first, so it never has more than that in the common queue.
    pub async fn acquire(&self, party: Party) -> Permit {
        let own = self.share_of(party).acquire_owned().await.ok();
        [own, self.all.clone().acquire_owned().await.ok()]
    }

    fn share_of(&self, party: Party) -> Arc<Semaphore> {
        let mut shares = self.shares.lock();
        if let Some(share) = shares.get(&party).and_then(Weak::upgrade) {
            return share;
        }
        shares.retain(|_, share| share.strong_count() > 0);
        let share = Arc::new(Semaphore::new(self.each));
        shares.insert(party, Arc::downgrade(&share));
        share
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use futures_util::poll;

    use super::*;

    #[tokio::test]
    async fn a_newcomer_goes_before_the_backlog_of_another() {
        let semaphore = FairSemaphore::new(1, 1);
        let first = semaphore.acquire("greedy").await;
        let (mut backlog, mut newcomer) = (
            pin!(semaphore.acquire("greedy")),
            pin!(semaphore.acquire("other")),
        );
        assert!(poll!(&mut backlog).is_pending() && poll!(&mut newcomer).is_pending());

        drop(first);

        assert!(poll!(&mut backlog).is_pending());
        assert!(poll!(&mut newcomer).is_ready());
        assert!(poll!(&mut backlog).is_ready());
    }
}
