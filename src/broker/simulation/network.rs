//! What becomes of each request to a store, given the faults of the moment.

use std::sync::Arc;
use std::time::Duration;

use super::faults::{Kind, Part};
use super::process::Pid;
use super::world::World;
use crate::broker::store::memory::{Delivery, Network};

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
