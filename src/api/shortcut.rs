//! Answers the commonest request before it is routed: a plain read of a token that is in memory.
//!
//! Routing, extractors and their futures cost more than the read itself. This asks the same
//! questions as the route does, and can only say yes: on any doubt the request goes to the route,
//! which alone waits, refuses, explains and audits.

use actix_web::http::Method;
use actix_web::{HttpRequest, HttpResponse};

use super::permission::bearer;
use super::{Services, token_answer};
use crate::auth::{Principal, Side, granted_app};
use crate::clock::Moment;
use crate::registry::GrantAction;
use crate::usage::Counts;

pub(super) const ROUTE: &str = "/tokens/{app}";

pub(super) fn cached_token(
    request: &HttpRequest,
    services: &Services,
    now: Moment,
) -> Option<HttpResponse> {
    let name = request.path().strip_prefix("/tokens/")?;
    if request.method() != Method::GET || request.uri().query().is_some() {
        return None;
    }
    let snapshot = services.registry.mirror().trusted(now).ok()?;
    let Principal::Caller(caller) =
        services
            .auth
            .recognise(bearer(request).ok()?, Side::Callers, &snapshot, now)?
    else {
        return None;
    };
    let (app, _) = granted_app(&snapshot, caller.id, name, GrantAction::Token).ok()?;
    let answer =
        token_answer::answer(&services.broker.tokens.read_cached(app, caller.id, now)?).ok()?;
    services
        .usage
        .count(app, caller.id, now, Counts::TOKEN_READ);
    Some(answer)
}
