//! A token, as the replicas share it and as one replica holds it.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use chrono::{DateTime, Utc};
use foldhash::HashSet;
use parking_lot::RwLock;
use serde::{Deserialize, Serialize};

use super::policy::{Fence, Lifetime};
use crate::clock::Moment;
use crate::crypto::sha256;
use crate::id::{CallerId, MintId};
use crate::secret::{self, Secret};

/// What is sealed into Redis.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct TokenData {
    pub(super) id: MintId,
    pub(super) fence: Option<Fence>,
    #[serde(serialize_with = "secret::reveal")]
    pub access_token: Secret,
    pub scope: String,
    pub api_products: Vec<String>,
    /// Present only for an app that shares it.
    #[serde(serialize_with = "secret::reveal_optional")]
    pub app_key: Option<Secret>,
    /// The refresh token itself is only in the database, which gives it out once.
    pub(super) refreshable: Option<Refreshable>,
    pub(super) life: Lifetime,
    /// By the wall clock of the replica that minted.
    pub(super) sent_at: DateTime<Utc>,
    /// How long SEI took.
    pub(super) age_on_arrival: Duration,
}

impl TokenData {
    pub(super) fn fence(&self) -> Fence {
        self.fence.unwrap_or(Fence::at(self.sent_at))
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Refreshable {
    pub expires_at: Option<DateTime<Utc>>,
}

pub(crate) struct Token {
    pub data: TokenData,
    /// When the request for it was sent, on this replica's clocks.
    pub(super) sent: Moment,
    /// The callers that have had it from this replica.
    receivers: RwLock<HashSet<CallerId>>,
    /// Whether this replica has asked for its refresh token.
    refresh_claimed: AtomicBool,
    pub cached_body: OnceLock<CachedBody>,
}

/// A token's answer as its first reader had it, with a gap for the time left.
pub(crate) struct CachedBody {
    pub text: Secret,
    pub gap: usize,
    pub expires_at: DateTime<Utc>,
}

pub(super) enum Receipt {
    Repeated,
    FirstByThisCaller,
    FirstOfAll,
}

/// What a token must be, for there to be no mint.
#[derive(Clone, Copy)]
pub(super) enum Need {
    /// Not near its end, and with at least this many seconds left.
    Lasting(u64),
    OtherThan(MintId),
}

impl Token {
    pub(super) fn new(data: TokenData, sent: Moment) -> Self {
        Self {
            data,
            sent,
            receivers: RwLock::default(),
            refresh_claimed: AtomicBool::new(false),
            cached_body: OnceLock::new(),
        }
    }

    /// A token from Redis, which had `ttl` left when asked at `asked`.
    ///
    /// Its age is taken by Redis's count and by the wall clock, and the greater is believed. So
    /// it is understated only if both that clock and Redis's are wrong in the same direction.
    pub(super) fn adopted(data: TokenData, ttl: Duration, asked: Moment) -> Self {
        let by_redis = data.life.length().saturating_sub(ttl);
        let by_wall = (asked.utc() - data.sent_at).to_std().unwrap_or_default();
        Self::new(data, asked.minus(by_redis.max(by_wall)))
    }

    fn age(&self, now: Moment) -> Duration {
        now.since(self.sent)
    }

    pub(super) fn remaining(&self, now: Moment) -> Duration {
        self.data.life.remaining(self.age(now))
    }

    pub(super) fn expires_in(&self, now: Moment) -> Option<u64> {
        self.data.life.expires_in(self.age(now))
    }

    pub(super) fn meets(&self, need: Need, now: Moment) -> bool {
        let Some(seconds) = self.expires_in(now) else {
            return false;
        };
        let is_ending = self.data.life.is_ending(self.age(now));
        // A token that has only just arrived is the best there is: another would be no better.
        let is_young = || !self.youth_left(now).is_zero();
        match need {
            Need::Lasting(least) => seconds >= least && !is_ending || is_young(),
            Need::OtherThan(old) => self.data.id != old && (!is_ending || is_young()),
        }
    }

    /// How much longer no caller can have it replaced.
    pub(super) fn youth_left(&self, now: Moment) -> Duration {
        (self.data.age_on_arrival + self.data.life.youth()).saturating_sub(self.age(now))
    }

    pub(super) fn benefit_of_the_doubt_left(&self, now: Moment) -> Duration {
        (self.data.life.benefit_of_the_doubt()).saturating_sub(self.age(now))
    }

    /// The jitter comes from the id, so all replicas agree on it.
    pub(super) fn renewal_time(&self) -> Moment {
        self.sent
            .plus(self.data.life.renewal_age(self.data.id.0.as_bytes()[0]))
    }

    /// Whether the database may still have an unspent refresh token for it.
    pub(super) fn may_refresh(&self, now: Moment) -> bool {
        let is_live = |refresh: Refreshable| refresh.expires_at.is_none_or(|at| at > now.utc());
        self.data.refreshable.is_some_and(is_live) && !self.refresh_claimed.load(Ordering::Relaxed)
    }

    pub(super) fn note_refresh_claimed(&self) {
        self.refresh_claimed.store(true, Ordering::Relaxed);
    }

    pub(super) fn was_received_by(&self, caller: CallerId) -> bool {
        self.receivers.read().contains(&caller)
    }

    pub(super) fn note_receipt(&self, caller: CallerId) -> Receipt {
        if self.was_received_by(caller) {
            return Receipt::Repeated;
        }
        let mut receivers = self.receivers.write();
        match (receivers.insert(caller), receivers.len()) {
            (false, _) => Receipt::Repeated,
            (true, 1) => Receipt::FirstOfAll,
            (true, _) => Receipt::FirstByThisCaller,
        }
    }
}

/// Names a token in the audit trail: the first 16 hex digits of its SHA-256.
pub(super) fn fingerprint(token: &Secret) -> String {
    hex::encode(&sha256(token.expose().as_bytes())[..8])
}
