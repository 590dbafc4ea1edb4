//! The platform team's routes.

mod audit;
mod probes;

use utoipa_actix_web::service_config::ServiceConfig;

pub(super) fn routes(config: &mut ServiceConfig) {
    config
        .service(audit::search_audit)
        .service(probes::check_liveness)
        .service(probes::check_readiness);
}
