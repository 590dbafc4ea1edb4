//! Admins' changes to apps, with what each means for tokens: new credentials are proved at SEI
//! before they are stored, and a revoked, disabled or deleted app's tokens are killed.

use std::sync::Arc;
use std::time::Duration;

use super::exchange::Mint;
use super::ledger::{MintRecord, Outcome, Timing};
use super::revoke::{self, Revocation};
use super::setback::Setback;
use super::{Broker, HealthFilter};
use crate::audit::{Action, Origin};
use crate::crypto::{Key, SealError};
use crate::database::bounded;
use crate::id::TenantId;
use crate::registry::{self, App, AppEdit, Filter, IfMatch, StoredApp};
use crate::sei::{Cause, Credentials, Failure, FailureKind};

/// Edits are worked out without a lock, so one that loses a race is worked out again.
const EDIT_ATTEMPTS: usize = 8;
/// The token of a trial is killed after this time, unless its new app is stored.
const TRIAL_GRACE: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub(crate) enum AdminError {
    Registry(registry::Error),
    /// The URL in this field is not on an allowed origin.
    UpstreamNotAllowed(&'static str),
    Unverified(Box<Failure>),
    TooManyActions(Duration),
    TooManyRefusals(Duration),
}

impl<E: Into<registry::Error>> From<E> for AdminError {
    fn from(error: E) -> Self {
        Self::Registry(error.into())
    }
}

/// Whether new credentials must mint before they are stored.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Proof {
    Required,
    Skipped,
}

pub(crate) struct Edited {
    pub app: App,
    pub warnings: Vec<&'static str>,
    pub revocation: Revocation,
}

impl Broker {
    pub async fn register(
        self: &Arc<Self>,
        edit: AppEdit,
        proof: Proof,
        origin: &Origin,
    ) -> Result<Edited, AdminError> {
        self.registry.ensure_app_is_new(&edit.after).await?;
        self.commit(edit, proof, origin).await
    }

    pub async fn edit(
        self: &Arc<Self>,
        which: Filter<'_>,
        if_match: &IfMatch,
        proof: Proof,
        origin: &Origin,
        work_out: impl Fn(StoredApp) -> registry::Result<AppEdit>,
    ) -> Result<Edited, AdminError> {
        for _ in 0..EDIT_ATTEMPTS {
            let attempt = async {
                let stored = self.registry.stored_app(which, if_match).await?;
                let edit = work_out(stored).map_err(with_remedy)?;
                self.commit(edit, proof, origin).await
            };
            match attempt.await {
                Err(AdminError::Registry(registry::Error::Raced)) => {}
                outcome => return outcome,
            }
        }
        Err(registry::Error::Raced.into())
    }

    pub async fn delete(
        self: &Arc<Self>,
        which: Filter<'_>,
        if_match: &IfMatch,
        origin: &Origin,
    ) -> Result<(), AdminError> {
        let deleting = self.registry.change(origin, async |change| {
            let (app, event) = change.delete_app(which, if_match).await?;
            let key = self.registry.mirror().data_key(app.tenant_id).ok();
            let doomed = revoke::doom(change.db(), &app, key.as_deref()).await?;
            Ok(((app.id, doomed), event.with("live_tokens", doomed)))
        });
        let (app, doomed) = deleting.await?;
        self.kill_now(app, doomed, origin).await;
        Ok(())
    }

    async fn commit(
        self: &Arc<Self>,
        edit: AppEdit,
        proof: Proof,
        origin: &Origin,
    ) -> Result<Edited, AdminError> {
        let app = &edit.after;
        // Other edits pass, so that an app on an origin that is no longer allowed can be disabled.
        if edit.changes_credentials() {
            self.check_upstreams(app)?;
        }
        if edit.action == Action::AppRevoked {
            self.check_rate(app.tenant_id)?;
        }
        let trial = match edit.unproven.as_ref().filter(|_| proof == Proof::Required) {
            Some(credentials) => Some(self.prove(&edit, credentials, origin).await?),
            None => None,
        };
        let saving = self.registry.change(origin, async |change| {
            let event = change.save_app(&edit).await?;
            if edit.changes_credentials() {
                let end_pause =
                    sqlx::query("UPDATE app_health SET setback = NULL WHERE app_id = $1");
                end_pause.bind(app.id).execute(change.db()).await?;
            }
            if edit.revokes() {
                let doomed = revoke::doom(change.db(), app, Some(&edit.key)).await?;
                return Ok((Some(doomed), event.with("live_tokens", doomed)));
            }
            if let Some(record) = &trial {
                record
                    .write(
                        change.db(),
                        Timing::Prompt,
                        Duration::ZERO,
                        self.clock.now(),
                    )
                    .await?;
            }
            Ok((None, event))
        });
        let revocation = match saving.await? {
            Some(doomed) => self.kill_now(app.id, doomed, origin).await,
            None => Revocation::default(),
        };
        Ok(Edited {
            warnings: edit.warnings(),
            app: edit.after,
            revocation,
        })
    }

    /// Mints with credentials that are not stored yet. The token is shared under the edit's new
    /// generation, where nobody looks until the edit commits, so no caller then waits for SEI.
    async fn prove(
        &self,
        edit: &AppEdit,
        credentials: &Credentials,
        origin: &Origin,
    ) -> Result<MintRecord, AdminError> {
        let app = &edit.after;
        self.check_rate(app.tenant_id)?;
        let mint = self.try_credentials(edit, credentials, origin).await?;
        let record = MintRecord::new(app, &edit.key, &mint)?;
        if let Err(error) =
            bounded(record.write(&self.pool, Timing::Prompt, TRIAL_GRACE, self.clock.now())).await
        {
            self.defer(Outcome::Minted(record));
            return Err(error.into());
        }
        if mint.token.expires_in(self.clock.now()).is_none() {
            return Err(AdminError::Unverified(Box::new(Failure::of(
                Cause::UnusableToken,
            ))));
        }
        if app.settings.enabled {
            self.shared
                .publish(app, &edit.key, &mint.token, None, &self.clock)
                .await;
            self.slots.of(app).keep(Arc::new(mint.token));
        }
        Ok(record)
    }

    async fn try_credentials(
        &self,
        edit: &AppEdit,
        credentials: &Credentials,
        origin: &Origin,
    ) -> Result<Mint, AdminError> {
        let app = &edit.after;
        let trial = self.admit_trial(&edit.key, credentials).await?;
        let turn = self.mint_turns.take(app.tenant_id).await;
        let answer = self.request(app, credentials, None, origin).await;
        drop(turn);

        let rejected = answer
            .as_ref()
            .is_err_and(|failure| failure.kind() == FailureKind::Rejected);
        self.conclude_trial(trial, rejected).await;
        let failure = match answer {
            Ok(mint) => return Ok(mint),
            Err(failure) => failure,
        };
        self.note_failure(app, &failure, origin);
        if let Some(stored) = edit
            .before
            .as_ref()
            .filter(|_| rejected && !edit.changes_credentials())
        {
            self.pause(stored, &edit.key, failure.clone()).await?;
        }
        Err(AdminError::Unverified(Box::new(failure)))
    }

    /// The credentials in use have just been refused, so no read should send them again.
    async fn pause(&self, app: &App, key: &Key, failure: Failure) -> sqlx::Result<()> {
        let health = self.health(HealthFilter::of_apps(&[app.id])).await?;
        let previous = health.first().and_then(|health| health.setback.as_ref());
        let setback = Setback::after(failure, previous, &self.pauses, self.clock.now());
        self.shared.put_setback(app, key, &setback).await;
        self.write_or_defer(Outcome::failed(app, setback)).await;
        Ok(())
    }

    fn check_upstreams(&self, app: &App) -> Result<(), AdminError> {
        match app
            .settings
            .urls()
            .into_iter()
            .find(|(_, url)| url.is_some_and(|url| !self.sei.allows(url)))
        {
            Some((field, _)) => Err(AdminError::UpstreamNotAllowed(field)),
            None => Ok(()),
        }
    }

    fn check_rate(&self, tenant: TenantId) -> Result<(), AdminError> {
        self.admin_rate
            .admit(tenant, self.clock.now())
            .map_err(AdminError::TooManyActions)
    }
}

/// Credentials that do not open are for the app's admin to mend, unlike a data key that does not.
fn with_remedy(error: registry::Error) -> registry::Error {
    match error {
        registry::Error::Seal(SealError::Damaged | SealError::UnknownKey) => {
            registry::Error::Conflict(
                "the app's stored credentials do not open, so its row in the database was altered; \
                 find out how, then give them again in full"
                    .into(),
            )
        }
        other => other,
    }
}
