//! The broker's background work. Each function is one round; the server repeats them.

use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};

use super::shared::News;
use super::slot::{Need, SlotKey};
use super::{Broker, Error, trials};
use crate::audit::Origin;
use crate::registry::App;

const CONCURRENT_LOOKS: usize = 32;
/// Keeps a renewal that fails at once from spinning.
const LEAST_RETRY: Duration = Duration::from_millis(100);

impl Broker {
    /// Starts minting the successors that are due.
    pub fn renew_due(self: &Arc<Self>) {
        while let Some(entry) = self.agenda.pop_due(self.clock.now()) {
            let Some(app) = self.app_in(entry.slot) else {
                continue;
            };
            let held = self.slots.token(&app);
            if held.is_none_or(|held| {
                held.facts.id != entry.token || held.expires_in(self.clock.now()).is_none()
            }) {
                continue;
            }
            let broker = self.clone();
            self.detach(async move {
                let outcome = broker.obtain(&app, Need::OtherThan(entry.token)).await;
                if let Err(Error::Upstream {
                    retry_after: Some(wait),
                    ..
                }) = outcome
                {
                    broker.agenda.add(
                        broker.clock.now().plus(wait.max(LEAST_RETRY)),
                        &app,
                        entry.token,
                    );
                }
            });
        }
    }

    /// Reconnects to Redis if need be, and takes up the tokens that other replicas have minted.
    pub async fn follow_redis(&self) {
        let slots = match self.shared.news().await {
            Some(News::Minted(mints)) => {
                let is_unknown = |slot, mint| {
                    let held = self.slots.get(slot).map(|slot| slot.token());
                    held.is_some_and(|held| held.is_none_or(|held| held.facts.id != mint))
                };
                mints
                    .into_iter()
                    .filter(|&(slot, mint)| is_unknown(slot, mint))
                    .map(|(slot, _)| slot)
                    .collect()
            }
            Some(News::Lost) => self.slots.keys(),
            None => return,
        };
        stream::iter(slots)
            .for_each_concurrent(CONCURRENT_LOOKS, |key| async move {
                if let Some((app, slot)) = self.app_in(key).zip(self.slots.get(key)) {
                    let _ = self.look_in_redis(&app, &slot).await;
                }
            })
            .await;
    }

    /// Tries again to kill the tokens that SEI has not confirmed dead.
    pub async fn retry_revocations(&self) -> sqlx::Result<()> {
        self.kill_due(None, &Origin::BROKER).await
    }

    /// Drops what has expired or been superseded, from memory and from Postgres.
    pub async fn prune(&self) -> sqlx::Result<()> {
        let now = self.clock.now();
        for key in self.slots.keys() {
            match self.app_in(key).and(self.slots.get(key)) {
                Some(slot) => slot.forget_expired_token(now),
                None => self.slots.remove(key),
            }
        }
        self.permits.forget_idle_tenants();

        sqlx::query(
            "WITH expired AS (
                 DELETE FROM mints WHERE id IN (SELECT id FROM mints WHERE expires_at < now() FOR UPDATE SKIP LOCKED)),
             forgiven AS (DELETE FROM trials WHERE at < now() - make_interval(secs => $1))
             DELETE FROM data_keys k
             WHERE NOT EXISTS (SELECT FROM tenants WHERE id = k.tenant_id)
                 AND NOT EXISTS (SELECT FROM mints WHERE tenant_id = k.tenant_id)",
        )
        .bind(trials::WINDOW.as_secs_f64())
        .execute(&self.pool)
        .await?;
        Ok(())
    }

    /// The app, if this is still its generation.
    fn app_in(&self, (app, generation): SlotKey) -> Option<Arc<App>> {
        self.registry
            .mirror()
            .latest()
            .app(app)
            .filter(|app| app.generation == generation)
            .cloned()
    }
}
