//! Counts a proxied call: in the metrics, as its caller's usage, and for or against its app.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use super::reply::Reply;
use crate::api::State;
use crate::api::problem::Problem;
use crate::clock::Moment;
use crate::id::CallerId;
use crate::metrics::{AppSeries, CallClass};
use crate::registry::App;
use crate::usage::Counts;

/// When SEI hangs, most callers give up before the broker does. One that has waited this long is
/// not to blame.
const FAIR_WAIT: Duration = Duration::from_secs(5);

/// Counts its call when it is dropped, so also when that is refused or the caller hangs up.
pub(super) struct CallMeter<'a> {
    services: &'a State,
    app: &'a Arc<App>,
    caller: CallerId,
    series: Arc<AppSeries>,
    progress: Cell<Progress>,
}

#[derive(Clone, Copy)]
enum Progress {
    /// If the call ends here, it says nothing of SEI's API. An app with no token has its own state.
    AtBroker,
    Sent(Moment),
    Unanswered,
    Relayed {
        status: u16,
        api_failed: bool,
    },
}

impl<'a> CallMeter<'a> {
    pub fn begin(services: &'a State, app: &'a Arc<App>, caller: CallerId) -> Self {
        Self {
            services,
            app,
            caller,
            series: services.metrics.proxy.of(app.id, &app.tenant, &app.name),
            progress: Cell::new(Progress::AtBroker),
        }
    }

    /// SEI has all of the call, so the time from here on is its own.
    pub fn sent(&self) {
        self.progress.set(Progress::Sent(self.services.clock.now()));
    }

    pub fn answered(&self) {
        if let Progress::Sent(at) = self.progress.replace(Progress::AtBroker) {
            let took = self.services.clock.now().steadily_since(at);
            self.series.observe_latency(took);
        }
    }

    /// The exchange with SEI broke off, which may be the fault of the caller's body.
    pub fn broke_off(&self, problem: &Problem) {
        let progress = match problem.code().status().is_server_error() {
            true => Progress::Unanswered,
            false => Progress::AtBroker,
        };
        self.progress.set(progress);
    }

    pub fn relayed(&self, reply: &mut Reply) {
        let status = reply.status();
        // Other 4xx are about one request. These are how a gateway shuts out the whole app.
        let api_failed = matches!(status, 401 | 403 | 429 | 500..) || reply.verdict().is_some();
        self.progress.set(Progress::Relayed { status, api_failed });
        if status < 400 {
            let (services, app, caller) = (self.services.clone(), self.app.clone(), self.caller);
            let began = self.services.clock.now();
            reply.on_break(move || services.usage.note_break(&app, caller, began));
        }
    }
}

impl Drop for CallMeter<'_> {
    fn drop(&mut self) {
        let (usage, now) = (&self.services.usage, self.services.clock.now());
        let (status, api_failed) = match self.progress.get() {
            Progress::AtBroker => (None, None),
            Progress::Sent(at) => (None, (now.steadily_since(at) >= FAIR_WAIT).then_some(true)),
            Progress::Unanswered => (None, Some(true)),
            Progress::Relayed { status, api_failed } => (Some(status), Some(api_failed)),
        };
        self.series
            .count(status.map_or(CallClass::Broker, CallClass::of_seis));
        let counts = Counts::PROXY_CALL.failed_if(status.is_none_or(|status| status >= 400));
        usage.count(self.app, self.caller, now, counts);
        if let Some(failed) = api_failed {
            usage.note_outcome(self.app, failed);
        }
    }
}
