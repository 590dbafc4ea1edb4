//! What happens around every request: it gets an id, its error is rendered, and it is counted,
//! logged and, if it was refused, audited.
//!
//! Only the route's pattern is recorded, never the path, in which someone may have pasted a key.

use std::borrow::Cow;
use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use actix_web::dev::{Service, ServiceRequest, ServiceResponse};
use actix_web::http::header::{self, HeaderName, HeaderValue};
use actix_web::http::{Method, StatusCode};
use actix_web::{HttpMessage, HttpRequest, HttpResponse};
use foldhash::HashMap;
use uuid::fmt::Hyphenated;

use super::problem::{Code, Problem};
use super::{State, oauth, proxy};
use crate::audit::{Action, Actor, Event, Origin, Owner};
use crate::auth::Principal;
use crate::clock::Moment;
use crate::id::RequestId;
use crate::metrics::Timed;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
/// For each worker, so that a flood cannot fill the disk. Metrics still count every request.
const LOG_LINES_PER_SECOND: u32 = 200;

/// What is known about the request in hand.
pub(super) struct Exchange {
    pub id: RequestId,
    pub began: Moment,
    pub principal: OnceCell<Principal>,
}

impl Exchange {
    pub fn of(request: &HttpRequest) -> Result<Rc<Self>, Problem> {
        let exchange = request.extensions().get::<Rc<Self>>().cloned();
        exchange.ok_or_else(|| Problem::internal("a route is outside the middleware"))
    }

    fn asker(&self) -> (Actor, Option<Owner>) {
        match self.principal.get() {
            Some(Principal::Caller(caller)) => {
                (Actor::Caller(caller.name.clone()), Some(caller.owner()))
            }
            Some(Principal::Operator(rights)) => (rights.actor.clone(), rights.home.clone()),
            None => (Actor::Anonymous, None),
        }
    }
}

/// A method, a route and a status.
type Labels = (&'static str, Cow<'static, str>, StatusCode);

/// One for each worker.
pub(super) struct Observer {
    services: State,
    series: RefCell<HashMap<Labels, Timed>>,
    /// A second, and the lines logged in it.
    logged: Cell<(i64, u32)>,
}

impl Observer {
    pub fn new(services: State) -> Self {
        Self {
            services,
            series: RefCell::default(),
            logged: Cell::default(),
        }
    }

    pub fn watch<S>(
        self: Rc<Self>,
        request: ServiceRequest,
        service: &S,
    ) -> impl Future<Output = actix_web::Result<ServiceResponse>> + use<S>
    where
        S: Service<ServiceRequest, Response = ServiceResponse, Error = actix_web::Error>,
    {
        let stopwatch = std::time::Instant::now();
        let exchange = Rc::new(Exchange {
            id: RequestId::random(),
            began: self.services.clock.now(),
            principal: OnceCell::new(),
        });
        request.extensions_mut().insert(exchange.clone());
        let answering = service.call(request);
        async move { Ok(self.finish(answering.await?, &exchange, stopwatch.elapsed())) }
    }

    fn finish(
        &self,
        mut answer: ServiceResponse,
        exchange: &Exchange,
        took: Duration,
    ) -> ServiceResponse {
        let method = method_label(answer.request().method());
        let route = route_of(answer.request());

        if let Some(error) = answer.response().error() {
            let unexpected;
            let problem = match error.as_error::<Problem>() {
                Some(problem) => problem,
                None => {
                    unexpected = Problem::internal(error);
                    &unexpected
                }
            };
            self.audit_refusal(exchange, method, &route, problem.code());
            let rendered = render(problem, &route, exchange.id);
            self.log(
                exchange,
                (method, &route, rendered.status()),
                took,
                Some(problem),
            );
            answer = answer.into_response(rendered);
        } else if route.starts_with("/admin") || tracing::enabled!(tracing::Level::DEBUG) {
            // A line would cost several times the read that it records.
            self.log(exchange, (method, &route, answer.status()), took, None);
        }

        if route.starts_with("/admin") {
            let headers = answer.headers_mut();
            headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
            headers.insert(
                header::X_CONTENT_TYPE_OPTIONS,
                HeaderValue::from_static("nosniff"),
            );
        }
        if let Ok(id) = HeaderValue::from_str(
            exchange
                .id
                .0
                .hyphenated()
                .encode_lower(&mut [0; Hyphenated::LENGTH]),
        ) {
            answer.headers_mut().insert(REQUEST_ID, id);
        }
        (self
            .series
            .borrow_mut()
            .entry((method, route, answer.status())))
        .or_insert_with_key(|(method, route, status)| {
            self.services
                .metrics
                .requests(method, route, status.as_u16())
        })
        .observe(took);
        answer
    }

    fn audit_refusal(&self, exchange: &Exchange, method: &str, route: &str, code: Code) {
        let is_refusal = match code {
            Code::Unauthenticated | Code::Forbidden | Code::AppDisabled | Code::TooManyRequests => {
                true
            }
            // It is how another tenant's things are refused.
            Code::NotFound => exchange.principal.get().is_some(),
            _ => false,
        };
        if is_refusal {
            let (actor, owner) = exchange.asker();
            let origin = Origin {
                actor,
                request_id: Some(exchange.id),
            };
            let event =
                Event::new(Action::RequestRefused, origin, exchange.began.utc()).within(owner);
            self.services.audit.record_refusal(
                code.as_str(),
                event.with("method", method).with("route", route),
            );
        }
    }

    fn log(
        &self,
        exchange: &Exchange,
        (method, route, status): (&str, &str, StatusCode),
        took: Duration,
        problem: Option<&Problem>,
    ) {
        let code = problem.map(Problem::code);
        if code != Some(Code::Internal) && !self.may_log(exchange.began) {
            return;
        }
        let (actor, owner) = exchange.asker();
        macro_rules! line {
            ($level:ident) => {
                tracing::$level!(
                    request_id = %exchange.id,
                    method,
                    route,
                    status = status.as_u16(),
                    code = code.map(Code::as_str),
                    cause = problem.and_then(Problem::cause),
                    %actor,
                    tenant = owner.as_ref().map(|owner| owner.name.as_str()),
                    duration_ms = took.as_millis() as u64,
                    "request"
                )
            };
        }
        match code {
            Some(Code::Internal) => line!(error),
            _ if status.is_server_error() => line!(warn),
            _ => line!(info),
        }
    }

    fn may_log(&self, now: Moment) -> bool {
        let (second, lines) = self.logged.get();
        let lines = if second == now.unix_seconds() {
            lines.saturating_add(1)
        } else {
            1
        };
        self.logged.set((now.unix_seconds(), lines));
        if lines == LOG_LINES_PER_SECOND + 1 {
            tracing::warn!("too many requests to log; the rest of this second's are only counted");
        }
        lines <= LOG_LINES_PER_SECOND
    }
}

fn route_of(request: &HttpRequest) -> Cow<'static, str> {
    match request.match_info().as_str() {
        path if proxy::takes(path) => proxy::ROUTE.into(),
        _ => (request.match_pattern()).map_or("unmatched".into(), Cow::Owned),
    }
}

/// Done here, so that it also covers errors that arise before a route's handler runs.
fn render(problem: &Problem, route: &str, id: RequestId) -> HttpResponse {
    if route == oauth::ROUTE {
        return oauth::error::render(problem);
    }
    let mut answer = problem.render(id);
    if route == proxy::ROUTE {
        proxy::status::mark_own(&mut answer, problem);
    }
    answer
}

/// A client can invent methods, and must not be able to invent series.
fn method_label(method: &Method) -> &'static str {
    const KNOWN: [&str; 7] = ["GET", "POST", "PATCH", "DELETE", "PUT", "HEAD", "OPTIONS"];
    KNOWN
        .into_iter()
        .find(|known| method == known)
        .unwrap_or("OTHER")
}
