//! The permission of a service.

use std::sync::Arc;

use actix_web::HttpRequest;

use super::{bearer, services};
use crate::api::State;
use crate::api::exchange::Exchange;
use crate::api::problem::{Code, Problem};
use crate::audit::RequestContext;
use crate::auth::{AppRefusal, Principal, Side, granted_app};
use crate::broker::Reader;
use crate::clock::Moment;
use crate::registry::{App, Caller, GrantAction};

/// A service, on the callers' routes.
pub(in crate::api) struct AsCaller {
    caller: Arc<Caller>,
    request: RequestContext,
    services: State,
}

impl AsCaller {
    pub(super) async fn check(request: &HttpRequest) -> Result<Self, Problem> {
        Self::presenting(bearer(request)?, request).await
    }

    /// For a route that takes the key or JWT from somewhere other than `Authorization: Bearer`.
    pub async fn presenting(credential: &str, request: &HttpRequest) -> Result<Self, Problem> {
        let (services, exchange) = (services(request)?, Exchange::of(request)?);
        let principal = services
            .auth
            .authenticate(credential, Side::Callers, exchange.began)
            .await?;
        match exchange.principal.get_or_init(|| principal) {
            Principal::Caller(caller) => Ok(Self {
                caller: caller.clone(),
                request: exchange.context,
                services: services.clone(),
            }),
            Principal::Operator(_) => Err(Problem::new(
                Code::Forbidden,
                "Operators get no tokens. Use the key of a caller that has a grant for the app.",
            )),
        }
    }

    pub fn reader(&self) -> Reader<'_> {
        Reader {
            caller: &self.caller,
            request: self.request,
        }
    }

    /// The app of this name, if the caller may have its tokens.
    pub async fn app_for_token(&self, name: &str, now: Moment) -> Result<Arc<App>, AppRefusal> {
        let mirror = self.services.registry.mirror();
        mirror
            .ask(now, |snapshot| {
                Ok(
                    granted_app(snapshot, self.caller.id, name, GrantAction::Token)?
                        .0
                        .clone(),
                )
            })
            .await
    }
}
