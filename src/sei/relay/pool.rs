//! Connections between requests.
//!
//! hyper-util's pool cannot say whether a connection was reused, opens spare ones that no request
//! owns, and has no limit across pools.

use std::collections::hash_map::Entry;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use http::uri::{Authority, Scheme};
use parking_lot::Mutex;
use tokio::runtime::{self, Handle};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep};

use super::Lane;
use super::connection::Connection;
use crate::sei::network::IDLE_CONNECTION_LIFE;

/// Calls come in bursts. With fewer, each would cost handshakes, which hold up the worker's other callers.
const MAX_IDLE_PER_KEY: usize = 512;
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

/// A connection is driven by the runtime that made it. Kept to that one, no call has to wake
/// another worker, or wait for a busy one.
pub(super) type Key = (runtime::Id, Lane, Scheme, Authority);

pub(super) struct Pool {
    /// Oldest first. Each list has a task that sweeps it, and removes it once it is empty.
    idle: Mutex<HashMap<Key, Vec<Idle>>>,
    /// Shared by all pools.
    room: Arc<Semaphore>,
}

struct Idle {
    connection: Connection,
    since: Instant,
    _room: OwnedSemaphorePermit,
}

impl Pool {
    pub fn new(room: Arc<Semaphore>) -> Self {
        Self {
            idle: Mutex::default(),
            room,
        }
    }

    /// The one that was used last, which is the least likely to have been closed.
    pub fn take(&self, key: &Key) -> Option<Connection> {
        let mut idle = self.idle.lock();
        let list = idle.get_mut(key)?;
        let at = list.iter().rposition(|idle| idle.connection.is_ready())?;
        Some(list.remove(at).connection)
    }

    /// Keeps a connection if there is room. It may still be sending its last request.
    pub fn put(self: &Arc<Self>, key: Key, connection: Connection) {
        if connection.is_closed() {
            return;
        }
        let (Ok(runtime), Ok(room)) =
            (Handle::try_current(), self.room.clone().try_acquire_owned())
        else {
            return;
        };
        let mut idle = self.idle.lock();
        let list = match idle.entry(key) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                runtime.spawn(self.clone().sweep(entry.key().clone()));
                entry.insert(Vec::new())
            }
        };
        if list.len() == MAX_IDLE_PER_KEY {
            list.remove(0);
        }
        list.push(Idle {
            connection,
            since: Instant::now(),
            _room: room,
        });
    }

    async fn sweep(self: Arc<Self>, key: Key) {
        loop {
            sleep(SWEEP_INTERVAL).await;
            let mut idle = self.idle.lock();
            let list = idle.entry(key.clone()).or_default();
            list.retain(|idle| match idle.connection.is_ready() {
                true => idle.since.elapsed() < IDLE_CONNECTION_LIFE,
                // Closed, or still sending a body that has had its answer.
                false => idle.since.elapsed() < SWEEP_INTERVAL,
            });
            if list.is_empty() {
                idle.remove(&key);
                return;
            }
        }
    }
}
