//! All that the replicas of one story share: chance, the stores, the upstream and the record.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use tokio::time::Instant;

use super::faults::{Fault, Faults, Kind, Part};
use super::gateway::Gateway;
use super::process::{Pid, Process};
use crate::broker::store::memory::{CacheState, DatabaseState, Flaw};

pub const LIFE: Duration = Duration::from_secs(20);
pub const FIRST_PAUSE: Duration = Duration::from_secs(8);
pub const UPSTREAM_TIMEOUT: Duration = Duration::from_secs(5);

pub struct World {
    started: Instant,
    chance: Mutex<Xoshiro256PlusPlus>,
    story: Mutex<Story>,
    pub database: Arc<Mutex<DatabaseState>>,
    pub cache: Arc<Mutex<CacheState>>,
    pub gateway: Mutex<Gateway>,
    pub faults: Mutex<Faults>,
    pub oracle: Mutex<Oracle>,
    pub replicas: Mutex<Vec<Arc<Process>>>,
}

/// What the oracle remembers between its checks.
#[derive(Default)]
pub struct Oracle {
    /// When each process first served each token, by the token's number.
    pub served: BTreeMap<(usize, Pid), Duration>,
    /// The tokens that a caller has asked to have replaced.
    pub reported: BTreeSet<usize>,
    /// The passwords that were right at some time.
    pub real_passwords: BTreeSet<String>,
    /// Whether the story has skipped to the end of the window in which trials are counted.
    pub trials_are_forgiven: bool,
}

#[derive(Default)]
pub struct Story {
    pub seed: u64,
    pub lines: Vec<(Duration, String)>,
    /// The first promise that was broken. The story ends there.
    pub broken: Option<String>,
}

impl World {
    pub fn new(seed: u64, flaw: Option<Flaw>) -> Arc<Self> {
        let mut database = DatabaseState::default();
        database.flaw = flaw;
        Arc::new(Self {
            started: Instant::now(),
            chance: Mutex::new(Xoshiro256PlusPlus::seed_from_u64(seed)),
            story: Mutex::new(Story {
                seed,
                ..Story::default()
            }),
            database: Arc::new(Mutex::new(database)),
            cache: Arc::new(Mutex::new(CacheState::new(flaw))),
            gateway: Mutex::default(),
            faults: Mutex::default(),
            oracle: Mutex::default(),
            replicas: Mutex::default(),
        })
    }

    /// The time since the story began.
    pub fn now(&self) -> Duration {
        self.started.elapsed()
    }

    pub fn below(&self, limit: usize) -> usize {
        self.chance.lock().random_range(0..limit)
    }

    pub fn one_in(&self, times: usize) -> bool {
        self.below(times) == 0
    }

    pub fn millis(&self, range: Range<u64>) -> Duration {
        Duration::from_millis(self.chance.lock().random_range(range))
    }

    pub fn pick<T: Clone>(&self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    pub fn any_replica(&self) -> Arc<Process> {
        self.pick(&self.replicas.lock())
    }

    pub fn tell(&self, line: String) {
        let mut story = self.story.lock();
        if story.broken.is_none() {
            story.lines.push((self.now(), line));
        }
    }

    /// Notes a fault that begins now.
    pub fn record(&self, part: Part, kind: Kind, replica: Option<usize>, length: Duration) {
        let (from, until) = (self.now(), self.now().saturating_add(length));
        self.faults.lock().all.push(Fault {
            part,
            kind,
            replica,
            from,
            until,
        });
    }

    pub fn report(&self, verdict: Result<(), String>) {
        if let Err(broken) = verdict {
            self.story.lock().broken.get_or_insert(broken);
        }
    }

    /// Also lets go of the replicas, which hold the world in their turn.
    pub fn end(&self) -> Story {
        self.replicas.lock().clear();
        std::mem::take(&mut self.story.lock())
    }
}

impl fmt::Display for Story {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (at, line) in &self.lines {
            writeln!(f, "{:8.3} {line}", at.as_secs_f64())?;
        }
        let end = self.broken.as_deref().unwrap_or("every promise was kept");
        write!(f, "SIMULATION_SEED={}: {end}", self.seed)
    }
}
