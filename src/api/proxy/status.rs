//! Whose answer it is, by RFC 9209: the broker's own has `error` in its `Proxy-Status`, and one
//! from SEI has `received-status`.

use std::time::Duration;

use actix_web::HttpResponse;
use actix_web::http::header::{HeaderName, HeaderValue};

use crate::api::problem::{Code, Problem};
use crate::broker;
use crate::sei::{Cause, Failure};

const PROXY_STATUS: HeaderName = HeaderName::from_static("proxy-status");
const NAME: &str = "sei-token-broker";

pub(super) fn mark_relayed(answer: &mut HttpResponse, note: Option<&str>) {
    let mut value = [NAME, "; received-status=", answer.status().as_str()].concat();
    if let Some(note) = note {
        value.extend(["; details=\"", note, "\""]);
    }
    mark(answer, value);
}

pub(in crate::api) fn mark_own(answer: &mut HttpResponse, problem: &Problem) {
    mark(answer, format!("{NAME}; error={}", error_type(problem)));
}

fn mark(answer: &mut HttpResponse, value: String) {
    if let Ok(value) = HeaderValue::try_from(value) {
        answer.headers_mut().insert(PROXY_STATUS, value);
    }
}

/// From the registry in RFC 9209 §2.3.
fn error_type(problem: &Problem) -> &'static str {
    let cause = problem.failure().map(|failure| failure.cause);
    match (problem.code(), cause) {
        (Code::Unauthenticated | Code::Forbidden | Code::AppDisabled, _) => "http_request_denied",
        (Code::NotFound, _) => "destination_not_found",
        (code, _) if code.status().is_client_error() => "http_request_error",
        (Code::UpstreamTimeout, None) => "http_response_timeout",
        (Code::UpstreamTimeout, Some(_)) => "connection_timeout",
        (_, Some(Cause::ConnectionLost)) => "connection_terminated",
        (_, Some(Cause::ServerNotTrusted)) => "tls_certificate_error",
        (_, Some(Cause::TlsFailed)) => "tls_protocol_error",
        (Code::UpstreamRejected, _) => "proxy_configuration_error",
        (Code::UpstreamUnavailable, _) => "destination_unavailable",
        _ => "proxy_internal_error",
    }
}

pub(super) fn stalled() -> Problem {
    let detail = "SEI made no progress within BROKER_PROXY_TIMEOUT. It may still act on the \
                  call, so check before you repeat it.";
    Problem::new(Code::UpstreamTimeout, detail)
}

pub(super) fn app_changed() -> Problem {
    let detail =
        "An admin changed the app during this call, and SEI has not acted on it. Try again.";
    Problem::new(Code::UpstreamUnavailable, detail).retry_after(Duration::ZERO)
}

/// A call that brought no whole answer.
pub(super) fn failed(failure: Failure) -> Problem {
    let cause = failure.message.clone();
    let problem = match failure.cause {
        Cause::Timeout => {
            let detail = "The broker could not reach SEI in time.";
            Problem::new(Code::UpstreamTimeout, detail).with_upstream(failure)
        }
        Cause::ConnectionLost => {
            let detail =
                format!("{failure} SEI may have acted on the call, so check before you repeat it.");
            Problem::new(Code::UpstreamUnavailable, detail)
                .retry_after(Duration::ZERO)
                .with_upstream(failure)
        }
        _ => Problem::from(broker::Error::Upstream {
            failure: failure.into(),
            retry_after: None,
        }),
    };
    match cause {
        Some(cause) => problem.caused_by(cause),
        None => problem,
    }
}

/// These causes' own hints promise another try, which a mint gets and a proxied call does not.
pub(super) fn without_promise(problem: Problem) -> Problem {
    let hint = match problem.failure().map(|failure| failure.cause) {
        Some(Cause::Timeout) => {
            "If this lasts, check that firewalls let the broker out, and that its address is on \
             SEI's allow-list."
        }
        Some(Cause::ConnectionLost) => {
            "If this lasts, check any proxy on the way, and whether the host needs a client \
             certificate."
        }
        Some(Cause::RateLimited) => {
            "If this lasts, look for other users of the same AppKey, and ask SEI for the app's \
             limit."
        }
        Some(Cause::ServerError | Cause::Transient) => {
            "If this lasts, give SEI support the tracking id."
        }
        _ => return problem,
    };
    problem.with_hint(hint)
}
