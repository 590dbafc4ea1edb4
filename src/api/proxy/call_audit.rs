//! The audit of proxied calls. SEI sees only the app, so only the broker knows who made each.

use actix_web::http::Method;
use http::Response;

use super::mask::Mask;
use crate::api::Services;
use crate::api::problem::{Code, Problem};
use crate::audit::{Action, Event, EventSink};
use crate::broker::Reader;
use crate::registry::App;
use crate::text::shorten;

const MAX_METHOD_BYTES: usize = 32;
const MAX_PATH_BYTES: usize = 512;
const MAX_TRACKING_ID_BYTES: usize = 128;

/// Records its call when it is dropped, so also when the caller hangs up or the server stops.
pub(super) struct CallAudit<'a> {
    services: &'a Services,
    app: &'a App,
    reader: Reader<'a>,
    method: &'a Method,
    /// Without the query, which often holds personal data.
    path: &'a str,
    is_audited: bool,
    attempts: u8,
    status: Option<u16>,
    tracking_id: Option<String>,
    error: Option<Code>,
}

impl<'a> CallAudit<'a> {
    pub fn begin(
        services: &'a Services,
        app: &'a App,
        reader: Reader<'a>,
        method: &'a Method,
        path: &'a str,
    ) -> Self {
        Self {
            services,
            app,
            reader,
            method,
            path,
            is_audited: app.settings.audit_reads || !method.is_safe(),
            attempts: 0,
            status: None,
            tracking_id: None,
            error: None,
        }
    }

    pub fn sent(&mut self) {
        self.attempts += 1;
        (self.status, self.tracking_id) = (None, None);
    }

    pub fn answered<B>(&mut self, response: &Response<B>, mask: &Mask) {
        if !self.is_audited {
            return;
        }
        self.status = Some(response.status().as_u16());
        self.tracking_id = response
            .headers()
            .get("requesttrackingid")
            .and_then(|id| id.to_str().ok())
            .filter(|id| id.len() <= MAX_TRACKING_ID_BYTES && !mask.finds(id.as_bytes()))
            .map(String::from);
    }

    pub fn failed(&mut self, problem: &Problem) {
        self.error = Some(problem.code());
    }
}

impl Drop for CallAudit<'_> {
    fn drop(&mut self) {
        if !self.is_audited {
            return;
        }
        let (services, app, method) = (self.services, self.app, self.method);
        let (outcome, status) = match (self.error, self.status) {
            (Some(code), _) => ("failed", Some(code.status().as_u16())),
            (None, Some(status)) => ("relayed", Some(status)),
            (None, None) => ("abandoned", None),
        };
        let origin = self.reader.origin();
        let event = Event::new(Action::ProxyCalled, origin, services.clock.utc())
            .with("method", shorten(method.as_str(), MAX_METHOD_BYTES))
            .with("path", shorten(self.path, MAX_PATH_BYTES))
            .with("outcome", outcome)
            .with("status", status)
            .with("code", self.error)
            .with("tracking_id", &self.tracking_id)
            .with("attempts", self.attempts);
        match method.is_safe() {
            true => services.audit.record_read(app.subject_of(event)),
            false => services.audit.record(app.subject_of(event)),
        }
    }
}
