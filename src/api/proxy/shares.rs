//! Shares out something that is held for as long as a call lasts, with no queue.
//!
//! Each party's ceiling falls with what is free, so that nobody can take the last of it: a caller
//! may hold as much as it leaves free, and a tenant twice that. Alone, they get a half and two thirds.

use std::collections::hash_map::Entry;
use std::hash::Hash;

use foldhash::HashMap;

use crate::id::{CallerId, TenantId};

pub(super) struct Shares {
    total: usize,
    held: usize,
    tenants: Tally<TenantId>,
    callers: Tally<CallerId>,
}

/// Whose share is used up.
#[derive(Debug, PartialEq)]
pub(super) enum Exhausted {
    Caller,
    Tenant,
}

impl Shares {
    pub fn new(total: usize) -> Self {
        Self {
            total,
            held: 0,
            tenants: Tally::default(),
            callers: Tally::default(),
        }
    }

    pub fn check(
        &self,
        tenant: TenantId,
        caller: CallerId,
        amount: usize,
    ) -> Result<(), Exhausted> {
        let free = self.total.saturating_sub(self.held);
        let own = self.callers.of(&caller) + amount;
        // Also counted against what the tenant may still take, to leave some for its other callers.
        let tenants_room = free
            .saturating_mul(2)
            .saturating_sub(self.tenants.of(&tenant));
        match own <= free.min(tenants_room) {
            true => Ok(()),
            false if own > amount => Err(Exhausted::Caller),
            false => Err(Exhausted::Tenant),
        }
    }

    pub fn take(&mut self, tenant: TenantId, caller: CallerId, amount: usize) {
        self.held += amount;
        self.tenants.add(tenant, amount);
        self.callers.add(caller, amount);
    }

    pub fn give_back(&mut self, tenant: TenantId, caller: CallerId, amount: usize) {
        self.held -= amount;
        self.tenants.remove(tenant, amount);
        self.callers.remove(caller, amount);
    }
}

/// Has an entry only for a party that holds something.
pub(super) struct Tally<Party>(HashMap<Party, usize>);

impl<Party> Default for Tally<Party> {
    fn default() -> Self {
        Self(HashMap::default())
    }
}

impl<Party: Eq + Hash> Tally<Party> {
    pub fn of(&self, party: &Party) -> usize {
        self.0.get(party).copied().unwrap_or_default()
    }

    pub fn add(&mut self, party: Party, amount: usize) {
        *self.0.entry(party).or_default() += amount;
    }

    pub fn remove(&mut self, party: Party, amount: usize) {
        if let Entry::Occupied(mut held) = self.0.entry(party) {
            *held.get_mut() -= amount;
            if *held.get() == 0 {
                held.remove();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A new caller takes all that it can.
    fn hog(shares: &mut Shares, tenant: TenantId) -> usize {
        let caller = CallerId::random();
        while shares.check(tenant, caller, 1).is_ok() {
            shares.take(tenant, caller, 1);
        }
        shares.callers.of(&caller)
    }

    #[test]
    fn a_caller_gets_half_and_its_tenant_two_thirds_however_many_callers_it_has() {
        let (mut shares, tenant) = (Shares::new(1200), TenantId::random());
        let taken = [(); 20].map(|()| hog(&mut shares, tenant));
        assert_eq!(taken[..3], [600, 150, 38]);
        assert_eq!(shares.held, 800);
        assert_eq!(
            shares.check(tenant, CallerId::random(), 1),
            Err(Exhausted::Tenant)
        );
        assert_eq!(hog(&mut shares, TenantId::random()), 200);
    }

    #[test]
    fn what_is_given_back_leaves_no_trace() {
        let (mut shares, tenant, caller) =
            (Shares::new(10), TenantId::random(), CallerId::random());
        shares.take(tenant, caller, 12);
        assert_eq!(shares.check(tenant, caller, 0), Err(Exhausted::Caller));
        shares.give_back(tenant, caller, 12);
        assert_eq!(
            (shares.held, shares.tenants.0.len(), shares.callers.0.len()),
            (0, 0, 0)
        );
    }
}
