//! The one path to a new token, for requests and background renewal alike: join this replica's
//! flight, take the lease, look again, ask SEI, store the outcome, release.

mod account;
mod backlog;
mod exchange;
mod flight;
mod lease;
mod outcomes;
mod renewal;
mod request;
mod trials;

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

pub(super) use self::account::AccountGuard;
pub(super) use self::exchange::Exchange;
use self::flight::{Flight, Urgency};
pub(super) use self::lease::Leases;
pub(super) use self::outcomes::Outcomes;
pub(super) use self::renewal::RenewalQueue;
pub(super) use self::request::{Answer, Mint, Request, Requester, with_failure};
pub(super) use self::trials::{Denied, TRIAL_PATIENCE, TRIAL_WINDOW, Trials};
use super::cache::TokenCache;
use super::error::Error;
use super::runtime::Runtime;
use super::store::{CacheKey, Catalog};
use super::token::{Need, Token};
use crate::fair_semaphore::FairSemaphore;
use crate::id::TenantId;
use crate::metrics::Tier;
use crate::registry::App;

/// Keeps a reader from spinning while the copy of the registry cannot catch up.
const CATCH_UP_RETRY: Duration = Duration::from_millis(40);

pub(super) struct Minter {
    pub cache: Arc<TokenCache>,
    pub catalog: Arc<dyn Catalog>,
    pub leases: Leases,
    pub exchange: Exchange,
    pub outcomes: Arc<Outcomes>,
    pub permits: Arc<FairSemaphore<TenantId>>,
    pub runtime: Runtime,
}

/// A token, and where it came from.
pub(super) type Found = (Arc<Token>, Tier);

/// Why a flight, or a step of it, ends without a token.
enum Stop {
    /// The app has changed or gone since this replica last heard.
    Outdated,
    /// Another replica holds the lease, and will announce its token.
    BeingMinted,
    /// Another replica holds the lease or has overtaken ours, and may not be able to tell us.
    Contended,
    Failed(Error),
}

impl<E: Into<Error>> From<E> for Stop {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

/// Bounds concurrent mints. A tenant with a slow upstream can fill only its own share.
pub(super) fn permits() -> FairSemaphore<TenantId> {
    const PER_TENANT: usize = 16;
    const IN_ALL: usize = 256;
    FairSemaphore::new(PER_TENANT, IN_ALL)
}

/// Long enough for a mint and its retries, and for a dead replica's lease to run out first.
fn longest_wait(upstream_timeout: Duration) -> Duration {
    upstream_timeout * 5 / 2 + Duration::from_secs(5)
}

impl Minter {
    /// Also returns the app that the token belongs to, which may have changed meanwhile.
    pub async fn obtain(
        self: &Arc<Self>,
        app: &Arc<App>,
        need: Need,
    ) -> Result<(Arc<App>, Found), Error> {
        let mut app = app.clone();
        let attempts = async {
            loop {
                let outcome = self.join_flight(&app, need, Urgency::Reader).await;
                // An admin may just have mended the app on another replica, and that must work.
                if matches!(&outcome, Err(Stop::Failed(error)) if error.needs_an_admin()) {
                    self.catalog.catch_up().await;
                }
                // A newer token may have come, or ours have ended, since the flight did.
                let token = self.cache.token(&app);
                let token = token.filter(|token| token.expires_in(self.runtime.now()).is_some());
                match (outcome, token) {
                    (Ok((_, tier)), Some(token)) if self.is_current(&app) => {
                        return Ok((app, (token, tier)));
                    }
                    (Err(Stop::Failed(error)), _) if self.is_current(&app) => return Err(error),
                    _ => app = self.current_version(&app).await?,
                }
            }
        };
        timeout(longest_wait(self.exchange.upstream_timeout), attempts)
            .await
            .unwrap_or_else(|_| Err(Error::too_slow()))
    }

    /// Whether the tokens of this version of the app may still be handed out.
    pub fn is_current(&self, app: &App) -> bool {
        self.catalog.current(CacheKey::of(app)).is_some()
    }

    pub async fn current_version(&self, app: &App) -> Result<Arc<App>, Error> {
        self.catalog.catch_up().await;
        let current = self.catalog.app(app.id).ok_or(Error::AppDeleted)?;
        if !current.settings.enabled {
            return Err(Error::AppDisabled);
        }
        if current.generation == app.generation {
            sleep(CATCH_UP_RETRY).await;
        }
        Ok(current)
    }

    /// A flight goes on if its caller hangs up, so that its token is not lost.
    async fn join_flight(
        self: &Arc<Self>,
        app: &Arc<App>,
        need: Need,
        urgency: Urgency,
    ) -> Result<Found, Stop> {
        let (entry, asked) = (self.cache.entry(app), Instant::now());
        if let Some(answer) = entry.resolve(need, self.runtime.now()) {
            return Ok((answer?, Tier::Memory));
        }
        let only_flight = entry.flight.clone().lock_owned().await;
        if !self.is_current(app) {
            return Err(Stop::Outdated);
        }
        if let Some(answer) = entry.resolve(need, self.runtime.now()) {
            return Ok((answer?, Tier::Memory));
        }
        let flight = Flight {
            minter: self.clone(),
            entry,
            need,
            asked,
        };
        let landed = self.runtime.detach(async move {
            let _only_flight = only_flight;
            flight.run(urgency).await
        });
        landed
            .await
            .unwrap_or_else(|_| Err(Error::too_slow().into()))
    }
}
