//! What one replica knows about one generation of one app. It only ever moves to a higher fence,
//! so the order in which news arrives does not matter.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::{Mutex, RwLock};
use tokio::sync::Notify;

use crate::broker::error::Error;
use crate::broker::policy::{Countdown, Outcome};
use crate::broker::token::{Need, Token};
use crate::clock::Moment;
use crate::id::MintId;
use crate::registry::App;

pub(crate) struct Entry {
    /// As it was when the entry was made. Within a generation, only its description can change.
    pub app: Arc<App>,
    pub(super) serial: u64,
    token: RwLock<Option<Arc<Token>>>,
    /// With the start of its wait, if it is a failure.
    outcome: Mutex<(Outcome, Option<Countdown>)>,
    /// Held by this replica's one attempt to get a token. The others queue, then find its result.
    pub flight: Arc<tokio::sync::Mutex<()>>,
    pub new_token: Notify,
    /// The last token that was renewed on a guess, until a guess is borne out.
    pub suspected: Mutex<Option<MintId>>,
}

impl Entry {
    pub(super) fn new(app: Arc<App>) -> Self {
        static MADE: AtomicU64 = AtomicU64::new(0);
        Self {
            app,
            serial: MADE.fetch_add(1, Ordering::Relaxed),
            token: RwLock::default(),
            outcome: Mutex::default(),
            flight: Arc::default(),
            new_token: Notify::new(),
            suspected: Mutex::default(),
        }
    }

    pub fn token(&self) -> Option<Arc<Token>> {
        self.token.read().clone()
    }

    pub fn outcome(&self) -> Outcome {
        self.outcome.lock().0.clone()
    }

    /// The answer, if there is one without asking anybody.
    pub fn resolve(&self, need: Need, now: Moment) -> Option<Result<Arc<Token>, Error>> {
        match self.token().filter(|token| token.meets(need, now)) {
            Some(token) => Some(Ok(token)),
            None => self.backing_off(now).map(Err),
        }
    }

    /// What a reader is told, while a back-off lasts.
    pub fn backing_off(&self, now: Moment) -> Option<Error> {
        let (outcome, countdown) = &*self.outcome.lock();
        let backoff = outcome.backoff()?;
        Error::while_waiting(&backoff.failure, backoff.left((*countdown)?, now))
    }

    pub fn observe(&self, outcome: Outcome, now: Moment) {
        let mut known = self.outcome.lock();
        if outcome.supersedes(&known.0) {
            let countdown = outcome
                .backoff()
                .map(|backoff| Countdown::from(backoff.at, now));
            *known = (outcome, countdown);
        }
    }

    pub fn offer(&self, token: Arc<Token>, now: Moment) {
        let fence = token.data.fence();
        let mut held = self.token.write();
        let is_newer = held.as_ref().is_none_or(|held| held.data.fence() < fence);
        if is_newer && token.expires_in(now).is_some() {
            *held = Some(token);
            self.new_token.notify_waiters();
        }
        self.observe(Outcome::Minted(fence), now);
    }

    pub fn forget_expired_token(&self, now: Moment) {
        self.token
            .write()
            .take_if(|token| token.remaining(now).is_zero());
    }
}
