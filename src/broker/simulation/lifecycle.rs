//! Starts a replica's process, freezes it, kills it and starts the next.

use std::sync::{Arc, LazyLock};

use clap::Parser;
use parking_lot::Mutex;
use rand::SeedableRng;
use rand::rngs::StdRng;
use tokio::time::{Instant, sleep};

use super::faults::{AFTERMATH, Kind, Part};
use super::network::network;
use super::process::{Pid, Process, Scheduler, State};
use super::upstream::SimulatedUpstream;
use super::world::{FIRST_PAUSE, UPSTREAM_TIMEOUT, World};
use crate::audit::{Event, EventSink};
use crate::broker::runtime::Runtime;
use crate::broker::store::memory::{MemoryCache, MemoryDatabase};
use crate::broker::{Broker, Seams};
use crate::clock::Clock;
use crate::config::Flags;
use crate::metrics::Metrics;

static FLAGS: LazyLock<Flags> = LazyLock::new(|| {
    let pauses = format!("--rejection-pauses={}s,never", FIRST_PAUSE.as_secs());
    let timeout = format!("--upstream-timeout={}s", UPSTREAM_TIMEOUT.as_secs());
    Flags::parse_from(["serve", &pauses, &timeout, "--admin-rate=300"])
});
static METRICS: LazyLock<Arc<Metrics>> = LazyLock::new(|| Arc::new(Metrics::new()));

struct NoAudit;

impl EventSink for NoAudit {
    fn record(&self, _: Event) {}
}

pub fn start(world: &Arc<World>, pid: Pid, clock: Clock) -> Arc<Process> {
    let state = Mutex::new(State::Running);
    let scheduler = Arc::new(Scheduler { pid, state });
    let spawn = {
        let (scheduler, world) = (scheduler.clone(), world.clone());
        Arc::new(move |task| {
            let (scheduler, world) = (scheduler.clone(), world.clone());
            tokio::spawn(async move { scheduler.run(task, || strike(&world, &scheduler)).await });
        })
    };
    let network = |store| network(world.clone(), pid, store);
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
    let process = Arc::new(Process {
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

/// Called at each await of a mint or a revocation.
fn strike(world: &Arc<World>, process: &Scheduler) {
    let odds = world.faults.lock().strike_odds;
    if odds > 0 && world.one_in(odds) {
        interrupt(world, process);
    }
}

/// Freezes a process, or kills it and starts another in its place.
pub fn interrupt(world: &Arc<World>, process: &Scheduler) {
    let pid = process.pid;
    if !process.is_running() {
        return;
    }
    if world.one_in(3) {
        world.tell(format!("{pid} crashes"));
        world.record(Part::Process(pid), Kind::Down, None, AFTERMATH);
        *process.state.lock() = State::Dead;
        let world = world.clone();
        tokio::spawn(async move {
            sleep(world.millis(100..4000)).await;
            let clock = world.replicas.lock()[pid.replica].clock.clone();
            let next = start(
                &world,
                Pid {
                    run: pid.run + 1,
                    ..pid
                },
                clock,
            );
            world.tell(format!("{} starts", next.pid));
            world.replicas.lock()[pid.replica] = next;
        });
    } else {
        let length = world.millis(100..world.pick(&[2000, 8000, 8000, 25_000]));
        world.tell(format!("{pid} freezes for {length:?}"));
        world.record(Part::Process(pid), Kind::Hung, None, length);
        *process.state.lock() = State::FrozenUntil(Instant::now() + length);
    }
}
