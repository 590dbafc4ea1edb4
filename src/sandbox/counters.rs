//! What the gateway has been asked, in total and for each app.

use std::collections::{BTreeMap, HashMap};

use serde::Serialize;

use super::directory::AppId;
use super::request::Grant;

/// Counts since the start or the last reset. A request is counted when it arrives, even if its
/// answer is then delayed or held.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Counters {
    /// Requests to the token endpoint, whatever came of them.
    pub token_requests: u64,
    /// Access tokens issued, by any grant.
    pub mints: u64,
    /// Sign-ins with a wrong password or an unknown username.
    pub wrong_passwords: u64,
    /// Refreshes with a token that was already spent.
    pub reused_refresh_tokens: u64,
    /// Token requests that named a grant, by what came of them.
    pub grants: BTreeMap<Grant, Outcomes>,
    /// Requests to the business API, whatever came of them.
    pub api_calls: u64,
    /// Requests that wait right now: delayed, held or stalled.
    pub waiting: u64,
    /// Token requests not yet answered.
    pub in_flight: u64,
    /// The most that `in_flight` has been.
    pub peak_in_flight: u64,
    /// Connections accepted. In the total only: a connection belongs to no app.
    pub connections: u64,
}

/// What came of the requests for one grant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Outcomes {
    pub accepted: u64,
    pub refused: u64,
    /// Answered by an injected fault, without a look at the credentials.
    pub faulted: u64,
}

impl Counters {
    pub fn of(&self, grant: Grant) -> Outcomes {
        self.grants.get(&grant).copied().unwrap_or_default()
    }
}

/// Only known apps are counted apart, so that junk keys take no memory.
#[derive(Default)]
pub(super) struct Tally {
    total: Counters,
    apps: HashMap<AppId, Counters>,
}

impl Tally {
    pub fn count(&mut self, app: Option<AppId>, change: impl Fn(&mut Counters)) {
        change(&mut self.total);
        if let Some(app) = app {
            change(self.apps.entry(app).or_default());
        }
    }

    pub fn total(&self) -> Counters {
        self.total.clone()
    }

    pub fn of(&self, app: AppId) -> Counters {
        self.apps.get(&app).cloned().unwrap_or_default()
    }

    /// Forgets the past, but not the requests that are still under way.
    pub fn reset(&mut self) {
        for counters in self.apps.values_mut().chain([&mut self.total]) {
            *counters = Counters {
                waiting: counters.waiting,
                in_flight: counters.in_flight,
                peak_in_flight: counters.in_flight,
                ..Counters::default()
            };
        }
    }
}
