//! Keeps a service account from being locked by the apps that share its password.
//!
//! SEI's 401 does not say which credential is wrong. While only one app has been refused, the
//! fault may be its own, so the others go on. Once a second has been, the password is to blame.

use std::time::Duration;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::{Backoff, Fence, Stamp};
use crate::config::Pauses;
use crate::id::AppId;
use crate::name::Name;
use crate::registry::App;
use crate::sei::{Cause, Failure};

/// Far more than it takes to reach the last of the pauses.
const KEPT_REFUSALS: usize = 32;
const LONGEST_HEAD_START: Duration = Duration::from_secs(30);

/// What SEI has said of one password. Histories merge to the same result in any order, so
/// replicas and stores that have each missed something come to agree.
///
/// It is stored sealed, so its JSON is a lasting format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct PasswordHistory {
    /// The newest mint that worked with it.
    proved: Option<Fence>,
    /// Those since then, oldest first.
    refusals: Vec<Refusal>,
    deferral: Option<Deferral>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Refusal {
    stamp: Stamp,
    /// An app that is deleted and registered again is still the same suspect.
    name: Name,
    app: AppId,
    credentials: i64,
    failure: Failure,
}

/// The account had used up its trials when this password was due for one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Deferral {
    stamp: Stamp,
    wait: Duration,
}

impl PasswordHistory {
    pub fn proof(fence: Fence) -> Self {
        Self {
            proved: Some(fence),
            ..Self::default()
        }
    }

    /// What one answer of SEI's says: nothing, for a failure that cannot be about the password.
    pub fn of(stamp: Stamp, app: &App, failure: Option<&Failure>) -> Self {
        let Some(failure) = failure else {
            return Self::proof(stamp.fence);
        };
        let refusal = (failure.cause == Cause::CredentialsRejected).then(|| Refusal {
            stamp,
            name: app.name.clone(),
            app: app.id,
            credentials: app.credentials_serial(),
            failure: failure.clone(),
        });
        Self {
            refusals: refusal.into_iter().collect(),
            ..Self::default()
        }
    }

    pub fn deferral(stamp: Stamp, wait: Duration) -> Self {
        Self {
            deferral: Some(Deferral { stamp, wait }),
            ..Self::default()
        }
    }

    /// A refusal that shares a proof's fence was sent on the strength of it, and so came after.
    pub fn merge(&mut self, other: Self) {
        self.proved = self.proved.max(other.proved);
        let stands = |stamp: Stamp| Some(stamp.fence) >= self.proved;
        self.deferral = self
            .deferral
            .max(other.deferral)
            .filter(|one| stands(one.stamp));
        self.refusals.extend(other.refusals);
        self.refusals.retain(|refusal| stands(refusal.stamp));
        self.refusals.sort_by_key(|refusal| refusal.stamp);
        self.refusals.dedup_by_key(|refusal| refusal.stamp);
        self.refusals
            .drain(..self.refusals.len().saturating_sub(KEPT_REFUSALS));
    }

    pub fn stamps(&self) -> impl Iterator<Item = Stamp> {
        let refusals = self.refusals.iter().map(|refusal| refusal.stamp);
        refusals.chain(self.deferral.map(|deferral| deferral.stamp))
    }

    pub fn is_troubled(&self) -> bool {
        self.stamps().next().is_some()
    }

    /// The proof, if nothing has gone wrong since.
    pub fn standing_proof(&self) -> Option<Fence> {
        self.proved.filter(|_| !self.is_troubled())
    }

    pub fn highest_fence(&self) -> Fence {
        let fences = self.stamps().map(|stamp| stamp.fence);
        fences.chain(self.proved).max().unwrap_or_default()
    }

    /// Whether this would be the first use of credentials that nothing vouches for: a password
    /// that has never minted, or one that was stored again after this app was refused with it.
    pub fn is_trial(&self, app: &App) -> bool {
        self.refusals_of(app).next().is_none() && (self.proved.is_none() || self.suspects(app))
    }

    /// The wait that the app must have served before it sends this password.
    pub fn hold(&self, app: &App, pauses: &Pauses) -> Option<Backoff> {
        let deferral =
            self.deferral
                .filter(|_| self.is_trial(app))
                .map(|Deferral { stamp, wait }| {
                    Backoff::pause(
                        Failure::of(Cause::AccountAtLimit),
                        stamp,
                        stamp.at,
                        Some(wait),
                    )
                });
        let holds = self.pause(app, pauses).into_iter().chain(deferral);
        holds.max_by_key(|hold| hold.next_try_at().unwrap_or(DateTime::<Utc>::MAX_UTC))
    }

    fn pause(&self, app: &App, pauses: &Pauses) -> Option<Backoff> {
        let first = self.refusals.first()?;
        if self.refusals.iter().all(|other| other.name == first.name) {
            let last = self.refusals_of(app).last()?;
            let wait = pauses.after(self.refusals_of(app).count() as u32);
            return Some(Backoff::pause(
                last.failure.clone(),
                last.stamp,
                first.stamp.at,
                wait,
            ));
        }
        let last = self.refusals.last()?;
        let failure = Failure {
            cause: Cause::AccountPaused,
            ..last.failure.clone()
        };
        // It took one refusal more than for an app alone to find the cause.
        let wait = pauses.after(self.refusals.len() as u32 - 1);
        // The next try tells more if an app makes it that has not been refused, so those go first.
        let head_start =
            |wait: Duration| (wait / 30).min(LONGEST_HEAD_START) * self.suspects(app).into();
        Some(Backoff::pause(
            failure,
            last.stamp,
            first.stamp.at,
            wait.map(|wait| wait + head_start(wait)),
        ))
    }

    fn suspects(&self, app: &App) -> bool {
        self.refusals.iter().any(|refusal| refusal.name == app.name)
    }

    /// Those of the credentials that the app has now.
    fn refusals_of(&self, app: &App) -> impl Iterator<Item = &Refusal> {
        let credentials = (app.id, app.credentials_serial());
        self.refusals
            .iter()
            .filter(move |one| (one.app, one.credentials) == credentials)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use uuid::Uuid;

    use super::*;
    use crate::id::BackoffId;

    fn entry((kind, fence, id): (u8, i64, u128)) -> PasswordHistory {
        let stamp = Stamp {
            fence: Fence(fence),
            id: BackoffId(Uuid::from_u128(id)),
            at: DateTime::UNIX_EPOCH,
        };
        let refusal = Refusal {
            stamp,
            name: "investors".parse().unwrap(),
            app: AppId(stamp.id.0),
            credentials: 2,
            failure: Failure::of(Cause::CredentialsRejected),
        };
        match kind {
            0 => PasswordHistory::proof(stamp.fence),
            1 => PasswordHistory::deferral(stamp, Duration::ZERO),
            _ => PasswordHistory {
                refusals: vec![refusal],
                ..PasswordHistory::default()
            },
        }
    }

    fn merged<'a>(histories: impl IntoIterator<Item = &'a PasswordHistory>) -> PasswordHistory {
        let mut all = PasswordHistory::default();
        histories.into_iter().for_each(|one| all.merge(one.clone()));
        all
    }

    #[test]
    fn the_stored_format_does_not_change() {
        let stamp =
            serde_json::json!({"fence": 7, "id": Uuid::nil(), "at": "1970-01-01T00:00:00Z"});
        let stored = serde_json::json!({
            "proved": 6,
            "refusals": [{"stamp": stamp, "name": "investors", "app": Uuid::nil(), "credentials": 2, "failure": {"cause": "credentials_rejected"}}],
            "deferral": {"stamp": stamp, "wait": {"secs": 0, "nanos": 0}},
        });
        let expected = merged(&[(0, 6, 0), (1, 7, 0), (2, 7, 0)].map(entry));
        assert_eq!(
            serde_json::from_value::<PasswordHistory>(stored).unwrap(),
            expected
        );
    }

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn histories_merge_alike_in_any_order_and_any_number_of_times(
            entries in prop::collection::vec((0..40u8, 0..60i64, 0..4u128), 0..70),
            split: prop::sample::Index,
        ) {
            let entries: Vec<_> = entries.into_iter().map(entry).collect();
            let (ours, theirs) = entries.split_at(split.index(entries.len() + 1));
            let (ours, theirs) = (merged(ours), merged(theirs.iter().rev()));
            prop_assert_eq!(merged([&theirs, &ours, &theirs]), merged(&entries));
        }
    }
}
