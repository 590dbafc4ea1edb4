//! An admin's trial: the mint that proves an edit's credentials before the edit is stored.

use std::sync::Arc;
use std::time::Duration;

use crate::audit::Origin;
use crate::broker::cache::TokenCache;
use crate::broker::error::AdminError;
use crate::broker::mint::{Mint, Outcomes, Request, Requester, Trials};
use crate::broker::policy::Fence;
use crate::broker::runtime::Runtime;
use crate::broker::store::{AppStore, MintRecord};
use crate::fair_semaphore::FairSemaphore;
use crate::id::TenantId;
use crate::registry::{App, AppEdit};
use crate::sei::{Cause, Credentials, Failure, FailureKind};

/// The token of a trial is killed after this time, unless its new app is stored.
const GRACE: Duration = Duration::from_secs(30);

pub(in crate::broker) struct Verifier {
    pub requester: Requester,
    pub trials: Arc<Trials>,
    pub outcomes: Arc<Outcomes>,
    pub cache: Arc<TokenCache>,
    pub apps: Arc<dyn AppStore>,
    pub permits: Arc<FairSemaphore<TenantId>>,
    pub runtime: Runtime,
}

impl Verifier {
    /// The token is shared under the edit's new generation, where nobody looks until the edit
    /// commits, so no caller then waits for SEI.
    pub(super) async fn verify(
        &self,
        edit: &AppEdit,
        credentials: &Credentials,
        origin: &Origin,
    ) -> Result<MintRecord, AdminError> {
        let Mint { token, record } = self.mint(edit, credentials, origin).await?;
        if let Err(error) = self.apps.record_trial(&record, GRACE).await {
            self.outcomes.record_mint_later(record);
            return Err(error.into());
        }
        if token.expires_in(self.runtime.now()).is_none() {
            let failure = Failure::of(Cause::UnusableToken);
            return Err(AdminError::Unverified(Box::new(failure)));
        }
        let app = &edit.after;
        if app.settings.enabled {
            let entry = self.cache.entry(app);
            self.cache.publish(app, &entry, Arc::new(token)).await;
        }
        Ok(record)
    }

    async fn mint(
        &self,
        edit: &AppEdit,
        credentials: &Credentials,
        origin: &Origin,
    ) -> Result<Mint, AdminError> {
        let app = &Arc::new(edit.after.clone());
        let account = credentials.account.as_ref();
        let name = account.map_or(&credentials.app_key, |account| &account.username);
        let account = edit
            .key
            .keyed_hash("account", name.expose().to_lowercase().as_bytes());
        let trial = self.trials.admit(&account).await?;
        let permit = self.permits.acquire(app.tenant_id).await;
        // A new generation has no other outcome yet, and so needs no lease.
        let request = Request {
            app,
            credentials,
            refresh_token: None,
            fence: Fence::default().next(self.runtime.now()),
            origin,
        };
        let answer = self.requester.send(request).await;
        drop(permit);

        let rejected = matches!(&answer, Err(failure) if failure.kind() == FailureKind::Rejected);
        self.trials.conclude(trial, rejected).await;
        let failure = match answer {
            Ok(mint) => return Ok(mint),
            Err(failure) => failure,
        };
        self.requester.report(app, &failure, origin);
        if let Some(stored) = &edit.before
            && rejected
            && !edit.changes_credentials()
        {
            self.pause(stored, failure.clone()).await;
        }
        Err(AdminError::Unverified(Box::new(failure)))
    }

    /// The credentials in use have just been refused, so no read should send them again.
    async fn pause(&self, app: &App, failure: Failure) {
        let (app, entry) = (Arc::new(app.clone()), self.cache.entry(app));
        self.outcomes.sync(&app, &entry).await;
        let fence = entry.outcome().fence().next(self.runtime.now());
        self.outcomes
            .record_failure((&app, &entry), fence, failure)
            .await;
    }
}
