//! Both stores in memory, for the simulation. The contract test holds them to the real ones.

mod apps;
mod cache;
mod database;
mod leases;
mod revocations;
mod trials;

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::sleep;

pub(in crate::broker) use self::apps::{TENANT, draft_app, label};
pub(in crate::broker) use self::cache::{CacheState, MemoryCache};
pub(in crate::broker) use self::database::{DatabaseState, MemoryDatabase};
use super::StoredHistory;
use crate::broker::policy::PasswordHistory;

/// What becomes of one request.
#[derive(Clone, Copy, Default)]
pub(in crate::broker) struct Delivery {
    /// When it takes effect, if ever.
    pub arrives_after: Option<Duration>,
    /// How long the client waits in all.
    pub takes: Duration,
    pub is_answered: bool,
}

/// Decides each [`Delivery`], given the name of the request.
pub(in crate::broker) type Network = Box<dyn Fn(&'static str) -> Delivery + Send + Sync>;

/// A safeguard that a store can be made to leave out, to show that the simulation would notice.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::broker) enum Flaw {
    LastWriteWins,
    RefreshTokensNeverRunOut,
    ForgetsRefusals,
}

struct Connection<State> {
    state: Arc<Mutex<State>>,
    network: Network,
}

impl<State: Send + 'static> Connection<State> {
    async fn call<T: Send>(
        &self,
        name: &'static str,
        request: impl FnOnce(&mut State) -> T + Send + 'static,
    ) -> Option<T> {
        let delivery = (self.network)(name);
        let (mut answer, mut waited) = (None, Duration::ZERO);
        match delivery.arrives_after {
            // It is still on its way when the client gives up.
            Some(delay) if delay > delivery.takes => {
                let state = self.state.clone();
                tokio::spawn(async move {
                    sleep(delay).await;
                    request(&mut state.lock());
                });
            }
            Some(delay) => {
                wait(delay).await;
                (answer, waited) = (Some(request(&mut self.state.lock())), delay);
            }
            None => {}
        }
        let answer = answer.filter(|_| delivery.is_answered);
        wait(delivery.takes - waited).await;
        answer
    }
}

async fn wait(time: Duration) {
    if !time.is_zero() {
        sleep(time).await;
    }
}

/// A history, and a version that changes with it.
#[derive(Clone, Default)]
struct Versioned(PasswordHistory, Option<Vec<u8>>);

impl Versioned {
    fn read(&self) -> StoredHistory {
        let Self(history, version) = self.clone();
        StoredHistory { history, version }
    }

    fn replace(&mut self, old: Option<Vec<u8>>, new: PasswordHistory, flaw: Option<Flaw>) -> bool {
        let is_current = self.1 == old;
        if is_current && !(flaw == Some(Flaw::ForgetsRefusals) && new.is_troubled()) {
            *self = Self(new, Some(uuid::Uuid::new_v4().into()));
        }
        is_current
    }
}
