//! Events that wait for Postgres. However many one tenant makes, it leaves room for the others.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::Event;
use crate::id::TenantId;

const CAPACITY: usize = 25_000;
/// Leaves room for the events of the calls that are in flight when their parties are slowed.
const PACED_CAPACITY: usize = 16_000;
/// A party that holds no more than this is not slowed, however full others have made the queue.
const MODEST: usize = 100;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Priority {
    /// Proxied reads, which can outnumber everything else.
    Low,
    Normal,
}

/// `None` is the platform.
type Party = (Option<TenantId>, Priority);

#[derive(Default)]
pub(super) struct Queue {
    events: VecDeque<(Party, Event)>,
    held: HashMap<Party, usize>,
}

impl Queue {
    /// False if there is no room. A party may hold only a multiple of the room that is still free.
    pub fn offer(&mut self, event: Event, priority: Priority) -> bool {
        let multiple = match priority {
            Priority::Low => 1,
            Priority::Normal => 4,
        };
        let party = (event.owner.as_ref().map(|owner| owner.id), priority);
        let held = self.held.entry(party).or_default();
        let has_room = *held < multiple * (CAPACITY - self.events.len());
        if has_room {
            *held += 1;
            self.events.push_back((party, event));
        }
        has_room
    }

    /// Whether this tenant should wait before it causes more. The busiest is the first to be told so.
    pub fn is_crowded_by(&self, tenant: TenantId, priority: Priority) -> bool {
        let held = self.held.get(&(Some(tenant), priority));
        held.is_some_and(|&held| held > MODEST && held + self.events.len() > PACED_CAPACITY)
    }

    pub fn len(&self) -> usize {
        self.events.len()
    }

    pub fn oldest(&self, count: usize) -> Vec<Event> {
        let oldest = self.events.iter().take(count);
        oldest.map(|(_, event)| event.clone()).collect()
    }

    pub fn remove_oldest(&mut self, count: usize) {
        for (party, _) in self.events.drain(..count) {
            self.held.entry(party).and_modify(|held| *held -= 1);
        }
        self.held.retain(|_, held| *held > 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::audit::{Action, Origin, Owner};

    fn event_of(id: TenantId) -> Event {
        let name = "acme".parse().unwrap();
        Event::new(Action::ProxyCalled, Origin::BROKER, Default::default())
            .within(Owner { id, name })
    }

    /// How many more events of this tenant the queue takes.
    fn fill(queue: &mut Queue, id: TenantId, priority: Priority) -> usize {
        let offers = std::iter::repeat_with(|| queue.offer(event_of(id), priority));
        offers.take_while(|&is_taken| is_taken).count()
    }

    #[test]
    fn a_flood_of_reads_leaves_room_for_its_tenants_writes_and_for_other_tenants() {
        let (mut queue, noisy) = (Queue::default(), TenantId::random());

        assert_eq!(fill(&mut queue, noisy, Priority::Low), 12_500);
        assert_eq!(fill(&mut queue, noisy, Priority::Normal), 10_000);
        assert_eq!(fill(&mut queue, TenantId::random(), Priority::Normal), 2000);

        queue.remove_oldest(queue.len());
        assert_eq!(fill(&mut queue, noisy, Priority::Normal), 20_000);
    }

    #[test]
    fn only_the_tenant_that_fills_the_queue_crowds_it() {
        let (mut queue, noisy, quiet) = (Queue::default(), TenantId::random(), TenantId::random());
        assert!(queue.offer(event_of(quiet), Priority::Normal));
        fill(&mut queue, noisy, Priority::Normal);

        assert!(queue.is_crowded_by(noisy, Priority::Normal));
        assert!(!queue.is_crowded_by(noisy, Priority::Low));
        assert!(!queue.is_crowded_by(quiet, Priority::Normal));
        queue.remove_oldest(12_001);
        assert!(!queue.is_crowded_by(noisy, Priority::Normal));
    }

    #[test]
    fn any_number_of_tenants_stays_within_the_capacity() {
        let mut queue = Queue::default();
        while fill(&mut queue, TenantId::random(), Priority::Normal) > 0 {}
        assert_eq!(queue.len(), CAPACITY);
    }
}
