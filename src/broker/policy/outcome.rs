//! How an app's latest attempt to mint ended, and which of two such outcomes stands.

use super::{Backoff, Fence};

#[derive(Clone, Debug)]
pub(crate) enum Outcome {
    Minted(Fence),
    Failed(Box<Backoff>),
}

impl Default for Outcome {
    fn default() -> Self {
        Self::Minted(Fence::default())
    }
}

impl From<Backoff> for Outcome {
    fn from(backoff: Backoff) -> Self {
        Self::Failed(Box::new(backoff))
    }
}

impl Outcome {
    pub fn fence(&self) -> Fence {
        match self {
            Self::Minted(fence) => *fence,
            Self::Failed(backoff) => backoff.fence(),
        }
    }

    pub fn backoff(&self) -> Option<&Backoff> {
        match self {
            Self::Minted(_) => None,
            Self::Failed(backoff) => Some(backoff),
        }
    }

    /// The higher fence wins. Success wins a tie, which arises when a stored back-off is cleared
    /// without a lease.
    pub fn supersedes(&self, other: &Self) -> bool {
        let rank = |outcome: &Self| (outcome.fence(), outcome.backoff().is_none());
        rank(self) > rank(other)
    }
}
