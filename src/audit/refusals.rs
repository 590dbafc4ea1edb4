//! Merges refusals, so that a flood cannot fill the trail. Nothing that a client can vary at will,
//! such as its address, its trace id or its name in a JWT, makes a refusal another kind.

use std::collections::HashMap;
use std::time::Duration;

use super::{Actor, Event, Owner};
use crate::clock::Moment;
use crate::id::KeyId;

/// The registry bounds all other actors. But at some issuers, anyone can have a new subject.
const MAX_SUBJECTS: usize = 50;

/// Why a genuine key or JWT did not sign its holder in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum SignInFailure {
    KeyExpired(KeyId),
    JwtExpired,
    UnknownIdentity,
}

impl SignInFailure {
    pub fn reason(self) -> &'static str {
        match self {
            Self::KeyExpired(_) => "key_expired",
            Self::JwtExpired => "jwt_expired",
            Self::UnknownIdentity => "unknown_identity",
        }
    }

    pub fn key_id(self) -> Option<KeyId> {
        match self {
            Self::KeyExpired(key) => Some(key),
            Self::JwtExpired | Self::UnknownIdentity => None,
        }
    }
}

#[derive(Default)]
pub(super) struct Refusals(HashMap<Kind, Repeats>);

#[derive(PartialEq, Eq, Hash)]
struct Kind {
    owner: Option<Owner>,
    actor: Actor,
    code: &'static str,
    failure: Option<SignInFailure>,
}

struct Repeats {
    since: Moment,
    count: u64,
    latest: Option<Event>,
}

impl Refusals {
    /// Returns the first of its kind, to be recorded at once.
    pub fn note(
        &mut self,
        code: &'static str,
        failure: Option<SignInFailure>,
        mut event: Event,
        now: Moment,
    ) -> Option<Event> {
        let mut kind = Kind {
            owner: event.owner.clone(),
            actor: event.origin.actor.clone(),
            code,
            failure,
        };
        if !self.has_room_for(&kind) {
            kind.actor = Actor::Anonymous;
            (event.origin.actor, event.origin.claims) = (Actor::Anonymous, None);
        }
        let event = event
            .with("code", code)
            .with("reason", failure.map(SignInFailure::reason))
            .with("key_id", failure.and_then(SignInFailure::key_id));
        if let Some(repeats) = self.0.get_mut(&kind) {
            repeats.count += 1;
            repeats.latest = Some(event);
            return None;
        }
        let repeats = Repeats {
            since: now,
            count: 0,
            latest: None,
        };
        self.0.insert(kind, repeats);
        Some(event.with("count", 1))
    }

    /// Forgets the kinds first seen `age` ago or more, and returns one event for the repeats of each.
    pub fn close(&mut self, age: Duration, now: Moment) -> impl Iterator<Item = Event> {
        self.0
            .extract_if(move |_, repeats| now.steadily_since(repeats.since) >= age)
            .filter_map(|(_, repeats)| Some(repeats.latest?.with("count", repeats.count)))
    }

    fn has_room_for(&self, kind: &Kind) -> bool {
        let is_alike = |other: &&Kind| {
            matches!(other.actor, Actor::Person(_))
                && (&other.owner, other.failure) == (&kind.owner, kind.failure)
        };
        let is_unbounded = kind.failure.is_some() && matches!(kind.actor, Actor::Person(_));
        !is_unbounded
            || self.0.contains_key(kind)
            || self.0.keys().filter(is_alike).count() < MAX_SUBJECTS
    }
}
