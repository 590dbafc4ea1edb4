//! `/proxy/{app}/{path}`: calls SEI's API with the app's token, AppKey and certificate.
//!
//! A call goes only to the app's `api_url`, never to a token endpoint, and is sent twice only when
//! SEI says that the token is dead, or when it is safe to repeat.

mod admission;
mod call;
mod call_audit;
mod call_meter;
mod coding;
mod download;
#[cfg(any(test, fuzzing))]
mod fuzz;
mod headers;
mod links;
mod mask;
mod path;
mod reply;
mod shares;
pub(super) mod spec;
pub(super) mod status;
mod upload;
mod upstream;

use std::sync::Arc;

use actix_web::dev::{Payload, ServiceRequest, ServiceResponse};
use actix_web::http::header::{ALLOW, HeaderValue};
use actix_web::{HttpRequest, HttpResponse};

pub(crate) use self::admission::Admission;
use self::call::Call;
use self::call_audit::CallAudit;
use self::call_meter::CallMeter;
#[cfg(any(test, fuzzing))]
pub(crate) use self::fuzz::fuzz_path;
use self::path::Target;
pub(crate) use self::upstream::Upstreams;
use super::permission::AsCaller;
use super::problem::{Code, Problem};
use super::{Answer, Services, State};
use crate::auth::granted_app;
use crate::registry::{App, GrantAction, GrantLimits, Snapshot};

pub(super) const ROUTE: &str = "/proxy/{app}/{path}";
const PREFIX: &str = "/proxy";

pub(super) fn takes(path: &str) -> bool {
    path.strip_prefix(PREFIX)
        .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// Called in place of the router: the path is read from the raw request anyway, and routing and
/// extractors would add their futures to every call.
pub(super) async fn serve(
    request: ServiceRequest,
    services: State,
) -> actix_web::Result<ServiceResponse> {
    let (request, body) = request.into_parts();
    let answer = proxy(&request, body, &services).await;
    Ok(ServiceResponse::new(
        request,
        answer.unwrap_or_else(HttpResponse::from_error),
    ))
}

async fn proxy(request: &HttpRequest, body: Payload, services: &State) -> Answer {
    let caller = AsCaller::check(request).await?;
    check_method(request.method().as_str())?;
    let (reader, target) = (caller.reader(), Target::of(request.uri()));
    let permitted = permit(&caller, request, &target, services).await;
    let (app, limits) = permitted.inspect_err(|_| count_refusal(&caller, &target, services))?;
    let meter = CallMeter::begin(services, &app, reader.caller.id);
    let upstream = services.upstreams.of(&app, services)?;
    let uri = upstream.base.join(&target)?;
    let (admission, now) = (&services.admission, services.clock.now());
    let ticket = admission.admit(request, reader.caller.id, &app, limits, now)?;
    let call = Call {
        services,
        reader,
        request,
        app: &app,
        upstream: &upstream,
        uri,
        ticket: &ticket,
        meter: &meter,
    };

    let mut audit = CallAudit::begin(services, &app, reader, request.method(), target.path);
    let outcome = call.make(body, &mut audit).await;
    let answer = outcome.inspect_err(|problem| audit.failed(problem))?;
    drop(audit);
    Ok(ticket.keep_until_sent(answer))
}

fn count_refusal(caller: &AsCaller, target: &Target, services: &State) {
    if let Some(app) = caller.refused_app(target.app, GrantAction::Proxy) {
        drop(CallMeter::begin(services, &app, caller.reader().caller.id));
    }
}

/// `TRACE`, and `TRACK` on some servers, would echo the app's credentials to the caller.
fn check_method(method: &str) -> Result<(), Problem> {
    let is_it = |refused: &str| method.eq_ignore_ascii_case(refused);
    if !["TRACE", "TRACK", "CONNECT"].into_iter().any(is_it) {
        return Ok(());
    }
    let allow = HeaderValue::from_static("GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS");
    let detail = "The proxy passes on any method but TRACE, TRACK and CONNECT.";
    Err(Problem::new(Code::MethodNotAllowed, detail).with_header(ALLOW, allow))
}

async fn permit(
    caller: &AsCaller,
    request: &HttpRequest,
    target: &Target<'_>,
    services: &Services,
) -> Result<(Arc<App>, GrantLimits), Problem> {
    let method = request.method().as_str();
    let permitted = |snapshot: &Snapshot| permitted_app(snapshot, caller, method, target);
    services
        .registry
        .mirror()
        .ask(services.clock.now(), permitted)
        .await
}

/// A caller may lose its key or its grant while its call waits, and decides how long its body takes.
async fn permit_again(request: &HttpRequest, services: &Services) -> Result<(), Problem> {
    let (caller, target) = (AsCaller::check(request).await?, Target::of(request.uri()));
    permit(&caller, request, &target, services).await.map(drop)
}

fn permitted_app(
    snapshot: &Snapshot,
    caller: &AsCaller,
    method: &str,
    target: &Target,
) -> Result<(Arc<App>, GrantLimits), Problem> {
    let caller = caller.reader().caller.id;
    let (app, grant) = granted_app(snapshot, caller, target.app, GrantAction::Proxy)?;
    let outside = |field| {
        let detail = format!(
            "The `{field}` of this caller's grant leave out this call. Ask its tenant's admin to \
             widen them."
        );
        Err(Problem::new(Code::Forbidden, detail))
    };
    if !grant.allows_method(method) {
        return outside("methods");
    }
    if !grant.allows_path(target.path) {
        return outside("path_prefixes");
    }
    Ok((app.clone(), grant.limits()))
}
