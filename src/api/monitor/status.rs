//! One answer to "is anything wrong, and what do I do about it?".

use actix_web::{HttpResponse, get};
use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use super::attention::AttentionItem;
use super::fleet::FleetHealth;
use crate::api::permission::Viewer;
use crate::api::{Answer, State};
use crate::broker::StateCounts;

const MOST_ITEMS: u32 = 100;

const WITHOUT_POSTGRES: &str = "This replica cannot reach Postgres. Known callers get tokens for \
    BROKER_MAX_STALE, but nothing can be changed and the apps' states are unknown. Check Postgres \
    and the network to it.";
const WITHOUT_REDIS: &str = "This replica cannot reach Redis. Callers still get tokens, but each \
    replica mints its own. Check Redis and the network to it.";

#[derive(Serialize, ToSchema)]
struct Status {
    status: Verdict,
    #[schema(example = "0.1.0")]
    version: &'static str,
    /// The time of this answer.
    at: DateTime<Utc>,
    postgres: Dependency,
    redis: Dependency,
    /// Since Postgres last confirmed this replica's copy of the keys, grants and apps.
    copy_age_seconds: u64,
    /// Null while Postgres is down.
    apps: Option<StateCounts>,
    /// Paused apps, then failing ones, each longest first, then certificates and API keys, soonest
    /// first. At most 100. Null while Postgres is down.
    attention: Option<Vec<AttentionItem>>,
    /// How long `attention` would be without its limit.
    attention_total: Option<i64>,
}

/// `degraded`: a store is down, or an app is paused or failing. `warning`: only a certificate or an
/// API key needs replacing.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Verdict {
    Ok,
    Warning,
    Degraded,
}

/// A store, as the replica that answers sees it.
#[derive(Serialize, ToSchema)]
struct Dependency {
    up: bool,
    /// While it is down: what that means, and what to do.
    #[serde(skip_serializing_if = "Option::is_none")]
    hint: Option<&'static str>,
}

/// See what needs attention
///
/// Start here. It lists what is wrong within your scope, worst first, each with its cause and the
/// next step. It answers 200 also while Postgres or Redis is down, and says so.
#[utoipa::path(tag = "Monitoring", responses(
    (status = OK, description = "The status", body = Status),
))]
#[get("/admin/status")]
pub(super) async fn read_status(viewer: Viewer, services: State) -> Answer {
    let scope = viewer.rights.scope();
    let fleet = FleetHealth::load(&services, scope.as_deref(), Some(MOST_ITEMS)).await?;
    let redis_is_up = services.broker.redis_is_connected();
    let mut status = Status {
        status: Verdict::of(fleet.as_ref(), redis_is_up),
        version: env!("CARGO_PKG_VERSION"),
        at: services.clock.now().utc_seconds(),
        postgres: Dependency::new(fleet.is_some(), WITHOUT_POSTGRES),
        redis: Dependency::new(redis_is_up, WITHOUT_REDIS),
        copy_age_seconds: services.registry.mirror().age().as_secs(),
        apps: None,
        attention: None,
        attention_total: None,
    };
    if let Some(fleet) = fleet {
        status.add(fleet);
    }
    Ok(HttpResponse::Ok().json(status))
}

impl Status {
    fn add(&mut self, fleet: FleetHealth) {
        let expiring = fleet.expiries.first().map_or(0, |first| first.total);
        let apps = fleet
            .troubled
            .into_iter()
            .filter_map(AttentionItem::about_app);
        let items = apps.chain(fleet.expiries.into_iter().map(AttentionItem::about_expiry));
        self.attention = Some(items.take(MOST_ITEMS as usize).collect());
        self.attention_total = Some(fleet.counts.paused + fleet.counts.failing + expiring);
        self.apps = Some(fleet.counts);
    }
}

impl Verdict {
    fn of(fleet: Option<&FleetHealth>, redis_is_up: bool) -> Self {
        match fleet.filter(|fleet| redis_is_up && fleet.troubled.is_empty()) {
            None => Self::Degraded,
            Some(fleet) if fleet.expiries.is_empty() => Self::Ok,
            Some(_) => Self::Warning,
        }
    }
}

impl Dependency {
    fn new(up: bool, hint: &'static str) -> Self {
        let hint = (!up).then_some(hint);
        Self { up, hint }
    }
}
