//! The state that the listener's workers and the controls share.
//!
//! One lock guards all of it, and is never held across an `await`, so each request takes effect
//! and is counted in one step.

use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};

use super::behaviour::Behaviour;
use super::counters::{Counters, Tally};
use super::directory::{AppId, Directory};
use super::fault::{Faults, Wait};
use super::ledger::{Ledger, Limits};
use super::tls::Authority;
use crate::clock::Clock;

pub(super) struct Gateway {
    pub clock: Clock,
    pub authority: Authority,
    pub mutual_tls: bool,
    state: Mutex<State>,
}

#[derive(Default)]
pub(super) struct State {
    pub limits: Limits,
    pub behaviour: Behaviour,
    pub directory: Directory,
    pub access_tokens: Ledger,
    pub refresh_tokens: Ledger,
    /// Each is kept until it would have expired, so that its reuse is noticed.
    pub spent_refresh_tokens: Ledger,
    pub faults: Faults,
    pub tally: Tally,
}

impl State {
    pub fn counters_of(&self, app_key: &str) -> Option<Counters> {
        self.directory.app_id(app_key).map(|app| self.tally.of(app))
    }

    pub fn kill(&mut self, token: &str) {
        self.access_tokens.kill(token);
        self.refresh_tokens.kill(token);
    }
}

impl Gateway {
    pub fn new(clock: Clock, authority: Authority, mutual_tls: bool) -> Self {
        Self {
            clock,
            authority,
            mutual_tls,
            state: Mutex::default(),
        }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    pub fn time_left(&self, token: &str) -> Option<Duration> {
        self.state()
            .access_tokens
            .time_left(token, self.clock.now())
    }

    /// Waits, and shows in the counters meanwhile.
    pub async fn wait(&self, app: Option<AppId>, wait: Option<Wait>) {
        if let Some(wait) = wait {
            let _waiting = self.raise(app, |counters| &mut counters.waiting);
            wait.pass().await;
        }
    }

    /// Adds one to a gauge until the result is dropped, as it is when a client hangs up.
    pub fn raise(&self, app: Option<AppId>, gauge: Gauge) -> Raised<'_> {
        self.state().tally.count(app, |counters| {
            *gauge(counters) += 1;
            counters.peak_in_flight = counters.peak_in_flight.max(counters.in_flight);
        });
        Raised {
            gateway: self,
            app,
            gauge,
        }
    }
}

type Gauge = fn(&mut Counters) -> &mut u64;

pub(super) struct Raised<'a> {
    gateway: &'a Gateway,
    app: Option<AppId>,
    gauge: Gauge,
}

impl Drop for Raised<'_> {
    fn drop(&mut self) {
        self.gateway
            .state()
            .tally
            .count(self.app, |counters| *(self.gauge)(counters) -= 1);
    }
}
