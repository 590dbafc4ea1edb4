//! A token, as the replicas share it and as one replica holds it.

use std::sync::OnceLock;
use std::time::Duration;

use chrono::{DateTime, Utc};
use foldhash::HashSet;
use parking_lot::RwLock;
use serde::{Deserialize, Serialize};

use super::life::Life;
use crate::clock::Moment;
use crate::crypto::sha256;
use crate::id::{CallerId, MintId};
use crate::secret::{self, Secret};

/// What is sealed into Redis.
#[derive(Serialize, Deserialize)]
pub(crate) struct Facts {
    pub(super) id: MintId,
    #[serde(serialize_with = "secret::reveal")]
    pub access_token: Secret,
    pub scope: String,
    pub api_products: Vec<String>,
    /// Present only for an app that shares it.
    #[serde(serialize_with = "secret::reveal_optional")]
    pub app_key: Option<Secret>,
    pub(super) refresh: Option<Refresh>,
    pub(super) life: Life,
    /// By the wall clock of the replica that minted.
    pub(super) sent_at: DateTime<Utc>,
    /// How long SEI took.
    pub(super) age_on_arrival: Duration,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Refresh {
    #[serde(serialize_with = "secret::reveal")]
    pub token: Secret,
    pub expires_at: Option<DateTime<Utc>>,
}

pub(crate) struct Token {
    pub facts: Facts,
    /// When the request for it was sent, on this replica's clocks.
    pub(super) sent: Moment,
    /// The callers that have had it from this replica.
    receivers: RwLock<HashSet<CallerId>>,
    pub stencil: OnceLock<Stencil>,
}

/// A token's answer as its first reader had it, with a gap for the time left.
pub(crate) struct Stencil {
    pub text: Secret,
    pub gap: usize,
    pub expires_at: DateTime<Utc>,
}

pub(super) enum Receipt {
    Repeated,
    FirstByThisCaller,
    FirstOfAll,
}

impl Token {
    pub(super) fn new(facts: Facts, sent: Moment) -> Self {
        Self {
            facts,
            sent,
            receivers: RwLock::default(),
            stencil: OnceLock::new(),
        }
    }

    /// A token from Redis, which had `ttl` left when asked at `asked`.
    ///
    /// Its age is taken by Redis's count and by the wall clock, and the greater is believed. So
    /// it is understated only if both that clock and Redis's are wrong in the same direction.
    pub(super) fn adopted(facts: Facts, ttl: Duration, asked: Moment) -> Self {
        let by_redis = facts.life.length().saturating_sub(ttl);
        let by_wall = (asked.utc() - facts.sent_at).to_std().unwrap_or_default();
        Self::new(facts, asked.minus(by_redis.max(by_wall)))
    }

    pub(super) fn age(&self, now: Moment) -> Duration {
        now.since(self.sent)
    }

    pub(super) fn remaining(&self, now: Moment) -> Duration {
        self.facts.life.remaining(self.age(now))
    }

    pub(super) fn expires_in(&self, now: Moment) -> Option<u64> {
        self.facts.life.expires_in(self.age(now))
    }

    pub(super) fn is_ending(&self, now: Moment) -> bool {
        self.facts.life.is_ending(self.age(now))
    }

    /// How much longer no caller can have it replaced.
    pub(super) fn youth_left(&self, now: Moment) -> Duration {
        (self.facts.age_on_arrival + self.facts.life.youth()).saturating_sub(self.age(now))
    }

    /// The jitter comes from the id, so all replicas agree on it.
    pub(super) fn renewal_time(&self) -> Moment {
        self.sent
            .plus(self.facts.life.renewal_age(self.facts.id.0.as_bytes()[0]))
    }

    pub(super) fn note_receipt(&self, caller: CallerId) -> Receipt {
        if self.receivers.read().contains(&caller) {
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
