//! Bounds how hard each tenant's admins press SEI through this replica.

use std::num::NonZeroU32;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::clock::Moment;
use crate::id::TenantId;

const MINUTE: Duration = Duration::from_secs(60);

/// A rate for each tenant, of which a whole minute's worth may come at once.
pub(in crate::broker) struct RateLimiter {
    cost: Duration,
    /// What each tenant has used, as time still to be paid off, and when that was.
    debts: Mutex<HashMap<TenantId, (Duration, Moment)>>,
}

impl RateLimiter {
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
