//! The audit of proxied calls. SEI sees only the app, so only the broker knows who made each.

use actix_web::http::Method;
use http::Response;

use super::mask::Mask;
use crate::api::Services;
use crate::api::problem::{Code, Problem};
use crate::audit::{Action, Event, Priority};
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
    /// `None` if the call is not audited.
    priority: Option<Priority>,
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
            priority: match method.is_safe() {
                true => app.settings.audit_reads.then_some(Priority::Low),
                false => Some(Priority::Normal),
            },
            attempts: 0,
            status: None,
            tracking_id: None,
            error: None,
        }
    }

    /// Better a slow call than one that leaves no record. Tells whether it waited.
    pub async fn keep_pace(&self) -> bool {
        let (recorder, tenant) = (&self.services.audit, self.app.tenant_id);
        match self.priority {
            Some(priority) => recorder.keep_pace(tenant, priority).await,
            None => false,
        }
    }

    pub fn sent(&mut self) {
        self.attempts += 1;
        (self.status, self.tracking_id) = (None, None);
    }

    pub fn answered<B>(&mut self, response: &Response<B>, mask: &Mask) {
        if self.priority.is_none() {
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
        let Some(priority) = self.priority else {
            return;
        };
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
        services.audit.offer(app.subject_of(event), priority);
    }
}
