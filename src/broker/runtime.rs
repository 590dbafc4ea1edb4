//! Time, randomness and tasks. They are passed in, so that a simulation can decide all three.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tokio_util::task::TaskTracker;
use uuid::Uuid;

use super::policy::{Fence, Jitter, Stamp};
use crate::clock::{Clock, Moment};

type Spawn = dyn Fn(BoxFuture<'static, ()>) + Send + Sync;

/// Clones share one clock, one sequence of numbers and one set of tasks.
#[derive(Clone)]
pub(super) struct Runtime {
    clock: Clock,
    random: Arc<Mutex<StdRng>>,
    spawn: Arc<Spawn>,
    tasks: TaskTracker,
}

impl Runtime {
    pub fn new(clock: Clock, random: StdRng, spawn: Arc<Spawn>) -> Self {
        Self {
            clock,
            random: Arc::new(Mutex::new(random)),
            spawn,
            tasks: TaskTracker::new(),
        }
    }

    /// Tasks go to the calling thread's Tokio runtime, which outlasts the HTTP workers' own.
    pub fn current(clock: Clock) -> Self {
        let handle = Handle::current();
        let spawn = Arc::new(move |task| drop(handle.spawn(task)));
        Self::new(clock, StdRng::from_rng(&mut rand::rng()), spawn)
    }

    pub fn now(&self) -> Moment {
        self.clock.now()
    }

    pub fn id<Id: From<Uuid>>(&self) -> Id {
        let bytes = self.random.lock().random();
        uuid::Builder::from_random_bytes(bytes).into_uuid().into()
    }

    pub fn stamp(&self, fence: Fence) -> Stamp {
        Stamp {
            fence,
            id: self.id(),
            at: self.now().utc(),
        }
    }

    pub fn jitter(&self) -> Jitter {
        Jitter(self.random.lock().random())
    }

    /// Runs work that must outlive the request that began it.
    pub fn detach<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> oneshot::Receiver<T> {
        let (sender, result) = oneshot::channel();
        let task = async move { drop(sender.send(work.await)) };
        (self.spawn)(Box::pin(self.tasks.track_future(task)));
        result
    }

    /// Waits for the detached work.
    pub async fn finish(&self) {
        self.tasks.close();
        self.tasks.wait().await;
    }
}
