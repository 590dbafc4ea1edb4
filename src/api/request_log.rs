//! One line for each request that is worth one, at a bounded rate.

use std::cell::Cell;
use std::time::Duration;

use actix_web::http::StatusCode;
use tracing::field;

use super::exchange::Exchange;
use super::problem::{Code, Problem};
use crate::audit::SignInFailure;
use crate::clock::Moment;

/// For each worker, so that a flood cannot fill the disk. Metrics still count every request.
const LINES_PER_SECOND: u32 = 200;

#[derive(Default)]
pub(super) struct RequestLog {
    /// A second, and the lines logged in it.
    logged: Cell<(i64, u32)>,
}

pub(super) struct Line<'a> {
    pub exchange: &'a Exchange,
    pub method: &'a str,
    pub route: &'a str,
    pub status: StatusCode,
    pub took: Duration,
    pub problem: Option<&'a Problem>,
}

impl RequestLog {
    pub fn write(&self, line: Line<'_>) {
        let code = line.problem.map(Problem::code);
        if code != Some(Code::Internal) && !self.has_room(line.exchange.began) {
            return;
        }
        let (request, asker) = (line.exchange.context, line.exchange.asker(line.problem));
        macro_rules! log {
            ($level:ident) => {
                tracing::$level!(
                    request_id = %request.id,
                    client_address = request.client_address.map(field::display),
                    trace_id = request.trace_id.map(field::display),
                    method = line.method,
                    route = line.route,
                    status = line.status.as_u16(),
                    code = code.map(Code::as_str),
                    cause = line.problem.and_then(Problem::cause),
                    reason = asker.failure.map(SignInFailure::reason),
                    key_id = asker.failure.and_then(SignInFailure::key_id).map(field::display),
                    actor = %asker.actor,
                    tenant = asker.home.as_ref().map(|owner| owner.name.as_str()),
                    duration_ms = line.took.as_millis() as u64,
                    "request"
                )
            };
        }
        match code {
            Some(Code::Internal) => log!(error),
            _ if line.status.is_server_error() => log!(warn),
            _ => log!(info),
        }
    }

    fn has_room(&self, now: Moment) -> bool {
        let lines = match self.logged.get() {
            (second, lines) if second == now.unix_seconds() => lines.saturating_add(1),
            _ => 1,
        };
        self.logged.set((now.unix_seconds(), lines));
        if lines == LINES_PER_SECOND + 1 {
            tracing::warn!("too many requests to log; the rest of this second's are only counted");
        }
        lines <= LINES_PER_SECOND
    }
}
