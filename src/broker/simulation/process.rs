//! One run of one replica. All of its work goes through here, so it can freeze or die at any await.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until};

use crate::broker::Broker;
use crate::broker::store::Catalog;
use crate::clock::Clock;

const OFTEN: Duration = Duration::from_millis(250);

/// A replica's letter, and how often it had been started before.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pid {
    pub replica: usize,
    pub run: usize,
}

pub struct Process {
    pub pid: Pid,
    pub broker: Broker,
    pub catalog: Arc<dyn Catalog>,
    pub clock: Clock,
    pub scheduler: Arc<Scheduler>,
}

pub struct Scheduler {
    pub pid: Pid,
    pub state: Mutex<State>,
}

#[derive(Clone, Copy)]
pub enum State {
    Running,
    FrozenUntil(Instant),
    Dead,
}

impl Process {
    /// `None` if the process dies first.
    pub async fn run<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        self.scheduler.run(work, || {}).await
    }

    /// The server's background work.
    pub async fn repeat_rounds(&self, phase: Duration) {
        let broker = &self.broker;
        sleep(phase).await;
        let with_the_cache = async {
            loop {
                broker.renew_due();
                broker.follow_redis().await;
                sleep(OFTEN).await;
            }
        };
        let with_the_database = async {
            loop {
                self.catalog.catch_up().await;
                let _ = broker.flush_backlog().await;
                sleep(OFTEN).await;
            }
        };
        let with_the_upstream = async {
            loop {
                let _ = broker.retry_revocations().await;
                sleep(4 * OFTEN).await;
            }
        };
        tokio::join!(biased; with_the_cache, with_the_database, with_the_upstream);
    }
}

impl Scheduler {
    /// Timers run on during a freeze, as they do under SIGSTOP.
    pub async fn run<T>(
        &self,
        work: impl Future<Output = T>,
        at_each_await: impl Fn(),
    ) -> Option<T> {
        let (mut work, mut thaw) = (pin!(work), pin!(sleep(Duration::ZERO)));
        poll_fn(|context| {
            at_each_await();
            let state = *self.state.lock();
            match state {
                State::Dead => return Poll::Ready(None),
                State::FrozenUntil(end) if Instant::now() < end => {
                    thaw.set(sleep_until(end));
                    ready!(thaw.as_mut().poll(context));
                }
                _ => {}
            }
            work.as_mut().poll(context).map(Some)
        })
        .await
    }

    pub fn is_running(&self) -> bool {
        match *self.state.lock() {
            State::Running => true,
            State::FrozenUntil(end) => end <= Instant::now(),
            State::Dead => false,
        }
    }
}

impl std::fmt::Display for Pid {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}{}", char::from(b'A' + self.replica as u8), self.run)
    }
}
