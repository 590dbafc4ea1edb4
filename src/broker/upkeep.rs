//! The broker's background work. Each function is one round; the server repeats them.

use std::sync::Arc;
use std::time::Duration;

use super::slot::Need;
use super::{Broker, Error, trials};
use crate::audit::Origin;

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

        // A deleted tenant's key stays for a day: a token that was being minted meanwhile, or by a
        // replica that is cut off, has no row yet, and cannot be killed without that key.
        sqlx::query(
            "WITH expired AS (
                 DELETE FROM mints WHERE id IN (
                     SELECT id FROM mints WHERE expires_at < now() FOR UPDATE SKIP LOCKED)),
             forgiven AS (DELETE FROM trials WHERE at < now() - make_interval(secs => $1))
             DELETE FROM data_keys k
             WHERE NOT EXISTS (SELECT FROM tenants WHERE id = k.tenant_id)
                 AND NOT EXISTS (SELECT FROM mints WHERE tenant_id = k.tenant_id)
                 AND NOT EXISTS (
                     SELECT FROM changes WHERE id = k.tenant_id AND at > now() - interval '1 day')",
        )
        .bind(trials::WINDOW.as_secs_f64())
        .execute(&self.pool)
        .await?;
        Ok(())
    }
}
