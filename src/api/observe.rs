//! What happens around every request: it gets an id, its error is rendered, and it is counted,
//! logged and, if it was refused, audited.
//!
//! Only the route's pattern is recorded, never the path, in which someone may have pasted a key.

use std::borrow::Cow;
use std::cell::RefCell;
use std::future::ready;
use std::rc::Rc;
use std::time::{Duration, Instant};

use actix_web::HttpResponse;
use actix_web::dev::{Service, ServiceRequest, ServiceResponse};
use actix_web::http::header::{self, HeaderName, HeaderValue};
use actix_web::http::{Method, StatusCode};
use foldhash::HashMap;
use futures_util::future::Either;
use uuid::fmt::Hyphenated;

use super::exchange::Exchange;
use super::problem::{Code, Problem};
use super::request_log::{Line, RequestLog};
use super::{State, framing, oauth, proxy, shortcut};
use crate::audit::{Action, Event};
use crate::id::RequestId;
use crate::metrics::Timed;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

/// A method, a route and a status.
type Labels = (&'static str, Cow<'static, str>, StatusCode);

/// One for each worker.
pub(super) struct Observer {
    services: State,
    series: RefCell<HashMap<Labels, Timed>>,
    log: RequestLog,
}

impl Observer {
    pub fn new(services: State) -> Self {
        Self {
            services,
            series: RefCell::default(),
            log: RequestLog::default(),
        }
    }

    pub fn watch<S>(
        self: &Rc<Self>,
        mut request: ServiceRequest,
        service: &S,
    ) -> impl Future<Output = actix_web::Result<ServiceResponse>> + use<S>
    where
        S: Service<ServiceRequest, Response = ServiceResponse, Error = actix_web::Error>,
    {
        let stopwatch = Instant::now();
        let (id, began) = (RequestId::random(), self.services.clock.now());
        if !logs_every_request()
            && let Some(answer) = shortcut::cached_token(request.request(), &self.services, began)
        {
            let answer = request.into_response(answer);
            let answer = self.conclude(
                answer,
                "GET",
                shortcut::ROUTE.into(),
                id,
                stopwatch.elapsed(),
            );
            return Either::Left(ready(Ok(answer)));
        }

        let method = method_label(request.method());
        framing::prepare(&mut request);
        let proxies = &self.services.trusted_proxies;
        let exchange = Exchange::begin(request.request(), id, began, proxies);
        let is_proxied = proxy::takes(request.match_info().as_str());
        let answering = match is_proxied {
            true => Either::Left(Box::pin(proxy::serve(request, self.services.clone()))),
            false => Either::Right(service.call(request)),
        };
        let observer = self.clone();
        Either::Right(async move {
            let (answer, took) = (answering.await?, stopwatch.elapsed());
            let route = match is_proxied {
                true => proxy::ROUTE.into(),
                false => (answer.request().match_pattern()).map_or("unmatched".into(), Cow::Owned),
            };
            let answer = observer.review(answer, method, &route, &exchange, took);
            Ok(observer.conclude(answer, method, route, id, took))
        })
    }

    /// Renders, audits and logs what a route answered.
    fn review(
        &self,
        mut answer: ServiceResponse,
        method: &str,
        route: &str,
        exchange: &Exchange,
        took: Duration,
    ) -> ServiceResponse {
        let is_admin = route.starts_with("/admin");
        let line = Line {
            exchange,
            method,
            route,
            status: answer.status(),
            took,
            problem: None,
        };
        if let Some(error) = answer.response().error() {
            let problem = match error.as_error::<Problem>() {
                Some(problem) => problem,
                None => &Problem::internal(error),
            };
            self.audit_refusal(exchange, method, route, problem);
            let rendered = render(problem, route, exchange.context.id);
            self.log.write(Line {
                status: rendered.status(),
                problem: Some(problem),
                ..line
            });
            answer = answer.into_response(rendered);
        } else if is_admin || logs_every_request() {
            self.log.write(line);
        }
        if is_admin {
            let headers = answer.headers_mut();
            headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
            headers.insert(
                header::X_CONTENT_TYPE_OPTIONS,
                HeaderValue::from_static("nosniff"),
            );
        }
        answer
    }

    /// Gives an answer its id, and counts it.
    fn conclude(
        &self,
        mut answer: ServiceResponse,
        method: &'static str,
        route: Cow<'static, str>,
        id: RequestId,
        took: Duration,
    ) -> ServiceResponse {
        let mut buffer = [0; Hyphenated::LENGTH];
        if let Ok(id) = HeaderValue::from_str(id.0.hyphenated().encode_lower(&mut buffer)) {
            answer.headers_mut().insert(REQUEST_ID, id);
        }
        framing::finish(&mut answer);
        let status = answer.status();
        let (metrics, mut series) = (&self.services.metrics, self.series.borrow_mut());
        series
            .entry((method, route, status))
            .or_insert_with_key(|(_, route, _)| metrics.requests(method, route, status.as_u16()))
            .observe(took);
        answer
    }

    fn audit_refusal(&self, exchange: &Exchange, method: &str, route: &str, problem: &Problem) {
        let is_refusal = match problem.code() {
            Code::Unauthenticated | Code::Forbidden | Code::AppDisabled | Code::TooManyRequests => {
                true
            }
            // It is how another tenant's things are refused.
            Code::NotFound => exchange.principal.get().is_some(),
            _ => false,
        };
        if is_refusal {
            let asker = exchange.asker(Some(problem));
            let origin = asker.origin(exchange.context);
            let event = Event::new(Action::RequestRefused, origin, exchange.began.utc())
                .within(asker.home)
                .with("method", method)
                .with("route", route);
            let audit = &self.services.audit;
            audit.record_refusal(problem.code().as_str(), asker.failure, event);
        }
    }
}

/// Not by default: a line costs several times the read that it records.
fn logs_every_request() -> bool {
    tracing::enabled!(tracing::Level::DEBUG)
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
