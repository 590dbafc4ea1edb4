//! Makes things go wrong.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use super::faults::{Kind, Part};
use super::lifecycle::interrupt;
use super::world::World;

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
                world.record(part, Kind::Slow, None, Duration::ZERO);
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
                world.record(part, kind, replica, length);
            }
            Part::Process(_) => interrupt(world, &process.scheduler),
            Part::Clocks => {
                let seconds = world.pick(&[-86_400, -60, -5, -1, 1, 5, 60, 86_400]);
                world.tell(format!("{}'s wall clock jumps by {seconds} s", process.pid));
                world.record(part, Kind::Slow, None, Duration::MAX);
                process.clock.jump_wall(seconds);
                world.faults.lock().skew += Duration::from_secs(seconds.unsigned_abs().into());
            }
        }
        sleep(world.millis(500..12_000)).await;
    }
}
