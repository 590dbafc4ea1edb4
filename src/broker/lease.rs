//! The right to mint for an app, held by one replica at a time.
//!
//! It is taken in Redis and in Postgres, and a store that is down is skipped. So a wrong password
//! reaches SEI once even during either outage. The holder keeps it alive for as long as SEI
//! takes; if the holder dies, it runs out within seconds.

use std::time::Duration;

use sqlx::types::Json;
use tokio::time::sleep;

use super::Broker;
use super::setback::Setback;
use crate::id::LeaseOwner;
use crate::registry::App;

const TERM: Duration = Duration::from_secs(3);
const KEEP_ALIVE: Duration = Duration::from_millis(750);

pub(super) struct Lease<'a> {
    broker: &'a Broker,
    app: &'a App,
    pub owner: LeaseOwner,
    /// What Postgres said as it gave the lease; `None` if it was down.
    stored: Option<Stored>,
}

struct Stored {
    setback: Option<Setback>,
}

pub(super) enum Attempt<'a> {
    Taken(Box<Lease<'a>>),
    Busy,
    Outdated,
}

#[derive(sqlx::FromRow)]
struct Claim {
    current: bool,
    taken: bool,
    setback: Option<Json<Setback>>,
}

impl<'a> Lease<'a> {
    pub async fn take(broker: &'a Broker, app: &'a App) -> Attempt<'a> {
        let mut lease = Box::new(Self {
            broker,
            app,
            owner: LeaseOwner::random(),
            stored: None,
        });
        if lease.claim_in_redis().await == Some(false) {
            return Attempt::Busy;
        }
        let refusal = match lease.claim_in_postgres().await {
            Ok(Claim { current: false, .. }) => Attempt::Outdated,
            Ok(Claim { taken: false, .. }) => Attempt::Busy,
            claim => {
                lease.stored = claim.ok().map(|claim| Stored {
                    setback: claim.setback.map(|json| json.0),
                });
                return Attempt::Taken(lease);
            }
        };
        lease.release().await;
        refusal
    }

    pub fn setback(&self) -> Option<&Setback> {
        self.stored.as_ref()?.setback.as_ref()
    }

    /// Whether Postgres answered, and knows of no setback.
    pub fn shows_health(&self) -> bool {
        self.stored
            .as_ref()
            .is_some_and(|stored| stored.setback.is_none())
    }

    /// Keeps the lease alive until `work` ends. A slow store does not delay the other's renewal.
    pub async fn hold<T>(&self, work: impl Future<Output = T>) -> T {
        let in_redis = async {
            loop {
                sleep(KEEP_ALIVE).await;
                self.claim_in_redis().await;
            }
        };
        let in_postgres = async {
            loop {
                sleep(KEEP_ALIVE).await;
                let _ = self.claim_in_postgres().await;
            }
        };
        tokio::select! {
            outcome = work => outcome,
            never = in_redis => never,
            never = in_postgres => never,
        }
    }

    /// A release that fails only makes the next holder wait for the term's end.
    pub async fn release(&self) {
        if self.stored.is_some() {
            let release = sqlx::query(
                "UPDATE app_health SET lease_until = NULL WHERE app_id = $1 AND lease_owner = $2",
            );
            let release = release
                .bind(self.app.id)
                .bind(self.owner)
                .execute(&self.broker.pool);
            let _ = self.broker.registry.mirror().while_connected(release).await;
        }
        self.broker.shared.release_lease(self.app, self.owner).await;
    }

    async fn claim_in_redis(&self) -> Option<bool> {
        self.broker
            .shared
            .claim_lease(self.app, self.owner, TERM)
            .await
    }

    async fn claim_in_postgres(&self) -> sqlx::Result<Claim> {
        let claim = sqlx::query_as(
            "WITH app AS (SELECT id FROM apps WHERE id = $1 AND generation = $2),
             claim AS (
                 INSERT INTO app_health AS h (app_id, lease_owner, lease_until)
                 SELECT id, $3, now() + make_interval(secs => $4) FROM app
                 ON CONFLICT (app_id) DO UPDATE SET lease_owner = $3, lease_until = excluded.lease_until
                 WHERE h.lease_until IS NULL OR h.lease_until < now() OR h.lease_owner = $3
                     -- Postgres's clock has been set back.
                     OR h.lease_until > excluded.lease_until + interval '10 seconds'
                 RETURNING setback)
             SELECT EXISTS (SELECT FROM app) AS current, EXISTS (SELECT FROM claim) AS taken,
                    (SELECT setback FROM claim) AS setback",
        )
        .bind(self.app.id)
        .bind(self.app.generation)
        .bind(self.owner)
        .bind(TERM.as_secs_f64())
        .fetch_one(&self.broker.pool);
        self.broker.registry.mirror().while_connected(claim).await
    }
}
