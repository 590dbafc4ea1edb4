//! What goes wrong, and the record of it by which the oracle knows where a promise ends.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::process::{Pid, Process, Scheduler, State};
use super::world::World;
use crate::broker::store::memory::{Delivery, Network};

/// How long a store's fault still tells after its end: a late write, a reconnection, a lease.
const AFTERMATH: Duration = Duration::from_secs(4);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Part {
    Cache,
    Database,
    Upstream,
    Process(Pid),
    Clocks,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// Refuses at once.
    Down,
    /// Answers nothing, and acts on some requests after the client has given up.
    Hung,
    /// Loses some requests, and some answers.
    Lossy,
    Slow,
}

struct Fault {
    part: Part,
    kind: Kind,
    /// The one replica that meets it, if not all do.
    replica: Option<usize>,
    from: Duration,
    until: Duration,
}

#[derive(Default)]
pub struct Faults {
    all: Vec<Fault>,
    /// One await in so many of a mint or a revocation meets a freeze or a crash. Zero is never.
    pub strike_odds: usize,
    pub may_overlap: bool,
    /// The sum of all jumps of wall clocks.
    pub skew: Duration,
}

impl Faults {
    pub fn disturbed(&self, part: Part, time: RangeInclusive<Duration>) -> bool {
        self.during(time).any(|disturbed| disturbed == part)
    }

    pub fn during(&self, time: RangeInclusive<Duration>) -> impl Iterator<Item = Part> {
        let end = |fault: &Fault| match fault.part {
            Part::Cache | Part::Database => fault.until + AFTERMATH,
            _ => fault.until,
        };
        let overlaps =
            move |fault: &&Fault| fault.from <= *time.end() && end(fault) >= *time.start();
        self.all.iter().filter(overlaps).map(|fault| fault.part)
    }

    /// Whether both stores have been out at once. Only promise 2 holds after that.
    pub fn have_overlapped(&self) -> bool {
        let mut of_cache = self.all.iter().filter(|fault| fault.part == Part::Cache);
        of_cache.any(|fault| self.disturbed(Part::Database, fault.from..=fault.until + AFTERMATH))
    }

    pub fn has_died(&self, pid: Pid) -> bool {
        self.all
            .iter()
            .any(|fault| (fault.part, fault.kind) == (Part::Process(pid), Kind::Down))
    }

    /// Whether a process froze or died between `since` and the time when both stores could have
    /// heard what it learnt `at`.
    pub fn silenced(&self, pid: Pid, since: Duration, at: Duration) -> bool {
        let mut told = at + Duration::from_secs(1);
        for fault in self
            .all
            .iter()
            .filter(|fault| matches!(fault.part, Part::Cache | Part::Database))
        {
            if fault.from <= told {
                told = told.max(fault.until + AFTERMATH);
            }
        }
        self.disturbed(Part::Process(pid), since..=told)
    }

    /// The whole length of this process's freezes that ended after `since`, or ran on into one.
    pub fn time_frozen(&self, pid: Pid, mut since: Duration) -> Duration {
        let mut frozen = Duration::ZERO;
        for fault in self.all.iter().rev() {
            if fault.part == Part::Process(pid) && fault.until + Duration::from_millis(10) > since {
                (frozen, since) = (frozen + fault.until - fault.from, since.min(fault.from));
            }
        }
        frozen
    }

    /// The fault that a request meets now, and how long it has lasted.
    pub fn met_by(&self, pid: Pid, part: Part, now: Duration) -> Option<(Kind, Duration)> {
        let is_met = |fault: &&Fault| {
            fault.part == part
                && now < fault.until
                && fault.replica.is_none_or(|one| one == pid.replica)
        };
        self.all
            .iter()
            .rev()
            .find(is_met)
            .map(|fault| (fault.kind, now - fault.from))
    }

    pub fn last_end(&self) -> Duration {
        let ending = self.all.iter().filter(|fault| fault.until != Duration::MAX);
        ending
            .map(|fault| fault.until + AFTERMATH)
            .max()
            .unwrap_or_default()
    }
}

fn record(world: &World, part: Part, kind: Kind, replica: Option<usize>, length: Duration) {
    let (from, until) = (world.now(), world.now().saturating_add(length));
    world.faults.lock().all.push(Fault {
        part,
        kind,
        replica,
        from,
        until,
    });
}

/// The way from one process to one store.
pub fn network(world: Arc<World>, pid: Pid, store: Part) -> Network {
    let patience = Duration::from_millis(if store == Part::Cache { 250 } else { 2000 });
    Box::new(move |request| {
        let fault = world.faults.lock().met_by(pid, store, world.now());
        let answered = |takes: Duration| Delivery {
            arrives_after: Some(takes / 2),
            takes,
            is_answered: true,
        };
        let unanswered = |arrives_after, takes| Delivery {
            arrives_after,
            takes,
            is_answered: false,
        };
        let delivery = match fault {
            // By now the copy of the registry has noticed, and nothing waits for the database.
            Some((Kind::Hung, lasted)) if store == Part::Database && lasted > patience => {
                unanswered(None, Duration::ZERO)
            }
            Some((Kind::Down, _)) => unanswered(None, Duration::ZERO),
            Some((Kind::Hung, _)) => {
                unanswered(world.one_in(2).then(|| world.millis(0..3000)), patience)
            }
            Some((Kind::Lossy, _)) if world.one_in(4) => unanswered(
                world.one_in(2).then_some(Duration::ZERO),
                world.millis(0..20),
            ),
            Some((Kind::Slow, _)) => answered(world.millis(0..patience.as_millis() as u64 / 4)),
            // Polls are most of the traffic, and a timer each would double the simulation's cost.
            _ if request == "poll" => answered(Duration::ZERO),
            _ => answered(world.millis(0..6)),
        };
        if !delivery.is_answered && request != "poll" {
            let effect = delivery.arrives_after.map_or("no effect".into(), |delay| {
                format!("effect after {delay:?}")
            });
            world.tell(format!(
                "{pid} gets no answer from the {store:?} to `{request}`: {effect}"
            ));
        }
        delivery
    })
}

/// Called at each await of a mint or a revocation.
pub fn strike(world: &Arc<World>, process: &Scheduler) {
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
        record(world, Part::Process(pid), Kind::Down, None, AFTERMATH);
        *process.state.lock() = State::Dead;
        let world = world.clone();
        tokio::spawn(async move {
            sleep(world.millis(100..4000)).await;
            let clock = world.replicas.lock()[pid.replica].clock.clone();
            let next = Process::start(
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
        record(world, Part::Process(pid), Kind::Hung, None, length);
        *process.state.lock() = State::FrozenUntil(Instant::now() + length);
    }
}

/// Brings about faults of these parts, until `end`.
pub async fn cause(world: &Arc<World>, parts: &[Part], end: Duration) {
    while world.now() < end && !parts.is_empty() {
        let (part, process) = (world.pick(parts), world.any_replica());
        let other_store = if part == Part::Cache {
            Part::Database
        } else {
            Part::Cache
        };
        let would_overlap = {
            let faults = world.faults.lock();
            !faults.may_overlap && faults.disturbed(other_store, world.now()..=world.now())
        };
        match part {
            Part::Cache | Part::Database if would_overlap => {}
            Part::Cache if world.one_in(5) => {
                world.tell("the Cache is emptied".into());
                record(world, part, Kind::Slow, None, Duration::ZERO);
                world.cache.lock().empty();
            }
            Part::Cache | Part::Database | Part::Upstream => {
                let kind =
                    world.pick(&[Kind::Down, Kind::Down, Kind::Hung, Kind::Lossy, Kind::Slow]);
                let (replica, length) = (
                    world.one_in(3).then_some(process.pid.replica),
                    world.millis(200..20_000),
                );
                let whom = replica.map_or("all".into(), |_| process.pid.to_string());
                world.tell(format!(
                    "the {part:?} is {kind:?} for {whom}, for {length:?}"
                ));
                record(world, part, kind, replica, length);
            }
            Part::Process(_) => interrupt(world, &process.scheduler),
            Part::Clocks => {
                let seconds = world.pick(&[-86_400, -60, -5, -1, 1, 5, 60, 86_400]);
                world.tell(format!("{}'s wall clock jumps by {seconds} s", process.pid));
                record(world, part, Kind::Slow, None, Duration::MAX);
                process.clock.jump_wall(seconds);
                world.faults.lock().skew += Duration::from_secs(seconds.unsigned_abs().into());
            }
        }
        sleep(world.millis(500..12_000)).await;
    }
}
