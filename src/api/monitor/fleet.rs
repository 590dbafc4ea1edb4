//! The questions that the status and the metrics both put to Postgres.

use std::time::Duration;

use crate::api::Services;
use crate::broker::{Health, StateCounts};
use crate::database::{is_outage, within};
use crate::id::TenantId;
use crate::registry::{Expiry, IssuerHealth};
use crate::usage::{FailingApp, failing_apps};

/// Well inside the 10 seconds that Prometheus gives a scrape.
const PATIENCE: Duration = Duration::from_secs(5);

pub(super) struct FleetHealth {
    pub counts: StateCounts,
    pub troubled: Vec<Health>,
    /// All of them, whatever the limit.
    pub calls_failing: Vec<FailingApp>,
    pub expiries: Vec<Expiry>,
    /// `None` within tenants, since issuers are the platform's.
    pub issuers: Option<Vec<IssuerHealth>>,
}

impl FleetHealth {
    /// `None` while Postgres is not answering, which monitoring must report rather than fail on.
    pub async fn load(
        services: &Services,
        tenants: Option<&[TenantId]>,
        limit: Option<u32>,
    ) -> sqlx::Result<Option<Self>> {
        // One after another, so that watching the broker takes only one of its connections.
        let questions = within(PATIENCE, async {
            Ok(Self {
                counts: services.health.count_by_state(tenants).await?,
                troubled: services.health.troubled(tenants, limit).await?,
                calls_failing: failing_apps(&services.pool, tenants, None).await?,
                expiries: services.registry.expiries(tenants, limit).await?,
                issuers: match tenants {
                    Some(_) => None,
                    None => Some(services.registry.issuer_health(None).await?),
                },
            })
        });
        match services.registry.mirror().while_connected(questions).await {
            Err(error) if is_outage(&error) => Ok(None),
            answer => answer.map(Some),
        }
    }
}
