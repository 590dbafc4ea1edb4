//! One lease, as either store keeps it.

use std::time::Duration;

use tokio::time::Instant;

use crate::broker::policy::Fence;
use crate::broker::store::{CacheKey, Claim, ClaimAnswer, Subject};
use crate::id::LeaseOwner;
use crate::registry::Login;

/// A [`Claim`] that borrows nothing, so that it can arrive after its sender has gone.
#[derive(Clone, Copy)]
pub(super) struct OwnedClaim {
    pub subject: OwnedSubject,
    owner: LeaseOwner,
    fence: Fence,
    term: Duration,
}

#[derive(Clone, Copy)]
pub(super) enum OwnedSubject {
    App(CacheKey),
    Password(Login),
}

impl From<&Claim<'_>> for OwnedClaim {
    fn from(claim: &Claim<'_>) -> Self {
        Self {
            subject: match claim.subject {
                Subject::App(app) => OwnedSubject::App(CacheKey::of(app)),
                Subject::Password(login) => OwnedSubject::Password(login),
            },
            owner: claim.owner,
            fence: claim.fence,
            term: claim.term,
        }
    }
}

#[derive(Default)]
pub(super) struct LeaseState {
    pub fence: Fence,
    holder: Option<(LeaseOwner, Instant)>,
}

impl LeaseState {
    /// `written` is the highest fence of any outcome that the store has for the subject.
    pub fn claim(&mut self, claim: OwnedClaim, written: Fence) -> ClaimAnswer {
        let (now, highest) = (Instant::now(), self.fence.max(written));
        let is_ours = self.holder.is_some_and(|(owner, _)| owner == claim.owner);
        if !is_ours && self.holder.is_some_and(|(_, until)| now <= until) {
            return ClaimAnswer::Busy;
        }
        if highest > claim.fence || highest == claim.fence && !is_ours {
            return ClaimAnswer::Superseded(highest);
        }
        (self.fence, self.holder) = (claim.fence, Some((claim.owner, now + claim.term)));
        ClaimAnswer::Granted
    }

    pub fn release(&mut self, claim: OwnedClaim) {
        self.holder.take_if(|(owner, _)| *owner == claim.owner);
    }
}
