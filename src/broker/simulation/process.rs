//! One run of one replica. All of its work goes through here, so it can freeze or die at any await.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, LazyLock};
use std::task::{Poll, ready};
use std::time::Duration;

use clap::Parser;
use parking_lot::Mutex;
use rand::SeedableRng;
use rand::rngs::StdRng;
use tokio::time::{Instant, sleep, sleep_until};

use super::faults::{self, Part};
use super::upstream::SimulatedUpstream;
use super::world::{FIRST_PAUSE, UPSTREAM_TIMEOUT, World};
use crate::audit::{Event, EventSink};
use crate::broker::runtime::Runtime;
use crate::broker::store::Catalog;
use crate::broker::store::memory::{MemoryCache, MemoryDatabase};
use crate::broker::{Broker, Seams};
use crate::clock::Clock;
use crate::config::Flags;
use crate::metrics::Metrics;

const OFTEN: Duration = Duration::from_millis(250);

static FLAGS: LazyLock<Flags> = LazyLock::new(|| {
    let pauses = format!("--rejection-pauses={}s,never", FIRST_PAUSE.as_secs());
    let timeout = format!("--upstream-timeout={}s", UPSTREAM_TIMEOUT.as_secs());
    Flags::parse_from(["serve", &pauses, &timeout, "--admin-rate=300"])
});
static METRICS: LazyLock<Arc<Metrics>> = LazyLock::new(|| Arc::new(Metrics::new()));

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

struct NoAudit;

impl EventSink for NoAudit {
    fn record(&self, _: Event) {}
}

impl Process {
    pub fn start(world: &Arc<World>, pid: Pid, clock: Clock) -> Arc<Self> {
        let state = Mutex::new(State::Running);
        let scheduler = Arc::new(Scheduler { pid, state });
        let spawn = {
            let (scheduler, world) = (scheduler.clone(), world.clone());
            Arc::new(move |task| {
                let (scheduler, world) = (scheduler.clone(), world.clone());
                tokio::spawn(async move {
                    scheduler
                        .run(task, || faults::strike(&world, &scheduler))
                        .await
                });
            })
        };
        let network = |store| faults::network(world.clone(), pid, store);
        let database = Arc::new(MemoryDatabase::connect(
            world.database.clone(),
            network(Part::Database),
        ));
        let random = StdRng::seed_from_u64(world.below(usize::MAX) as u64);
        let seams = Seams {
            database: database.clone(),
            cache: Arc::new(MemoryCache::connect(
                world.cache.clone(),
                network(Part::Cache),
            )),
            upstream: Arc::new(SimulatedUpstream {
                world: world.clone(),
                pid,
            }),
            audit: Arc::new(NoAudit),
            metrics: METRICS.clone(),
            runtime: Runtime::new(clock.clone(), random, spawn),
        };
        let process = Arc::new(Self {
            pid,
            broker: Broker::new(seams, &FLAGS),
            catalog: database,
            clock,
            scheduler,
        });
        let (background, phase) = (process.clone(), world.millis(0..250));
        tokio::spawn(async move { background.run(background.repeat_rounds(phase)).await });
        process
    }

    /// `None` if the process dies first.
    pub async fn run<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        self.scheduler.run(work, || {}).await
    }

    /// The server's background work.
    async fn repeat_rounds(&self, phase: Duration) {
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
    async fn run<T>(&self, work: impl Future<Output = T>, at_each_await: impl Fn()) -> Option<T> {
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
