//! One answer to "is anything wrong, and what do I do about it?".

use actix_web::{HttpResponse, get};
use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use super::attention::AttentionItem;
use super::backlog::{Backlog, PostgresState};
use super::fleet::FleetHealth;
use crate::api::permission::Viewer;
use crate::api::{Answer, State};
use crate::broker::StateCounts;

const MOST_ITEMS: u32 = 100;

const WITHOUT_POSTGRES: &str = "This replica cannot reach Postgres's primary. Known callers get \
    tokens for BROKER_MAX_STALE, but nothing can be changed and the apps' states are unknown. The \
    replica's log says why.";
const READ_ONLY: &str = "Postgres is read-only. Callers get tokens, but nothing can be changed or \
    revoked, and records wait in this replica's memory, so do not restart it. Check Postgres's \
    disk and default_transaction_read_only.";
const REFUSING_WRITES: &str = "Postgres answers, but does not take this replica's writes. Callers \
    get tokens, and records wait in its memory, so do not restart it. Its log says why.";
const WITHOUT_REDIS: &str = "This replica cannot use Redis. Callers still get tokens, but each \
    replica mints its own. Its log says why.";

#[derive(Serialize, ToSchema)]
struct Status {
    status: Verdict,
    #[schema(example = "0.1.0")]
    version: &'static str,
    /// The time of this answer.
    at: DateTime<Utc>,
    postgres: Dependency,
    redis: Dependency,
    /// False while Postgres is down, is read-only, or fails this replica's writes.
    writable: bool,
    /// Since Postgres last confirmed this replica's copy of the keys, grants and apps.
    copy_age_seconds: u64,
    /// Null for a tenant's operators, since it counts every tenant's.
    backlog: Option<Backlog>,
    /// Null while Postgres is down.
    apps: Option<StateCounts>,
    /// Paused apps, then failing ones, each longest first, then certificates and API keys, soonest
    /// first. At most 100. Null while Postgres is down.
    attention: Option<Vec<AttentionItem>>,
    /// How long `attention` would be without its limit.
    attention_total: Option<i64>,
}

/// `degraded`: a store is down or takes no writes, or an app is paused or failing. `warning`: only
/// a certificate or an API key needs replacing.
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
    /// While it is down or takes no writes: what that means, and what to do.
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
    let postgres = PostgresState::of(&services, fleet.is_some());
    let writable = postgres == PostgresState::Writable;
    let mut status = Status {
        status: Verdict::of(fleet.as_ref(), redis_is_up && writable),
        version: env!("CARGO_PKG_VERSION"),
        at: services.clock.now().utc_seconds(),
        postgres: postgres.into(),
        redis: Dependency {
            up: redis_is_up,
            hint: (!redis_is_up).then_some(WITHOUT_REDIS),
        },
        writable,
        copy_age_seconds: services.registry.mirror().age().as_secs(),
        backlog: scope.is_none().then(|| Backlog::of(&services)),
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
    fn of(fleet: Option<&FleetHealth>, stores_are_well: bool) -> Self {
        match fleet.filter(|fleet| stores_are_well && fleet.troubled.is_empty()) {
            None => Self::Degraded,
            Some(fleet) if fleet.expiries.is_empty() => Self::Ok,
            Some(_) => Self::Warning,
        }
    }
}

impl From<PostgresState> for Dependency {
    fn from(state: PostgresState) -> Self {
        Self {
            up: state != PostgresState::Down,
            hint: match state {
                PostgresState::Writable => None,
                PostgresState::RefusingWrites => Some(REFUSING_WRITES),
                PostgresState::ReadOnly => Some(READ_ONLY),
                PostgresState::Down => Some(WITHOUT_POSTGRES),
            },
        }
    }
}
