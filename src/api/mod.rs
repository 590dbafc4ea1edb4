//! HTTP, and nothing else. Each route is registered once, for both the server and the OpenAPI
//! document, and the type of its first argument is the permission that it needs.

mod admin;
mod docs;
mod exchange;
mod fallback;
mod framing;
mod input;
mod monitor;
mod oauth;
mod oauth_code;
mod observe;
mod openapi;
mod paging;
mod permission;
mod problem;
mod proxy;
mod refusals;
mod request_log;
mod shortcut;
mod sso;
mod token_answer;
mod tokens;

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use actix_web::body::BoxBody;
use actix_web::dev::{ServiceFactory, ServiceRequest, ServiceResponse};
use actix_web::{App, web};
use utoipa::openapi::OpenApi;
use utoipa_actix_web::AppExt;
use utoipa_actix_web::service_config::ServiceConfig;

pub(crate) use self::monitor::FailedWrites;
use self::observe::Observer;
pub(crate) use self::proxy::{Admission, Upstreams};
pub(crate) use self::sso::SignInLimit;
use crate::audit::Recorder;
use crate::auth::Authenticator;
use crate::broker::{Broker, HealthQueries, KeyRotation};
use crate::clock::Clock;
use crate::config::{PublicUrl, TrustedProxies};
use crate::database::Pool;
use crate::listener::ServerCertificate;
use crate::metrics::Metrics;
use crate::registry::Registry;
use crate::sei;
use crate::usage::Meter;

/// What handlers work with.
pub(crate) struct Services {
    pub pool: Pool,
    pub registry: Arc<Registry>,
    pub auth: Arc<Authenticator>,
    pub broker: Arc<Broker>,
    pub health: HealthQueries,
    pub key_rotation: KeyRotation,
    pub sei: Arc<sei::Client>,
    pub audit: Arc<Recorder>,
    pub usage: Meter,
    pub metrics: Arc<Metrics>,
    /// `None` for plain HTTP.
    pub certificate: Option<Arc<ServerCertificate>>,
    pub failed_writes: FailedWrites,
    pub clock: Clock,
    pub request_timeout: Duration,
    pub proxy_timeout: Duration,
    pub admission: Admission,
    pub upstreams: Upstreams,
    pub sign_ins: SignInLimit,
    pub public_url: Option<PublicUrl>,
    pub trusted_proxies: TrustedProxies,
}

impl Services {
    /// Ends their series of metrics, and drops credentials that are no longer an app's.
    pub fn forget_deleted_apps(&self) {
        let snapshot = self.registry.mirror().latest();
        self.metrics.proxy.retain(|app| snapshot.app(app).is_some());
        self.upstreams.prune(&snapshot);
    }
}

type State = web::Data<Services>;
type Answer = Result<actix_web::HttpResponse, problem::Problem>;

/// Routes are tried in order, so the busiest come first.
fn routes(config: &mut ServiceConfig) {
    config
        .configure(tokens::routes)
        .configure(oauth::routes)
        .configure(monitor::routes)
        .configure(admin::routes)
        .configure(sso::routes);
}

/// The OpenAPI document, made from the routes themselves.
pub(crate) fn specification() -> OpenApi {
    let app = App::new().into_utoipa_app().openapi(openapi::base());
    openapi::complete(app.configure(routes).split_for_parts().1)
}

/// One worker's application.
pub(crate) fn app(
    services: State,
) -> App<
    impl ServiceFactory<
        ServiceRequest,
        Config = (),
        Response = ServiceResponse<BoxBody>,
        Error = actix_web::Error,
        InitError = (),
    >,
> {
    let observer = Rc::new(Observer::new(services.clone()));
    App::new()
        .app_data(services)
        .into_utoipa_app()
        .configure(routes)
        .into_app()
        .configure(docs::routes)
        .configure(oauth::metadata::routes)
        .default_service(web::to(fallback::no_such_route))
        .wrap_fn(move |request, service| observer.watch(request, service))
}
