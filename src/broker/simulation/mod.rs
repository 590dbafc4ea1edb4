//! Runs the real broker on several replicas, on paused time, with stores and an upstream in memory.
//!
//! A seed decides every delay, lost message, freeze, crash, clock jump and outage, and the same
//! seed tells the same story. `SIMULATION_SEEDS=100000` plays more of them, and
//! `SIMULATION_SEED=7` prints one.

mod admin;
mod callers;
mod faults;
mod gateway;
mod lifecycle;
mod nemesis;
mod network;
mod oracle;
mod process;
mod scenario;
mod upstream;
mod world;

use std::env;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use self::scenario::play;
use self::world::Story;
use super::store::memory::Flaw;

const SEEDS: u64 = 1000;

fn number_in(variable: &str) -> Option<u64> {
    Some(env::var(variable).ok()?.parse().expect(variable))
}

/// A story that breaks a promise, if any of these seeds tells one.
fn search(seeds: Range<u64>, flaw: Option<Flaw>) -> Option<Story> {
    let next = AtomicU64::new(seeds.start);
    let search = || {
        let seeds = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
            .take_while(|seed| seeds.contains(seed));
        let broken = seeds
            .map(|seed| play(seed, flaw))
            .find(|story| story.broken.is_some());
        next.store(u64::MAX / 2, Ordering::Relaxed);
        broken
    };
    std::thread::scope(|scope| {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let threads: Vec<_> = (0..cores).map(|_| scope.spawn(search)).collect();
        let found = threads
            .into_iter()
            .filter_map(|thread| thread.join().unwrap());
        found.min_by_key(|story| story.seed)
    })
}

#[test]
fn the_promises_hold_in_every_story() {
    if let Some(seed) = number_in("SIMULATION_SEED") {
        let story = play(seed, None);
        println!("{story}");
        return assert_eq!(story.broken, None);
    }
    if let Some(story) = search(0..number_in("SIMULATION_SEEDS").unwrap_or(SEEDS), None) {
        panic!("{story}");
    }
}

#[test]
fn a_seed_always_tells_the_same_story() {
    for seed in 0..number_in("SIMULATION_SEEDS").unwrap_or(SEEDS) / 50 {
        let story = play(seed, None).lines;
        assert_eq!(story, play(seed, None).lines);
        assert_ne!(story, play(seed + 1, None).lines);
    }
}

#[test]
fn stores_that_leave_out_a_safeguard_are_found_out() {
    for (flaw, symptom) in [
        (Flaw::LastWriteWins, "older"),
        (Flaw::RefreshTokensNeverRunOut, "spent twice"),
        (Flaw::ForgetsRefusals, "wrong password"),
    ] {
        let broken = search(0..SEEDS, Some(flaw)).and_then(|story| story.broken);
        assert!(
            broken
                .as_ref()
                .is_some_and(|broken| broken.contains(symptom)),
            "{flaw:?}: {broken:?}"
        );
    }
}
