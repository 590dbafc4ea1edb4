//! Promise 3: one mint per token, or one per replica while the cache is down.

use std::time::Duration;

use super::SPREAD;
use crate::broker::simulation::faults::Part;
use crate::broker::simulation::gateway::Request;
use crate::broker::simulation::world::{LIFE, World};

const SLOWEST_ANSWER: Duration = Duration::from_millis(70);

pub fn check_request(world: &World, new: &Request) -> Result<(), String> {
    let (gateway, faults, now) = (world.gateway.lock(), world.faults.lock(), world.now());
    // A token for a generation that has passed is dropped, and its mint is made again.
    let is_current = world
        .database
        .lock()
        .apps
        .values()
        .any(|app| app.generation.to_string() == new.generation);
    if new.by_admin || !is_current || faults.have_overlapped() {
        return Ok(());
    }
    let earlier = || {
        gateway
            .requests
            .iter()
            .enumerate()
            .rev()
            .filter(|(_, old)| old.generation == new.generation)
    };
    let overlaps =
        |old: &Request| !old.is_over && !faults.disturbed(Part::Process(old.pid), old.sent..=now);
    if let Some((number, _)) = earlier().find(|(_, old)| overlaps(old)) {
        return Err(format!(
            "promise 3: a second mint began while #{number} was under way"
        ));
    }
    let is_shared = |old: &Request| {
        // A replica that froze during an outage has still to reconnect.
        let frozen =
            [old.pid, new.pid].map(|pid| faults.time_frozen(pid, old.sent.saturating_sub(SPREAD)));
        let since = old.sent.saturating_sub(frozen[0].max(frozen[1]));
        old.pid == new.pid
            || !faults.disturbed(Part::Cache, since..=now)
                && !faults.silenced(old.pid, old.sent, old.answered.unwrap())
    };
    // A replica takes a token to be as old as its clock, or its wait for the cache, allows.
    let apparent_age = |old: &Request| {
        now - old.sent + faults.time_frozen(new.pid, old.sent) + faults.skew + SLOWEST_ANSWER
    };
    let newest = earlier().find(|(_, old)| old.issued().is_some() && old.answered.is_some());
    match newest {
        Some((number, old))
            if is_shared(old)
                && apparent_age(old) < LIFE * 7 / 10
                && !world.oracle.lock().reported.contains(&number) =>
        {
            Err(format!("promise 3: a mint began while t{number} was good"))
        }
        _ => Ok(()),
    }
}
