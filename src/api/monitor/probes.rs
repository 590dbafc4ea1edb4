//! Probes for orchestrators and load balancers.

use actix_web::{HttpResponse, get};
use serde::Serialize;
use utoipa::ToSchema;

use crate::api::problem::Problem;
use crate::api::{Answer, State};

#[derive(Serialize, ToSchema)]
struct Probe {
    #[schema(example = "ok")]
    status: &'static str,
}

/// Check that the process is alive
#[utoipa::path(tag = "Monitoring", security(()), responses(
    (status = OK, description = "Alive", body = Probe),
))]
#[get("/healthz")]
pub(super) async fn check_liveness() -> HttpResponse {
    HttpResponse::Ok().json(Probe { status: "ok" })
}

/// Check that this replica can answer callers
///
/// It can while Redis or SEI is down, and for `BROKER_MAX_STALE` while Postgres is.
#[utoipa::path(tag = "Monitoring", security(()), responses(
    (status = OK, description = "Ready", body = Probe),
    (status = SERVICE_UNAVAILABLE),
))]
#[get("/readyz")]
pub(super) async fn check_readiness(services: State) -> Answer {
    services
        .registry
        .mirror()
        .ask(services.clock.now(), |_| Ok::<_, Problem>(()))
        .await?;
    Ok(HttpResponse::Ok().json(Probe { status: "ok" }))
}
