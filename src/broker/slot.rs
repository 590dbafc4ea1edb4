//! What one replica knows about one generation of one app.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::RwLock;

use super::Error;
use super::setback::{Setback, Wait};
use super::token::Token;
use crate::clock::Moment;
use crate::id::{AppId, Generation, MintId};
use crate::registry::App;

/// Any change that makes an app's tokens unfit gives it a new generation, and so an empty slot.
pub(super) type SlotKey = (AppId, Generation);

#[derive(Default)]
pub(super) struct Slots(RwLock<HashMap<SlotKey, Arc<Slot>>>);

#[derive(Default)]
pub(super) struct Slot {
    token: RwLock<Option<Arc<Token>>>,
    wait: RwLock<Option<Wait>>,
    /// Held by this replica's one attempt to get a token. The others queue, then find its result.
    pub flight: Arc<tokio::sync::Mutex<()>>,
}

/// What a token must be, for there to be no mint.
#[derive(Clone, Copy)]
pub(super) enum Need {
    /// Not near its end, and with at least this many seconds left.
    Lasting(u64),
    OtherThan(MintId),
}

impl Need {
    pub fn is_met_by(self, token: &Token, now: Moment) -> bool {
        let Some(seconds) = token.expires_in(now) else {
            return false;
        };
        // A token that has only just arrived is the best there is: another would be no better.
        let is_young = || !token.youth_left(now).is_zero();
        match self {
            Self::Lasting(least) => seconds >= least && !token.is_ending(now) || is_young(),
            Self::OtherThan(old) => token.facts.id != old && (!token.is_ending(now) || is_young()),
        }
    }
}

impl Slots {
    pub fn get(&self, key: SlotKey) -> Option<Arc<Slot>> {
        self.0.read().get(&key).cloned()
    }

    pub fn of(&self, app: &App) -> Arc<Slot> {
        let key = (app.id, app.generation);
        self.get(key)
            .unwrap_or_else(|| self.0.write().entry(key).or_default().clone())
    }

    pub fn token(&self, app: &App) -> Option<Arc<Token>> {
        self.0.read().get(&(app.id, app.generation))?.token()
    }

    pub fn keys(&self) -> Vec<SlotKey> {
        self.0.read().keys().copied().collect()
    }

    pub fn remove(&self, key: SlotKey) {
        self.0.write().remove(&key);
    }
}

impl Slot {
    pub fn token(&self) -> Option<Arc<Token>> {
        self.token.read().clone()
    }

    /// The answer, if there is one without asking anybody.
    pub fn settle(&self, need: Need, now: Moment) -> Option<Result<Arc<Token>, Error>> {
        match self.token().filter(|token| need.is_met_by(token, now)) {
            Some(token) => Some(Ok(token)),
            None => self.wait.read().as_ref()?.refusal(now).map(Err),
        }
    }

    /// Takes a token that this replica has just minted, unless it came by way of Redis first.
    pub fn keep(&self, token: Arc<Token>) {
        let mut held = self.token.write();
        held.take_if(|held| held.facts.id != token.facts.id);
        held.get_or_insert(token);
        *self.wait.write() = None;
    }

    /// Takes Redis's token, unless ours is newer: we may have minted while Redis was away.
    pub fn adopt(&self, shared: Token, age_in_redis: Duration, now: Moment) {
        let mut held = self.token.write();
        let is_news =
            |held: &Arc<Token>| held.facts.id != shared.facts.id && age_in_redis < held.age(now);
        if shared.expires_in(now).is_some() && held.as_ref().is_none_or(is_news) {
            *held = Some(Arc::new(shared));
            // If the wait still holds, the mint path finds it again before it asks SEI.
            *self.wait.write() = None;
        }
    }

    pub fn forget_expired_token(&self, now: Moment) {
        self.token
            .write()
            .take_if(|token| token.remaining(now).is_zero());
    }

    pub fn wait(&self) -> Option<Wait> {
        self.wait.read().clone()
    }

    /// A setback that is already known keeps the time at which it was first seen.
    pub fn hold_back(&self, setback: Setback, now: Moment) -> Wait {
        let mut wait = self.wait.write();
        wait.take_if(|known| !known.is_for(&setback));
        wait.get_or_insert_with(|| Wait::new(setback, now)).clone()
    }
}
