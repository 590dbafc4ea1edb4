//! The permission of a service.

use std::sync::Arc;

use actix_web::HttpRequest;

use super::{bearer, services};
use crate::api::State;
use crate::api::exchange::Exchange;
use crate::api::problem::{Code, Problem};
use crate::audit::RequestContext;
use crate::auth::{AppRefusal, Principal, Side, find_grant, granted_app};
use crate::broker::{Reader, ServedToken};
use crate::clock::Moment;
use crate::registry::{App, Caller, GrantAction};
use crate::usage::Counts;

/// A service, on the callers' routes.
pub(in crate::api) struct AsCaller {
    caller: Arc<Caller>,
    request: RequestContext,
    services: State,
}

impl AsCaller {
    pub async fn check(request: &HttpRequest) -> Result<Self, Problem> {
        Self::presenting(bearer(request)?, request).await
    }

    /// For a route that takes the key or JWT from somewhere other than `Authorization: Bearer`.
    pub async fn presenting(credential: &str, request: &HttpRequest) -> Result<Self, Problem> {
        let (services, exchange) = (services(request)?, Exchange::of(request)?);
        let principal = services
            .auth
            .authenticate(credential, Side::Callers, exchange.began)
            .await?;
        let current = match &principal {
            Principal::Caller(caller) => Some(caller.id),
            Principal::Operator(_) => None,
        };
        match exchange.principal.get_or_init(|| principal) {
            // By the time of a second check, an admin may have given the subject to someone else.
            Principal::Caller(first) if current != Some(first.id) => Err(Problem::new(
                Code::Forbidden,
                "This JWT no longer stands for the caller that began the request.",
            )),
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

    /// Lets `read` get a token of the app of this name, if the caller may have one, and counts that
    /// as the caller's usage.
    pub async fn token_of(
        &self,
        name: &str,
        read: impl AsyncFnOnce(&Arc<App>, Moment) -> Result<ServedToken, Problem>,
    ) -> Result<ServedToken, Problem> {
        let now = self.services.clock.now();
        let (outcome, app) = match self.app_for_token(name, now).await {
            Ok(app) => (read(&app, now).await, Some(app)),
            Err(refusal) => (
                Err(refusal.into()),
                self.refused_app(name, GrantAction::Token),
            ),
        };
        if let Some(app) = app {
            let counts = Counts::TOKEN_READ.failed_if(outcome.is_err());
            self.services.usage.count(&app, self.caller.id, now, counts);
        }
        outcome
    }

    /// The app that a refusal counts under. Only a granted one, so that a caller cannot add to the
    /// counters and series by naming others.
    pub fn refused_app(&self, name: &str, action: GrantAction) -> Option<Arc<App>> {
        let snapshot = self.services.registry.mirror().latest();
        let (app, _) = find_grant(&snapshot, self.caller.id, name, action).ok()?;
        Some(app.clone())
    }

    async fn app_for_token(&self, name: &str, now: Moment) -> Result<Arc<App>, AppRefusal> {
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
