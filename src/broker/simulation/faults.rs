//! The record of what went wrong, by which the oracle knows where a promise ends.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::process::Pid;

/// How long a store's fault still tells after its end: a late write, a reconnection, a lease.
pub const AFTERMATH: Duration = Duration::from_secs(4);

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

pub struct Fault {
    pub part: Part,
    pub kind: Kind,
    /// The one replica that meets it, if not all do.
    pub replica: Option<usize>,
    pub from: Duration,
    pub until: Duration,
}

#[derive(Default)]
pub struct Faults {
    pub all: Vec<Fault>,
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
