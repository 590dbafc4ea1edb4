//! Bounds on how hard this replica presses SEI.

use std::num::NonZeroU32;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::clock::Moment;
use crate::id::TenantId;
use crate::turns::Turns;

const MINTS_PER_TENANT: usize = 16;
const MINTS_IN_ALL: usize = 256;
const MINUTE: Duration = Duration::from_secs(60);

/// Bounds concurrent mints. A tenant with a slow upstream can fill only its own share.
pub(super) fn mint_turns() -> Turns<TenantId> {
    Turns::new(MINTS_PER_TENANT, MINTS_IN_ALL)
}

/// A rate for each tenant, of which a whole minute's worth may come at once.
pub(super) struct Rate {
    cost: Duration,
    /// What each tenant has used, as time still to be paid off, and when that was.
    debts: Mutex<HashMap<TenantId, (Duration, Moment)>>,
}

impl Rate {
    pub fn per_minute(actions: NonZeroU32) -> Self {
        Self {
            cost: MINUTE / actions.get(),
            debts: Mutex::default(),
        }
    }

    /// On refusal, the time until one more is allowed.
    pub fn admit(&self, tenant: TenantId, now: Moment) -> Result<(), Duration> {
        let mut debts = self.debts.lock();
        debts.retain(|_, (debt, at)| now.steadily_since(*at) < *debt);
        let unpaid = debts
            .get(&tenant)
            .map(|(debt, at)| debt.saturating_sub(now.steadily_since(*at)));
        let debt = unpaid.unwrap_or_default() + self.cost;
        if debt > MINUTE {
            return Err(debt - MINUTE);
        }
        debts.insert(tenant, (debt, now));
        Ok(())
    }
}
