//! One issuer's public keys, as this replica knows them.
//!
//! Fetches are shared and spaced, so that JWTs with invented key ids cannot make the broker flood
//! the issuer, and one that gets no key set leaves the known keys in place.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use parking_lot::RwLock;

use super::Denial;
use super::issuer_client::IssuerClient;
use super::jwks::{KeySet, Mismatch};
use super::jws::UnverifiedJwt;
use crate::clock::{Clock, Moment};
use crate::registry::{Fetch, FetchLog, Issuer};
use crate::text::printable;

/// Between the fetches that JWTs ask for.
const DEMAND_GAP: Duration = Duration::from_secs(10);
/// Drops withdrawn keys, and finds a broken key set before a rotation does.
const REFRESH_AFTER: Duration = Duration::from_secs(5 * 60);
/// A JWT waits for the fetch of keys this old, in case the refresh has been held up.
const TRUST_UNASKED: Duration = Duration::from_secs(15 * 60);
const MAX_FAILURE_CHARS: usize = 500;

pub(super) struct IssuerKeys {
    pub issuer: Arc<Issuer>,
    clock: Clock,
    log: FetchLog,
    known: RwLock<Known>,
    /// Held while fetching or reporting. It holds the last fetch until Postgres has that.
    unreported: tokio::sync::Mutex<Option<Fetch>>,
}

#[derive(Clone, Default)]
pub(super) struct Known {
    /// `None` until a fetch has given a key set.
    pub keys: Option<Arc<KeySet>>,
    last: Option<Fetch>,
    /// Of the last fetch that worked.
    pub fetched_at: Option<Moment>,
    /// Of the last fetch that a JWT asked for.
    demanded_at: Option<Moment>,
}

impl Known {
    pub fn failure(&self) -> Option<&str> {
        self.last.as_ref()?.failure.as_deref()
    }

    fn tried_at(&self) -> Option<Moment> {
        self.last.as_ref().map(|fetch| fetch.at)
    }
}

impl IssuerKeys {
    /// Inline keys count as fetched here, once, so that a useless set is reported like any other.
    pub fn new(issuer: Arc<Issuer>, clock: Clock, log: FetchLog) -> Self {
        let mut keys = Self {
            issuer,
            clock,
            log,
            known: RwLock::default(),
            unreported: Default::default(),
        };
        if let Some(jwks) = &keys.issuer.jwks {
            let read = KeySet::read(jwks).context("`jwks` is not a JWK Set");
            *keys.unreported.get_mut() = Some(keys.learn(read));
        }
        keys
    }

    pub fn known(&self) -> Known {
        self.known.read().clone()
    }

    /// Waits for the issuer only if the known keys are old, or do not verify the JWT.
    pub async fn verify(self: Arc<Self>, jwt: &UnverifiedJwt<'_>) -> Result<(), Denial> {
        let known = self.known();
        let outcome = judge(&known, jwt);
        let is_settled = outcome.is_ok() && !self.is_due(known.tried_at(), TRUST_UNASKED);
        if is_settled || !self.is_due(known.demanded_at, DEMAND_GAP) {
            return outcome;
        }
        // Spawned, so that a client that hangs up does not use up the fetch for everyone.
        let _ = tokio::spawn(self.clone().demand(known.tried_at())).await;
        judge(&self.known(), jwt)
    }

    /// For a JWT that is refused in any case, and so not worth a wait.
    pub fn verify_by_known(&self, jwt: &UnverifiedJwt) -> Result<(), Denial> {
        judge(&self.known(), jwt)
    }

    /// Fetches, unless a fetch has ended since the one that the JWT was judged by.
    async fn demand(self: Arc<Self>, seen: Option<Moment>) {
        let mut unreported = self.unreported.lock().await;
        let known = self.known();
        if known.tried_at() == seen && self.is_due(known.demanded_at, DEMAND_GAP) {
            *unreported = Some(self.learn(fetch(&self.issuer).await));
            self.known.write().demanded_at = Some(self.clock.now());
            // The next `refresh` tries again, and has the error logged.
            let _ = self.report(&mut unreported).await;
        }
    }

    /// Fetches if that is due, and tells Postgres what it has not heard yet.
    pub async fn refresh(&self) -> sqlx::Result<()> {
        let mut unreported = self.unreported.lock().await;
        let known = self.known();
        let gap = (known.failure()).map_or(REFRESH_AFTER, |_| Fetch::RETRY_AFTER);
        if self.is_due(known.tried_at(), gap) {
            *unreported = Some(self.learn(fetch(&self.issuer).await));
        }
        self.report(&mut unreported).await
    }

    fn is_due(&self, last: Option<Moment>, gap: Duration) -> bool {
        self.issuer.jwks.is_none()
            && last.is_none_or(|at| self.clock.now().steadily_since(at) >= gap)
    }

    /// A set with no usable key is a failure, but it does withdraw the known keys.
    fn learn(&self, outcome: anyhow::Result<KeySet>) -> Fetch {
        let failure = match &outcome {
            Ok(keys) => keys.uselessness().map(|why| format!("the key set {why}")),
            Err(error) => Some(printable(&format!("{error:#}"))),
        };
        let failure = failure.map(|text| String::from_iter(text.chars().take(MAX_FAILURE_CHARS)));
        let (issuer, before) = (&self.issuer.name, self.known());
        match failure.as_deref() {
            same if same == before.failure() => {}
            Some(error) => tracing::warn!(%issuer, error, "cannot fetch an issuer's keys"),
            None => tracing::info!(%issuer, "an issuer's keys can be fetched again"),
        }

        let keys = outcome.ok().map(Arc::new).or(before.keys);
        let skipped_keys = Vec::from_iter(keys.iter().flat_map(|keys| keys.flaws()));
        let reported = before.last.as_ref().map_or(&[][..], |it| &it.skipped_keys);
        for flaw in skipped_keys.iter().filter(|flaw| !reported.contains(flaw)) {
            tracing::warn!(%issuer, flaw, "an issuer's key is skipped");
        }
        let fetch = Fetch {
            at: self.clock.now(),
            usable_keys: keys.as_ref().map_or(0, |keys| keys.usable()),
            skipped_keys,
            failure,
        };
        let has_worked = fetch.failure.is_none() && self.issuer.jwks.is_none();
        *self.known.write() = Known {
            keys,
            last: Some(fetch.clone()),
            fetched_at: has_worked.then_some(fetch.at).or(before.fetched_at),
            ..before
        };
        fetch
    }

    async fn report(&self, unreported: &mut Option<Fetch>) -> sqlx::Result<()> {
        if let Some(fetch) = unreported {
            self.log.note(&self.issuer, fetch).await?;
            *unreported = None;
        }
        Ok(())
    }
}

/// Anyone can ask, so a refusal says that a fetch failed, and not why.
fn judge(known: &Known, jwt: &UnverifiedJwt) -> Result<(), Denial> {
    let keys = known.keys.as_ref().ok_or(Denial::IssuerUnreachable)?;
    keys.verify(jwt).map_err(|mismatch| {
        Denial::Unauthenticated(match (mismatch, known.failure()) {
            (Mismatch::UnknownKey, None) => {
                "The JWT's issuer has no usable key with its `kid` and `alg`. A platform operator \
                 can see in the issuer's record whether the key was skipped."
            }
            (Mismatch::UnknownKey, Some(_)) => {
                "The JWT's key is not known, and the last fetch of its issuer's keys failed. A \
                 platform operator can see why in the status."
            }
            (Mismatch::WrongSignature, None) => {
                "The JWT's signature matches none of its issuer's keys."
            }
            (Mismatch::WrongSignature, Some(_)) => {
                "The JWT's signature matches no known key, and the last fetch of its issuer's \
                 keys failed. A platform operator can see why in the status."
            }
        })
    })
}

async fn fetch(issuer: &Issuer) -> anyhow::Result<KeySet> {
    let client = IssuerClient::new(issuer).await?;
    let document = match &issuer.jwks_url {
        Some(url) => client.get(url).await?,
        None => {
            let discovery = client.discover().await?;
            client.get(discovery.url("jwks_uri")?).await?
        }
    };
    KeySet::read(&document).context("the answer is not a JWK Set")
}
