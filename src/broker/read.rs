//! What callers ask for: a token, or another one in place of a token that SEI has rejected.

use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use tokio::time::timeout;

use super::cache::TokenCache;
use super::error::Error;
use super::mint::{Found, Minter, RenewalQueue};
use super::policy::Lifetime;
use super::runtime::Runtime;
use super::token::{Need, Receipt, Token, fingerprint};
use crate::audit::{Action, Actor, Event, EventSink, Origin, RequestContext};
use crate::clock::Moment;
use crate::crypto::sha256;
use crate::id::CallerId;
use crate::metrics::{Metrics, Tier};
use crate::registry::{App, Caller};
use crate::secret::Secret;

#[derive(Clone, Copy)]
pub(crate) struct Reader<'a> {
    pub caller: &'a Caller,
    pub request: RequestContext,
}

/// A token, and the promise that goes with it.
pub(crate) struct ServedToken {
    pub token: Arc<Token>,
    /// Whole seconds, and at least one.
    pub expires_in: u64,
    pub expires_at: DateTime<Utc>,
}

impl Reader<'_> {
    pub fn origin(self) -> Origin {
        Origin {
            actor: Actor::Caller(self.caller.name.clone()),
            claims: None,
            request: Some(self.request),
        }
    }
}

pub(crate) struct Tokens {
    pub(super) cache: Arc<TokenCache>,
    pub(super) minter: Arc<Minter>,
    pub(super) renewals: Arc<RenewalQueue>,
    pub(super) audit: Arc<dyn EventSink>,
    pub(super) metrics: Arc<Metrics>,
    pub(super) runtime: Runtime,
}

impl Tokens {
    /// A token with at least `min_ttl` seconds left; zero asks for no more than usual.
    pub async fn read(
        &self,
        app: &Arc<App>,
        reader: Reader<'_>,
        min_ttl: u64,
        now: Moment,
    ) -> Result<ServedToken, Error> {
        let held = self
            .cache
            .token(app)
            .filter(|token| token.expires_in(now).is_some());
        if min_ttl > 0 {
            let configured = Lifetime::new(None, app.settings.max_ttl, app.settings.idle_ttl);
            check_min_ttl(
                min_ttl,
                held.as_ref().map_or(configured, |token| token.data.life),
            )?;
        }
        match held.filter(|token| token.meets(Need::Lasting(min_ttl), now)) {
            Some(token) => self.serve(app, (token, Tier::Memory), reader, min_ttl, now),
            // Boxed, so that the common read does not carry the mint path's large future.
            None => Box::pin(self.read_through(app, reader, min_ttl)).await,
        }
    }

    /// What [`Self::read`] with no `min_ttl` would give at once, if that leaves nothing to audit.
    pub fn read_cached(&self, app: &App, caller: CallerId, now: Moment) -> Option<ServedToken> {
        let token = self
            .cache
            .token(app)
            .filter(|token| token.meets(Need::Lasting(0), now) && token.was_received_by(caller))?;
        self.promise((token, Tier::Memory), 0, now).ok()
    }

    /// A token other than `rejected`: a new one if that is still current, else the current one.
    pub async fn renew(
        &self,
        app: &Arc<App>,
        reader: Reader<'_>,
        rejected: &Secret,
    ) -> Result<ServedToken, Error> {
        let is_rejected =
            |token: &Token| fingerprint(&token.data.access_token) == fingerprint(rejected);
        let mut app = app.clone();
        let current = loop {
            // The rejected token may be newer than the one that this replica holds.
            let entry = self.cache.entry(&app);
            self.cache.pull(&entry).await;
            // The app may have been revoked meanwhile, or during the proxied call that failed.
            if !self.minter.is_current(&app) {
                app = self.minter.current_version(&app).await?;
            } else if let Some(token) = entry.token().filter(|token| is_rejected(token)) {
                break token;
            } else {
                // A read that has to wait may still come upon the rejected token.
                let served = self.read(&app, reader, 0, self.runtime.now()).await?;
                if !is_rejected(&served.token) {
                    return Ok(served);
                }
            }
        };
        let (app, now) = (&app, self.runtime.now());
        if let Some(wait) = Some(current.youth_left(now)).filter(|wait| !wait.is_zero()) {
            return Err(Error::TooSoon(wait));
        }
        self.audit.record(token_event(
            Action::TokenRejected,
            app,
            &current,
            reader,
            now,
        ));
        let (app, found) = self
            .minter
            .obtain(app, Need::OtherThan(current.data.id))
            .await?;
        self.serve(&app, found, reader, 0, self.runtime.now())
    }

    /// [`Self::renew`], for a token that only may be dead. An API can refuse every token alike, so
    /// after one guess the next has to wait, unless [`Self::confirm_guess`] comes between.
    pub async fn renew_on_a_guess(
        &self,
        app: &Arc<App>,
        reader: Reader<'_>,
        suspect: &Token,
    ) -> Result<ServedToken, Error> {
        let (entry, id, now) = (self.cache.entry(app), suspect.data.id, self.runtime.now());
        if entry.token().is_some_and(|current| current.data.id == id) {
            let mut suspected = entry.suspected.lock();
            let wait = match *suspected {
                Some(earlier) if earlier != id => suspect.benefit_of_the_doubt_left(now),
                _ => suspect.youth_left(now),
            };
            if !wait.is_zero() {
                return Err(Error::TooSoon(wait));
            }
            *suspected = Some(id);
        }
        self.renew(app, reader, &suspect.data.access_token).await
    }

    /// A call that was refused has worked with the next token.
    pub fn confirm_guess(&self, app: &Arc<App>) {
        self.cache.entry(app).suspected.lock().take();
    }

    async fn read_through(
        &self,
        app: &Arc<App>,
        reader: Reader<'_>,
        min_ttl: u64,
    ) -> Result<ServedToken, Error> {
        let entry = self.cache.entry(app);
        let ending_token = || {
            // The app may have been revoked while we waited for SEI.
            let token = entry
                .token()
                .filter(|_| min_ttl == 0 && self.minter.is_current(app))?;
            self.serve(app, (token, Tier::Memory), reader, 0, self.runtime.now())
                .ok()
        };
        // While there is an old token to fall back on, SEI gets half of its remaining time, and
        // none if it has failed already. The mint goes on without us.
        let patience = match entry
            .token()
            .filter(|_| entry.outcome().backoff().is_none())
        {
            Some(old) => {
                old.remaining(self.runtime.now())
                    .saturating_sub(Duration::from_secs(1))
                    / 2
            }
            None => Duration::ZERO,
        };
        let mut obtaining = std::pin::pin!(self.minter.obtain(app, Need::Lasting(min_ttl)));
        let outcome = match timeout(patience, &mut obtaining).await {
            Ok(outcome) => outcome,
            Err(_) => match ending_token() {
                Some(served) => return Ok(served),
                None => obtaining.await,
            },
        };
        match outcome {
            Ok((app, found)) => {
                check_min_ttl(min_ttl, found.0.data.life)?;
                self.serve(&app, found, reader, min_ttl, self.runtime.now())
            }
            Err(error @ (Error::Upstream { .. } | Error::Seal(_))) => ending_token().ok_or(error),
            Err(error) => Err(error),
        }
    }

    fn serve(
        &self,
        app: &App,
        found: Found,
        reader: Reader<'_>,
        min_ttl: u64,
        now: Moment,
    ) -> Result<ServedToken, Error> {
        let served = self.promise(found, min_ttl, now)?;
        let token = &served.token;
        let receipt = token.note_receipt(reader.caller.id);
        if matches!(receipt, Receipt::FirstOfAll) {
            self.renewals.schedule(app, token);
        }
        if !matches!(receipt, Receipt::Repeated) {
            self.audit
                .record(token_event(Action::TokenReceived, app, token, reader, now));
        }
        Ok(served)
    }

    /// The one place where a promise is made.
    fn promise(
        &self,
        (token, tier): Found,
        min_ttl: u64,
        now: Moment,
    ) -> Result<ServedToken, Error> {
        let expires_in = token
            .expires_in(now)
            .filter(|&seconds| seconds >= min_ttl)
            .ok_or_else(Error::too_slow)?;
        self.metrics.count_read(tier);
        Ok(ServedToken {
            expires_at: now.plus(token.remaining(now)).utc_seconds(),
            expires_in,
            token,
        })
    }
}

fn check_min_ttl(min_ttl: u64, life: Lifetime) -> Result<(), Error> {
    match life.longest_min_ttl() {
        limit if min_ttl > limit => Err(Error::MinTtlTooLong(limit)),
        _ => Ok(()),
    }
}

/// Recorded once for each caller and token, however many requests and replicas see it happen.
fn token_event(action: Action, app: &App, token: &Token, reader: Reader<'_>, now: Moment) -> Event {
    let identity = [
        &[action as u8],
        &token.data.id.0.as_bytes()[..],
        reader.caller.id.0.as_bytes(),
    ]
    .concat();
    app.subject_of(Event::new(action, reader.origin(), now.utc()))
        .with("fingerprint", fingerprint(&token.data.access_token))
        .once_for(sha256(&identity))
}
