//! One answer to "is anything wrong, and what do I do about it?".

use actix_web::{HttpResponse, get};
use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use super::attention::AttentionItem;
use super::backlog::{Backlog, PostgresState};
use super::certificate::ListenerCertificate;
use super::fleet::FleetHealth;
use crate::api::permission::Viewer;
use crate::api::{Answer, State};
use crate::broker::StateCounts;
use crate::registry::IssuerHealth;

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
const WITHOUT_VAULT: &str = "Vault is down or sealed, or refuses this replica. Callers still get \
    tokens, but no tenant or data key can be made, and a replica may be unable to start, so do \
    not restart one. Its log says why.";

#[derive(Serialize, ToSchema)]
struct Status {
    status: Verdict,
    #[schema(example = "0.1.0")]
    version: &'static str,
    /// The time of this answer.
    at: DateTime<Utc>,
    postgres: Dependency,
    redis: Dependency,
    /// Only if a master key is in Vault.
    #[serde(skip_serializing_if = "Option::is_none")]
    vault: Option<Dependency>,
    /// Only if the replica serves HTTPS.
    #[serde(skip_serializing_if = "Option::is_none")]
    listener_certificate: Option<ListenerCertificate>,
    /// False while Postgres is down, is read-only, or fails this replica's writes.
    writable: bool,
    /// Since Postgres last confirmed this replica's copy of the keys, grants and apps.
    copy_age_seconds: u64,
    /// Null for a tenant's operators, since it counts every tenant's.
    backlog: Option<Backlog>,
    /// Null while Postgres is down.
    apps: Option<StateCounts>,
    /// Null for a tenant's operators, and while Postgres is down.
    issuers: Option<Vec<IssuerHealth>>,
    /// Failing issuers; paused apps, then failing ones, each longest first; apps whose calls fail;
    /// then certificates and API keys, soonest first. At most 100. Null while Postgres is down.
    attention: Option<Vec<AttentionItem>>,
    /// How long `attention` would be without its limit.
    attention_total: Option<i64>,
}

/// `degraded`: a store or Vault is down, Postgres takes no writes, an app is paused or failing or
/// its calls are, an issuer is failing, or the listener's certificate is not valid. `warning`: only
/// a certificate or an API key needs replacing.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Verdict {
    Ok,
    Warning,
    Degraded,
}

/// A store or Vault, as the replica that answers sees it.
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
    let postgres = PostgresState::of(&services, fleet.is_some());
    let now = services.clock.now().utc_seconds();
    let (vault, certificate) = (services.registry.vault(), services.certificate.as_ref());
    let mut status = Status {
        status: Verdict::Ok,
        version: env!("CARGO_PKG_VERSION"),
        at: now,
        postgres: postgres.into(),
        redis: Dependency::new(services.broker.redis_is_connected(), WITHOUT_REDIS),
        vault: vault.map(|vault| Dependency::new(vault.is_up(), WITHOUT_VAULT)),
        listener_certificate: certificate.map(|served| ListenerCertificate::of(served, now)),
        writable: postgres == PostgresState::Writable,
        copy_age_seconds: services.registry.mirror().age().as_secs(),
        backlog: scope.is_none().then(|| Backlog::of(&services)),
        apps: None,
        issuers: None,
        attention: None,
        attention_total: None,
    };
    if let Some(fleet) = fleet {
        status.add(fleet);
    }
    status.status = status.verdict();
    Ok(HttpResponse::Ok().json(status))
}

impl Status {
    fn add(&mut self, fleet: FleetHealth) {
        let expiring = fleet.expiries.first().map_or(0, |first| first.total);
        let troubled =
            fleet.counts.paused + fleet.counts.failing + fleet.calls_failing.len() as i64;
        let apps = fleet
            .troubled
            .into_iter()
            .filter_map(AttentionItem::about_app)
            .chain(
                fleet
                    .calls_failing
                    .into_iter()
                    .map(AttentionItem::about_calls),
            );
        let items = apps.chain(fleet.expiries.into_iter().map(AttentionItem::about_expiry));
        let issuers = fleet.issuers.iter().flatten();
        let issuers = Vec::from_iter(issuers.filter_map(AttentionItem::about_issuer));
        let total = issuers.len() as i64 + troubled + expiring;
        let items = issuers.into_iter().chain(items);
        self.attention = Some(items.take(MOST_ITEMS as usize).collect());
        self.attention_total = Some(total);
        self.apps = Some(fleet.counts);
        self.issuers = fleet.issuers;
    }

    fn verdict(&self) -> Verdict {
        let (apps, certificate) = (self.apps.as_ref(), self.listener_certificate.as_ref());
        // Faults come first, so the list's limit cannot hide them all.
        let mut items = self.attention.iter().flatten();
        let all_works = self.writable
            && self.redis.up
            && self.vault.as_ref().is_none_or(|vault| vault.up)
            && apps.is_some_and(|apps| apps.paused + apps.failing == 0)
            && !items.any(AttentionItem::is_fault)
            && certificate.is_none_or(|certificate| certificate.valid);
        let all_lasts = self.attention_total == Some(0)
            && certificate.is_none_or(|certificate| certificate.hint.is_none());
        match (all_works, all_lasts) {
            (false, _) => Verdict::Degraded,
            (true, false) => Verdict::Warning,
            (true, true) => Verdict::Ok,
        }
    }
}

impl Dependency {
    fn new(up: bool, hint: &'static str) -> Self {
        let hint = (!up).then_some(hint);
        Self { up, hint }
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
