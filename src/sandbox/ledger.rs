//! The tokens that have been issued, and when each one dies.
//!
//! A token keeps the limits it was minted under. Dead ones are swept out as new ones arrive, so
//! memory follows the number of live tokens.

use std::collections::HashMap;
use std::time::Duration;

use rand::distr::{Alphanumeric, SampleString};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::directory::AppId;
use crate::clock::Moment;

const TOKEN_LENGTH: usize = 28;
const SMALLEST_SWEEP: usize = 1024;

/// How long tokens last, in seconds, and how patient the gateway is. The defaults for `max_ttl`
/// and `idle_ttl` are SEI's; it does not publish the other two.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// From minting to death.
    pub max_ttl: u32,
    /// From the last use to death. Zero means no such limit.
    pub idle_ttl: u32,
    /// The life of a refresh token. Zero means that none is issued.
    pub refresh_ttl: u32,
    /// Wrong passwords in a row that lock an account. Zero means never.
    pub lockout_after: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_ttl: 3600,
            idle_ttl: 1800,
            refresh_ttl: 86_400,
            lockout_after: 5,
        }
    }
}

/// Whom a token was issued to.
#[derive(Clone)]
pub(super) struct Holder {
    pub app: AppId,
    pub username: Option<String>,
    /// A plain OAuth server's tokens work without one.
    pub needs_app_key: bool,
    pub refresh_count: u32,
    /// Shared by all the tokens that descend from one sign-in.
    pub family: Uuid,
}

impl Holder {
    /// Begins a family.
    pub fn new(app: AppId, username: Option<&str>) -> Self {
        Self {
            app,
            username: username.map(String::from),
            needs_app_key: true,
            refresh_count: 0,
            family: Uuid::new_v4(),
        }
    }
}

/// Tokens of one kind: access, refresh, or spent refresh.
#[derive(Default)]
pub(super) struct Ledger {
    entries: HashMap<String, Entry>,
    sweep_at: usize,
}

struct Entry {
    holder: Holder,
    expires: Moment,
    last_used: Moment,
    idle_limit: Option<Duration>,
}

impl Entry {
    fn time_left(&self, now: Moment) -> Option<Duration> {
        let until_expiry = self.expires.steadily_since(now);
        let unused = now.steadily_since(self.last_used);
        let until_idle = self
            .idle_limit
            .map_or(Duration::MAX, |limit| limit.saturating_sub(unused));
        Some(until_expiry.min(until_idle)).filter(|left| !left.is_zero())
    }
}

impl Ledger {
    pub fn issue(&mut self, holder: Holder, ttl: u32, idle_ttl: u32, now: Moment) -> String {
        self.sweep(now);
        let token = Alphanumeric.sample_string(&mut rand::rng(), TOKEN_LENGTH);
        let entry = Entry {
            holder,
            expires: now.plus(Duration::from_secs(ttl.into())),
            last_used: now,
            idle_limit: (idle_ttl > 0).then(|| Duration::from_secs(idle_ttl.into())),
        };
        self.entries.insert(token.clone(), entry);
        token
    }

    /// How long the token would last if nobody used it, or `None` if it is dead.
    pub fn time_left(&self, token: &str, now: Moment) -> Option<Duration> {
        self.entries.get(token)?.time_left(now)
    }

    /// The holder of a live token.
    pub fn holder(&self, token: &str, now: Moment) -> Option<&Holder> {
        let entry = self.entries.get(token)?;
        entry.time_left(now).map(|_| &entry.holder)
    }

    /// Restarts a token's idle clock.
    pub fn touch(&mut self, token: &str, now: Moment) {
        if let Some(entry) = self.entries.get_mut(token) {
            entry.last_used = now;
        }
    }

    pub fn kill(&mut self, token: &str) {
        self.entries.remove(token);
    }

    pub fn kill_after(&mut self, token: &str, delay: Duration, now: Moment) {
        if let Some(entry) = self.entries.get_mut(token) {
            entry.expires = now.plus(delay.min(entry.expires.steadily_since(now)));
        }
    }

    /// The live tokens of the same app and account, each with the time to its expiry.
    pub fn akin(&self, holder: &Holder, now: Moment) -> Vec<(String, Duration)> {
        let is_akin = |other: &Holder| other.app == holder.app && other.username == holder.username;
        self.entries
            .iter()
            .filter(|(_, entry)| is_akin(&entry.holder) && entry.time_left(now).is_some())
            .map(|(token, entry)| (token.clone(), entry.expires.steadily_since(now)))
            .collect()
    }

    pub fn kill_family(&mut self, family: Uuid) {
        self.entries
            .retain(|_, entry| entry.holder.family != family);
    }

    /// The token keeps its expiry, so `other` forgets it in time.
    pub fn move_to(&mut self, other: &mut Self, token: &str, now: Moment) {
        other.sweep(now);
        other.entries.extend(self.entries.remove_entry(token));
    }

    pub fn live(&self, app: Option<AppId>, now: Moment) -> Vec<String> {
        self.entries
            .iter()
            .filter(|(_, entry)| Some(entry.holder.app) == app && entry.time_left(now).is_some())
            .map(|(token, _)| token.clone())
            .collect()
    }

    /// Sweeps each time the ledger has doubled, which costs a constant amount per token.
    fn sweep(&mut self, now: Moment) {
        if self.entries.len() >= self.sweep_at {
            self.entries
                .retain(|_, entry| entry.time_left(now).is_some());
            self.sweep_at = SMALLEST_SWEEP.max(self.entries.len() * 2);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clock::Clock;

    #[test]
    fn dead_tokens_do_not_pile_up() {
        let holder = Holder::new(AppId::nil(), None);
        let mut ledger = Ledger::default();
        let mut now = Clock::system().now();
        for _ in 0..3 * SMALLEST_SWEEP {
            ledger.issue(holder.clone(), 10, 0, now);
            now = now.plus(Duration::from_secs(1));
        }
        assert!(ledger.entries.len() <= SMALLEST_SWEEP);
        assert_eq!(ledger.live(Some(holder.app), now).len(), 9);
    }

    #[test]
    fn spent_tokens_do_not_pile_up() {
        let (mut unspent, mut spent) = (Ledger::default(), Ledger::default());
        let mut now = Clock::system().now();
        for _ in 0..3 * SMALLEST_SWEEP {
            let token = unspent.issue(Holder::new(AppId::nil(), None), 10, 0, now);
            unspent.move_to(&mut spent, &token, now);
            now = now.plus(Duration::from_secs(1));
        }
        assert!(unspent.entries.is_empty());
        assert!(spent.entries.len() <= SMALLEST_SWEEP);
    }
}
