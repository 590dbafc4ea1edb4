//! Writes each mint's outcome to both stores, and reads back what the other replicas wrote.

use std::sync::Arc;

use super::backlog::Backlog;
use crate::broker::cache::{Entry, TokenCache};
use crate::broker::policy::{Backoff, Fence};
use crate::broker::runtime::Runtime;
use crate::broker::store::{AppVersion, MintRecord, OutcomeLog, Result};
use crate::config::Pauses;
use crate::registry::App;
use crate::sei::Failure;

pub(in crate::broker) struct Outcomes {
    cache: Arc<TokenCache>,
    log: Arc<dyn OutcomeLog>,
    backlog: Backlog<Arc<Write>>,
    pauses: Pauses,
    runtime: Runtime,
}

enum Write {
    Mint(Box<MintRecord>),
    Failure(Arc<App>, Box<Backoff>),
}

impl Outcomes {
    pub fn new(
        cache: Arc<TokenCache>,
        log: Arc<dyn OutcomeLog>,
        pauses: Pauses,
        runtime: Runtime,
    ) -> Self {
        Self {
            cache,
            log,
            backlog: Backlog::default(),
            pauses,
            runtime,
        }
    }

    /// Brings the entry and the shared cache up to the newest outcome that anyone has. Without
    /// the push, a pause that the cache has missed would not hold if the database failed next.
    pub async fn sync(&self, entry: &Entry) {
        let logged = self.log.latest(&entry.app).await.unwrap_or_default();
        let pulled = self.cache.pull(entry).await;
        let newest = match &pulled {
            Some(pulled) if pulled.outcome.supersedes(&logged) => pulled.outcome.clone(),
            _ => logged,
        };
        entry.observe(newest, self.runtime.now());
        if let Some(pulled) = pulled {
            self.cache.push(entry, &pulled).await;
        }
    }

    pub(super) async fn record_mint(&self, mint: MintRecord) -> AppVersion {
        self.write_or_defer(Write::Mint(Box::new(mint))).await
    }

    pub fn record_mint_later(&self, mint: MintRecord) {
        self.backlog.push(Arc::new(Write::Mint(Box::new(mint))));
    }

    /// Begins or lengthens the app's back-off, unless a newer outcome has overtaken this one.
    pub async fn record_failure(
        &self,
        entry: &Entry,
        fence: Fence,
        failure: Failure,
    ) -> AppVersion {
        let backoff = Backoff::after(
            failure,
            entry.outcome().backoff(),
            self.runtime.stamp(fence),
            &self.pauses,
        );
        self.cache.share_backoff(&entry.app, &backoff).await;
        let write = Write::Failure(entry.app.clone(), Box::new(backoff.clone()));
        let version = self.write_or_defer(write).await;
        // The stores first, so that no reader meets a failure that is already overtaken.
        self.sync(entry).await;
        entry.observe(backoff.into(), self.runtime.now());
        version
    }

    pub fn unwritten(&self) -> usize {
        self.backlog.len()
    }

    /// Makes the writes that waited for the database.
    pub async fn flush(&self) -> Result<()> {
        let make = |write: Arc<Write>| async move { self.write(&write).await };
        self.backlog.flush(make).await
    }

    /// Without the database, this replica's copy of the app is taken to be current.
    async fn write_or_defer(&self, write: Write) -> AppVersion {
        self.write(&write).await.unwrap_or_else(|error| {
            tracing::debug!(%error, "a mint's outcome will be recorded later");
            self.backlog.push(Arc::new(write));
            AppVersion::Current
        })
    }

    async fn write(&self, write: &Write) -> Result<AppVersion> {
        match write {
            Write::Mint(mint) => self.log.record_mint(mint).await,
            Write::Failure(app, backoff) => self.log.record_failure(app, backoff).await,
        }
    }
}
