//! The scrape: what the broker has counted, and gauges that are read on the spot.
//!
//! Only a troubled app has a series for its state, so a healthy fleet adds few of them.

use actix_web::http::header::CACHE_CONTROL;
use actix_web::{HttpResponse, get, web};

use super::backlog::{Backlog, PostgresState};
use super::fleet::FleetHealth;
use crate::api::permission::PlatformViewer;
use crate::api::problem::Problem;
use crate::api::{Answer, Services, State};
use crate::broker::{AppState, Health};
use crate::metrics::{CONTENT_TYPE, Readings};

/// Read the metrics
///
/// This replica's, in Prometheus's text format. They need a platform operator's key.
#[utoipa::path(tag = "Monitoring", responses(
    (status = OK, description = "The metrics", body = String, content_type = "text/plain"),
))]
#[get("/metrics")]
pub(super) async fn read_metrics(_: PlatformViewer, services: State) -> Answer {
    let fleet = FleetHealth::load(&services, None, None).await?;
    // Thousands of series would hold up the token reads on this worker.
    let text = web::block(move || {
        // Without Postgres the last readings stand, or an outage would resolve every app's alert.
        if let Some(fleet) = &fleet {
            services.metrics.remember(of_fleet(fleet));
        }
        services.forget_deleted_apps();
        let current = of_replica(&services, fleet.is_some());
        services.metrics.encode(&current)
    });
    let text = text.await.map_err(Problem::internal)?;
    Ok(HttpResponse::Ok()
        .content_type(CONTENT_TYPE)
        .insert_header((CACHE_CONTROL, "no-store"))
        .body(text.map_err(Problem::internal)?))
}

fn of_replica(services: &Services, postgres_is_up: bool) -> Readings {
    let (mut readings, mirror) = (Readings::new(), services.registry.mirror());
    let version = [("version", env!("CARGO_PKG_VERSION").into())];
    readings.gauges("build_info", "The running version", [(version, 1)]);
    let stores = [
        ("postgres", postgres_is_up),
        ("redis", services.broker.redis_is_connected()),
    ];
    let vault = services.registry.vault();
    let dependencies = stores
        .into_iter()
        .chain(vault.map(|vault| ("vault", vault.is_up())));
    readings.gauges(
        "dependency_up",
        "Whether this replica can use a store, or Vault",
        dependencies.map(|(store, up)| ([("dependency", store.into())], up.into())),
    );
    let is_writable = PostgresState::of(services, postgres_is_up) == PostgresState::Writable;
    readings.gauge(
        "postgres_writable",
        "0 while Postgres is down, is read-only, or fails this replica's writes",
        is_writable.into(),
    );
    let backlog = Backlog::of(services);
    let backlog = [
        ("mint_records", backlog.mint_records),
        ("audit_events", backlog.audit_events),
    ];
    readings.gauges(
        "write_backlog",
        "Records that wait in memory to be written to Postgres",
        backlog.map(|(kind, count)| ([("kind", kind.into())], count as i64)),
    );
    readings.gauge(
        "copy_age_seconds",
        "Time since Postgres last confirmed the in-memory copy",
        mirror.age().as_secs_f64(),
    );
    if let Some(validity) = services.certificate.as_ref().map(|one| one.validity()) {
        readings.gauge(
            "listener_certificate_start_timestamp_seconds",
            "When the certificate that this replica presents became valid",
            validity.start.timestamp() as f64,
        );
        readings.gauge(
            "listener_certificate_expiry_timestamp_seconds",
            "When the certificate that this replica presents expires",
            validity.end.timestamp() as f64,
        );
    }
    if let Some(memory) = memory_stats::memory_stats() {
        readings.gauge(
            "process_resident_memory_bytes",
            "Memory in use",
            memory.physical_mem as f64,
        );
    }
    add_issuers(&mut readings, services);

    // Copied out, so that the lock that every request needs is held only briefly.
    let apps: Vec<_> = mirror.latest().apps().cloned().collect();
    let enabled = apps.iter().filter(|app| app.settings.enabled);
    readings.gauges(
        "certificate_expiry_timestamp_seconds",
        "When an enabled app's client certificate expires",
        enabled.filter_map(|app| {
            let expiry = app.certificate.as_ref()?.expires_at.timestamp();
            let (tenant, app) = (app.tenant.to_string(), app.name.to_string());
            Some(([("tenant", tenant), ("app", app)], expiry))
        }),
    );
    readings
}

/// From memory, so that they show which replica is shut out, and need no Postgres.
fn add_issuers(readings: &mut Readings, services: &Services) {
    let issuers = services.auth.issuers().readings();
    let labelled = || (issuers.iter()).map(|one| ([("issuer", one.name.to_string())], one));
    readings.gauges(
        "issuer_failing",
        "1 if this replica's last fetch of an issuer's keys failed, or gave no usable key",
        labelled().map(|(labels, issuer)| (labels, issuer.is_failing.into())),
    );
    readings.gauges(
        "issuer_usable_keys",
        "The keys of an issuer that this replica can verify with",
        labelled().map(|(labels, issuer)| (labels, issuer.usable_keys as i64)),
    );
    readings.gauges(
        "issuer_last_success_timestamp_seconds",
        "When this replica last fetched an issuer's keys",
        labelled().filter_map(|(labels, issuer)| Some((labels, issuer.fetched_at?.timestamp()))),
    );
}

fn of_fleet(fleet: &FleetHealth) -> Readings {
    let (mut readings, counts) = (Readings::new(), &fleet.counts);
    let counts = [
        ("paused", counts.paused),
        ("failing", counts.failing),
        ("ready", counts.ready),
        ("idle", counts.idle),
        ("disabled", counts.disabled),
    ];
    readings.gauges(
        "apps",
        "Apps in each state",
        counts.map(|(state, count)| ([("state", state.into())], count)),
    );

    let apps_in = |state| {
        let apps = fleet.troubled.iter().filter(move |app| app.state == state);
        apps.filter_map(|app| Some((labels_of(app)?, 1)))
    };
    readings.gauges(
        "app_paused",
        "1 for each app whose credentials SEI refuses",
        apps_in(AppState::Paused),
    );
    readings.gauges(
        "app_failing",
        "1 for each app whose last mint failed otherwise",
        apps_in(AppState::Failing),
    );
    readings.gauges(
        "app_calls_failing",
        "1 for each app whose recent proxied calls mostly fail",
        fleet.calls_failing.iter().map(|app| {
            let (tenant, app) = (app.tenant.to_string(), app.name.to_string());
            ([("tenant", tenant), ("app", app)], 1)
        }),
    );

    let keys = fleet.expiries.iter().filter(|one| one.key_id.is_some());
    readings.gauges(
        "api_key_expiry_timestamp_seconds",
        "When a holder's first API key expires, if within 30 days",
        keys.map(|key| {
            let tenant = key.tenant.as_ref().map(ToString::to_string);
            let labels = [
                ("tenant", tenant.unwrap_or_default()),
                ("holder", key.target()),
            ];
            (labels, key.expires_at.timestamp())
        }),
    );
    readings
}

fn labels_of(app: &Health) -> Option<[(&'static str, String); 3]> {
    let cause = serde_json::to_value(app.backoff.as_ref()?.failure.cause).ok()?;
    Some([
        ("tenant", app.tenant.to_string()),
        ("app", app.name.to_string()),
        ("cause", cause.as_str()?.into()),
    ])
}
