//! Whom the audit trail and the log name for a request, whether or not they were let in.

use std::sync::Arc;

use super::{Denial, Principal};
use crate::audit::{Actor, ActorClaims, Origin, Owner, RequestContext, SignInFailure};

#[derive(Clone, Debug)]
pub(crate) struct Asker {
    pub actor: Actor,
    pub claims: Option<Arc<ActorClaims>>,
    /// The tenant in whose audit trail their refusals belong.
    pub home: Option<Owner>,
    pub failure: Option<SignInFailure>,
}

impl Asker {
    pub const ANONYMOUS: Self = Self {
        actor: Actor::Anonymous,
        claims: None,
        home: None,
        failure: None,
    };

    pub fn origin(&self, request: RequestContext) -> Origin {
        Origin {
            actor: self.actor.clone(),
            claims: self.claims.clone(),
            request: Some(request),
        }
    }

    pub(super) fn denied(mut self, failure: SignInFailure) -> Denial {
        self.failure = Some(failure);
        Denial::TurnedAway(explain(failure), Box::new(self))
    }
}

impl Principal {
    pub fn asker(&self) -> Asker {
        let (actor, claims, home) = match self {
            Self::Caller(caller) => (
                Actor::Caller(caller.name.clone()),
                None,
                Some(caller.owner()),
            ),
            Self::Operator(rights) => (
                rights.actor.clone(),
                rights.claims.clone(),
                rights.home.clone(),
            ),
        };
        Asker {
            actor,
            claims,
            home,
            failure: None,
        }
    }
}

/// For whoever sent the credential, who may have found it, so it names nobody.
pub(super) fn explain(failure: SignInFailure) -> &'static str {
    match failure {
        SignInFailure::KeyExpired(_) => "This API key has expired. Ask an admin for a new one.",
        SignInFailure::JwtExpired => "The JWT has expired. Get a new one from its issuer.",
        SignInFailure::UnknownIdentity => {
            "The JWT is valid, but no caller or operator has its identity. Ask an admin to add it."
        }
    }
}
