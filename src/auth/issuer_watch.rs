//! Keeps every issuer's keys current on this replica, whether or not its JWTs arrive.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use foldhash::HashMap;
use futures_util::{StreamExt, stream};
use parking_lot::Mutex;

use super::issuer_keys::IssuerKeys;
use crate::clock::{Clock, Moment};
use crate::id::IssuerId;
use crate::name::Name;
use crate::registry::{FetchLog, Issuer, Registry};

const CONCURRENT_FETCHES: usize = 8;

pub(crate) struct IssuerWatch {
    registry: Arc<Registry>,
    clock: Clock,
    log: FetchLog,
    keys: Mutex<HashMap<IssuerId, Arc<IssuerKeys>>>,
}

/// How one issuer stands on this replica.
pub(crate) struct IssuerReading {
    pub name: Name,
    pub is_failing: bool,
    pub usable_keys: usize,
    pub fetched_at: Option<DateTime<Utc>>,
}

impl IssuerWatch {
    pub(super) fn new(registry: Arc<Registry>, clock: Clock) -> Self {
        Self {
            log: FetchLog::new(registry.clone()),
            registry,
            clock,
            keys: Mutex::default(),
        }
    }

    /// One round of background work.
    pub async fn refresh_due(&self) -> sqlx::Result<()> {
        let refreshes = stream::iter(self.all()).map(|keys| async move { keys.refresh().await });
        let outcomes = refreshes.buffer_unordered(CONCURRENT_FETCHES);
        outcomes.collect::<Vec<_>>().await.into_iter().collect()
    }

    /// Fetches the keys of an issuer that was just stored, and returns warnings for its admin.
    pub(super) async fn try_out(&self, issuer: &Arc<Issuer>) -> Vec<String> {
        let keys = self.keys_of(issuer);
        // The next round writes what Postgres did not take.
        let _ = keys.refresh().await;
        let known = keys.known();
        if let Some(failure) = known.failure() {
            return vec![format!(
                "The issuer's JWTs will be refused until it has usable keys: {failure}."
            )];
        }
        let flaws = known.keys.iter().flat_map(|keys| keys.flaws());
        let warning = |flaw| format!("A key of the set is skipped: {flaw}.");
        flaws.map(warning).collect()
    }

    pub fn readings(&self) -> Vec<IssuerReading> {
        let reading = |keys: Arc<IssuerKeys>| {
            let known = keys.known();
            IssuerReading {
                name: keys.issuer.name.clone(),
                is_failing: known.failure().is_some(),
                usable_keys: known.keys.map_or(0, |keys| keys.usable()),
                fetched_at: known.fetched_at.map(Moment::utc),
            }
        };
        self.all().into_iter().map(reading).collect()
    }

    /// A changed issuer starts with nothing known.
    pub(super) fn keys_of(&self, issuer: &Arc<Issuer>) -> Arc<IssuerKeys> {
        let mut all = self.keys.lock();
        match all.get(&issuer.id) {
            Some(keys) if keys.issuer.version == issuer.version => keys.clone(),
            _ => {
                let keys = IssuerKeys::new(issuer.clone(), self.clock.clone(), self.log.clone());
                let keys = Arc::new(keys);
                all.insert(issuer.id, keys.clone());
                keys
            }
        }
    }

    /// Forgets the issuers that have been deleted, too.
    fn all(&self) -> Vec<Arc<IssuerKeys>> {
        let issuers = {
            let snapshot = self.registry.mirror().latest();
            let exists = |id: &IssuerId| snapshot.issuer(*id).is_some();
            self.keys.lock().retain(|id, _| exists(id));
            Vec::from_iter(snapshot.issuers().cloned())
        };
        issuers.iter().map(|issuer| self.keys_of(issuer)).collect()
    }
}
