//! A rate for each party, of which a whole period's worth may come at once.

use std::hash::Hash;
use std::num::NonZeroU32;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::clock::Moment;

pub(crate) struct RateLimiter<Party> {
    period: Duration,
    /// What each party has used, as time still to be paid off, and when that was.
    debts: Mutex<HashMap<Party, (Duration, Moment)>>,
}

impl<Party: Eq + Hash> RateLimiter<Party> {
    pub fn per(period: Duration) -> Self {
        Self {
            period,
            debts: Mutex::default(),
        }
    }

    /// On refusal, the time until one more is allowed.
    pub fn admit(&self, party: Party, rate: NonZeroU32, now: Moment) -> Result<(), Duration> {
        let mut debts = self.debts.lock();
        let unpaid = |(debt, at): &(Duration, Moment)| debt.saturating_sub(now.steadily_since(*at));
        let debt = debts.get(&party).map(unpaid).unwrap_or_default() + self.period / rate.get();
        if debt > self.period {
            return Err(debt - self.period);
        }
        if debts.len() == debts.capacity() && !debts.contains_key(&party) {
            debts.retain(|_, debt| !unpaid(debt).is_zero());
        }
        debts.insert(party, (debt, now));
        Ok(())
    }

    /// Takes back one admission.
    pub fn refund(&self, party: &Party, rate: NonZeroU32) {
        if let Some((debt, _)) = self.debts.lock().get_mut(party) {
            *debt = debt.saturating_sub(self.period / rate.get());
        }
    }
}
