//! The one path to a new token, for requests and background renewal alike: join this replica's
//! flight, take the lease, look again, ask SEI, store the outcome, release.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::lease::{Attempt, Lease};
use super::ledger::{MintRecord, Outcome};
use super::setback::Setback;
use super::slot::{Need, Slot};
use super::token::Token;
use super::{Broker, Error};
use crate::audit::Origin;
use crate::metrics::Tier;
use crate::registry::App;
use crate::sei::{Cause, Failure};

/// How often a replica that waits for another's mint looks for the result.
const LEASE_POLL: Duration = Duration::from_millis(40);

type Found = (Arc<Token>, Tier);

enum Stop {
    /// The app has changed or gone since this replica last heard.
    Outdated,
    Failed(Error),
}

impl<E: Into<Error>> From<E> for Stop {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

impl Broker {
    /// Also returns the app that the token belongs to, which may have changed meanwhile.
    pub(super) async fn obtain(
        self: &Arc<Self>,
        app: &Arc<App>,
        need: Need,
    ) -> Result<(Arc<App>, Found), Error> {
        let mut app = app.clone();
        let attempts = async {
            loop {
                match self.join_flight(&app, need).await {
                    Ok(found) => return Ok((app, found)),
                    Err(Stop::Failed(error)) if self.still_stands(&error, &app).await => {
                        return Err(error);
                    }
                    Err(_) => app = self.current_version(&app).await?,
                }
            }
        };
        timeout(self.longest_wait(), attempts)
            .await
            .unwrap_or_else(|_| Err(Error::too_slow()))
    }

    /// Long enough for a mint and its retries, and for a dead replica's lease to run out first.
    fn longest_wait(&self) -> Duration {
        self.upstream_timeout * 5 / 2 + Duration::from_secs(5)
    }

    /// An admin may just have mended the app on another replica, and that must work at once.
    async fn still_stands(&self, error: &Error, app: &App) -> bool {
        if error.needs_an_admin() {
            self.registry.mirror().catch_up().await;
        }
        self.is_current(app)
    }

    async fn current_version(&self, app: &App) -> Result<Arc<App>, Error> {
        let mirror = self.registry.mirror();
        mirror.catch_up().await;
        let current = mirror
            .latest()
            .app(app.id)
            .cloned()
            .ok_or(Error::AppDeleted)?;
        if !current.settings.enabled {
            return Err(Error::AppDisabled);
        }
        if current.generation == app.generation {
            // The copy could not catch up; asking again at once would only spin.
            sleep(LEASE_POLL).await;
        }
        Ok(current)
    }

    async fn join_flight(self: &Arc<Self>, app: &Arc<App>, need: Need) -> Result<Found, Stop> {
        let slot = self.slots.of(app);
        if let Some(settled) = slot.settle(need, self.clock.now()) {
            return Ok((settled?, Tier::Memory));
        }
        let flight = slot.flight.clone().lock_owned().await;
        if !self.is_current(app) {
            return Err(Stop::Outdated);
        }
        if let Some(settled) = slot.settle(need, self.clock.now()) {
            return Ok((settled?, Tier::Memory));
        }
        let (broker, app) = (self.clone(), app.clone());
        let flying = self.detach(async move {
            let _flight = flight;
            broker.fly(&app, &slot, need).await
        });
        flying
            .await
            .unwrap_or_else(|_| Err(Error::too_slow().into()))
    }

    async fn fly(&self, app: &Arc<App>, slot: &Slot, need: Need) -> Result<Found, Stop> {
        let began = self.clock.now();
        let mut turn = None;
        loop {
            self.look_in_redis(app, slot).await?;
            if let Some(settled) = slot.settle(need, self.clock.now()) {
                return Ok((settled?, Tier::Redis));
            }
            if turn.is_none() {
                turn = Some(self.mint_turns.take(app.tenant_id).await);
            }
            match Lease::take(self, app).await {
                Attempt::Taken(lease) => {
                    let outcome = lease.hold(self.mint_under(&lease, app, slot, need)).await;
                    lease.release().await;
                    return outcome;
                }
                Attempt::Outdated => return Err(Stop::Outdated),
                Attempt::Busy if self.clock.now().steadily_since(began) > self.longest_wait() => {
                    return Err(Error::too_slow().into());
                }
                Attempt::Busy => sleep(LEASE_POLL).await,
            }
        }
    }

    async fn mint_under(
        &self,
        lease: &Lease<'_>,
        app: &Arc<App>,
        slot: &Slot,
        need: Need,
    ) -> Result<Found, Stop> {
        // The lease's last holder may have minted, or failed, since we looked.
        let seen = self.look_in_redis(app, slot).await?;
        let now = self.clock.now();
        let known = [
            slot.wait().map(|wait| wait.setback),
            seen.setback.clone(),
            lease.setback().cloned(),
        ];
        let latest = known.into_iter().flatten().max_by_key(|setback| setback.at);
        let wait = latest.map(|setback| slot.hold_back(setback, now));
        self.share_setback(app, slot, &seen).await?;
        if let Some(settled) = slot.settle(need, now) {
            return Ok((settled?, Tier::Redis));
        }
        // Where Postgres knows of no setback, a mint has worked since, and the count starts again.
        let previous = wait
            .map(|wait| wait.setback)
            .filter(|_| !lease.shows_health());

        let key = self.registry.mirror().data_key(app.tenant_id)?;
        let refresh = slot.token().and_then(|old| old.facts.refresh.clone());
        let failure = match self.exchange(app, &key, refresh, previous.is_none()).await {
            Ok(mint) => {
                if !self
                    .write_or_defer(Outcome::Minted(MintRecord::new(app, &key, &mint)?))
                    .await
                {
                    return Err(Stop::Outdated);
                }
                if mint.token.expires_in(self.clock.now()).is_some() {
                    let token = Arc::new(mint.token);
                    self.shared
                        .publish(app, &key, &token, Some(lease.owner), &self.clock)
                        .await;
                    slot.keep(token.clone());
                    return Ok((token, Tier::Sei));
                }
                // SEI took longer than the token's life.
                Failure::of(Cause::UnusableToken)
            }
            Err(failure) => failure,
        };

        self.note_failure(app, &failure, &Origin::BROKER);
        let now = self.clock.now();
        let setback = Setback::after(failure, previous.as_ref(), &self.pauses, now);
        self.shared.put_setback(app, &key, &setback).await;
        if !self
            .write_or_defer(Outcome::failed(app, setback.clone()))
            .await
        {
            return Err(Stop::Outdated);
        }
        Err(slot.hold_back(setback, now).error(self.clock.now()).into())
    }
}
