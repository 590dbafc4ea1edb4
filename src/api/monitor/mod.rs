//! The platform team's routes.

mod activity;
mod app_status;
mod apps;
mod attention;
mod audit;
mod backlog;
mod certificate;
mod fleet;
mod metrics;
mod page;
mod probes;
mod status;
mod usage;

use utoipa_actix_web::service_config::ServiceConfig;

pub(super) use self::activity::Activity;
pub(super) use self::app_status::{AppStatus, Siblings};
pub(crate) use self::backlog::FailedWrites;

/// Swagger UI lists them in this order, which is the order in which someone on call needs them.
pub(super) fn routes(config: &mut ServiceConfig) {
    config
        .service(status::read_status)
        .service(apps::list_all_apps)
        .service(usage::read_usage)
        .service(audit::search_audit)
        .service(audit::follow_audit)
        .service(metrics::read_metrics)
        .service(probes::check_liveness)
        .service(probes::check_readiness)
        .configure(page::routes);
}
