//! An admin's trial: the mint that proves an edit's credentials before the edit is stored.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::audit::Origin;
use crate::broker::cache::{Passwords, TokenCache};
use crate::broker::error::AdminError;
use crate::broker::mint::{
    Answer, Denied, Mint, Outcomes, Request, Requester, TRIAL_PATIENCE, Trials,
};
use crate::broker::policy::{Fence, PasswordHistory};
use crate::broker::runtime::Runtime;
use crate::broker::store::{AppStore, MintRecord};
use crate::fair_semaphore::FairSemaphore;
use crate::id::TenantId;
use crate::registry::{App, AppEdit, Login};
use crate::sei::{Cause, Credentials, Failure, FailureKind};

/// The token of a trial is killed after this time, unless its new app is stored.
const GRACE: Duration = Duration::from_secs(30);

pub(in crate::broker) struct Verifier {
    pub requester: Requester,
    pub trials: Arc<Trials>,
    pub passwords: Arc<Passwords>,
    pub outcomes: Arc<Outcomes>,
    pub cache: Arc<TokenCache>,
    pub apps: Arc<dyn AppStore>,
    pub permits: Arc<FairSemaphore<TenantId>>,
    pub upstream_timeout: Duration,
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
        if edit.after.settings.enabled {
            let entry = self.cache.entry(&record.app);
            self.cache.publish(&entry, Arc::new(token)).await;
        }
        Ok(record)
    }

    async fn mint(
        &self,
        edit: &AppEdit,
        credentials: &Credentials,
        origin: &Origin,
    ) -> Result<Mint, AdminError> {
        let deadline = Instant::now() + TRIAL_PATIENCE;
        let admitted = self.trials.admit(&edit.after, credentials, deadline).await;
        let trial = admitted.map_err(|denied| match denied {
            Denied::Exhausted(wait) => AdminError::TooManyRefusals(wait),
            Denied::Crowded => AdminError::TooManyActions(self.upstream_timeout),
            Denied::Store(error) => AdminError::Registry(error),
        })?;
        let answer = self.send(edit, credentials, origin).await;
        self.trials.conclude(trial, Some(&answer)).await;
        let failure = match answer {
            Ok(mint) => return Ok(mint),
            Err(failure) => failure,
        };
        self.requester.report(&edit.after, &failure, origin);
        if let Some(stored) = &edit.before
            && failure.kind() == FailureKind::Rejected
            && edit.tries_what_is_in_use()
        {
            self.pause(stored, failure.clone()).await;
        }
        Err(AdminError::Unverified(Box::new(failure)))
    }

    /// Takes no turn and heeds no pause: this is how an admin ends one.
    async fn send(&self, edit: &AppEdit, credentials: &Credentials, origin: &Origin) -> Answer {
        let app = &Arc::new(edit.after.clone());
        let _permit = self.permits.acquire(app.tenant_id).await;
        // A new generation has no other outcome yet, and so needs no lease.
        let request = Request {
            app,
            credentials,
            refresh_token: None,
            fence: Fence::default().next(self.runtime.now()),
            origin,
        };
        let Some(account) = &credentials.account else {
            return self.requester.send(request).await;
        };
        let password = self.passwords.get(Login::new(app, account, &edit.key));
        self.passwords.sync(&password).await;
        let fence = password.history().highest_fence().next(self.runtime.now());
        let answer = self.requester.send(request).await;
        // A typo in credentials that will not be stored says nothing against those in use.
        if answer.is_ok() || edit.tries_what_is_in_use() {
            let news = PasswordHistory::of(self.runtime.stamp(fence), app, answer.as_ref().err());
            password.observe(news, self.runtime.now());
            self.passwords.sync(&password).await;
        }
        answer
    }

    /// The credentials in use have just been refused, so no read should send them again.
    async fn pause(&self, app: &App, failure: Failure) {
        let entry = self.cache.entry(&Arc::new(app.clone()));
        self.outcomes.sync(&entry).await;
        let fence = entry.outcome().fence().next(self.runtime.now());
        self.outcomes.record_failure(&entry, fence, failure).await;
    }
}
