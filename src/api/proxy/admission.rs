//! Admits a call if its caller has room for it, and counts it until its answer has been sent.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use actix_web::body::BoxBody;
use actix_web::{HttpRequest, HttpResponse};
use parking_lot::Mutex;

use super::shares::{Exhausted, Shares, Tally};
use crate::api::problem::{Code, Problem};
use crate::clock::Moment;
use crate::id::{AppId, CallerId, TenantId};
use crate::listener::{Connection, Holding, Protection};
use crate::rate_limiter::RateLimiter;
use crate::registry::{App, GrantLimits};

/// One for the replica.
pub(crate) struct Admission {
    in_flight: Arc<Mutex<InFlight>>,
    rates: RateLimiter<(CallerId, AppId)>,
}

struct InFlight {
    calls: Shares,
    bytes: Shares,
    by_grant: Tally<(CallerId, AppId)>,
}

/// A call's place, and the memory that it holds.
pub(super) struct Ticket {
    in_flight: Arc<Mutex<InFlight>>,
    tenant: TenantId,
    caller: CallerId,
    app: AppId,
    bytes: Cell<usize>,
    _protection: Option<Protection>,
}

impl Admission {
    pub fn new(max_calls: usize, body_memory: usize) -> Self {
        let in_flight = InFlight {
            calls: Shares::new(max_calls),
            bytes: Shares::new(body_memory),
            by_grant: Tally::default(),
        };
        Self {
            in_flight: Arc::new(Mutex::new(in_flight)),
            rates: RateLimiter::per(Duration::from_secs(1)),
        }
    }

    pub(super) fn admit(
        &self,
        request: &HttpRequest,
        caller: CallerId,
        app: &App,
        limits: GrantLimits,
        now: Moment,
    ) -> Result<Ticket, Problem> {
        let (tenant, grant) = (app.tenant_id, (caller, app.id));
        let mut in_flight = self.in_flight.lock();
        let held = in_flight.by_grant.of(&grant);
        if limits
            .max_concurrent
            .is_some_and(|most| held >= most.get() as usize)
        {
            return Err(beyond_grant("max_concurrent", Duration::ZERO));
        }
        in_flight
            .calls
            .check(tenant, caller, 1)
            .map_err(|who| beyond_share(who, CALLS))?;
        // Last, so that a call which is refused anyway does not count towards the rate.
        if let Some(rate) = limits.max_per_second {
            let admitted = self.rates.admit(grant, rate, now);
            admitted.map_err(|wait| beyond_grant("max_per_second", wait))?;
        }
        in_flight.calls.take(tenant, caller, 1);
        in_flight.by_grant.add(grant, 1);
        Ok(Ticket {
            in_flight: self.in_flight.clone(),
            tenant,
            caller,
            app: app.id,
            bytes: Cell::new(0),
            _protection: Connection::of(request).map(Connection::protect),
        })
    }
}

impl Ticket {
    /// Before this much more of a body is held in memory.
    pub fn hold(&self, bytes: usize) -> Result<(), Problem> {
        let shares = &mut self.in_flight.lock().bytes;
        let room = shares.check(self.tenant, self.caller, bytes);
        room.map_err(|who| beyond_share(who, MEMORY))?;
        shares.take(self.tenant, self.caller, bytes);
        self.bytes.update(|held| held + bytes);
        Ok(())
    }

    pub fn keep_until_sent(self, answer: HttpResponse) -> HttpResponse {
        answer.map_body(|_, body| BoxBody::new(Holding::new(body, self)))
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let mut in_flight = self.in_flight.lock();
        in_flight.calls.give_back(self.tenant, self.caller, 1);
        in_flight
            .bytes
            .give_back(self.tenant, self.caller, self.bytes.get());
        in_flight.by_grant.remove((self.caller, self.app), 1);
    }
}

const CALLS: &str = "proxied calls in flight";
const MEMORY: &str = "memory for proxied bodies";

fn beyond_share(who: Exhausted, what: &str) -> Problem {
    let who = match who {
        Exhausted::Caller => "This caller has used its share of",
        Exhausted::Tenant => "Other callers have used this tenant's share of",
    };
    let detail = format!("{who} the replica's {what}. SEI has not seen this call; try again.");
    Problem::new(Code::TooManyRequests, detail).retry_after(Duration::ZERO)
}

fn beyond_grant(field: &str, wait: Duration) -> Problem {
    let detail = format!(
        "This caller is at its grant's `{field}`. SEI has not seen this call; wait, then try again."
    );
    Problem::new(Code::TooManyRequests, detail).retry_after(wait)
}
