//! Admins' changes to apps, with what each means for tokens: new credentials are proved at SEI
//! before they are stored, and a revoked, disabled or deleted app's tokens are killed.

mod verify;

use std::num::NonZeroU32;
use std::sync::Arc;

pub(super) use self::verify::Verifier;
use super::error::AdminError;
use super::revoke::{Revocation, Revoker};
use super::runtime::Runtime;
use super::store::{AppStore, Upstream};
use crate::audit::{Action, Origin};
use crate::crypto::SealError;
use crate::id::TenantId;
use crate::name::Name;
use crate::rate_limiter::RateLimiter;
use crate::registry::{self, App, AppEdit, ApplyTo, CredentialsPatch, Filter, IfMatch, StoredApp};

/// Edits are worked out without a lock, so one that loses a race is worked out again.
const EDIT_ATTEMPTS: usize = 8;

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
    /// For an edit of a whole account, all of its apps, in order.
    pub applied_to: Vec<Name>,
}

pub(crate) struct Admin {
    pub(super) apps: Arc<dyn AppStore>,
    pub(super) upstream: Arc<dyn Upstream>,
    pub(super) verifier: Verifier,
    pub(super) revoker: Arc<Revoker>,
    /// Bounds how hard each tenant's admins press SEI through this replica.
    pub(super) limiter: RateLimiter<TenantId>,
    pub(super) rate: NonZeroU32,
    pub(super) runtime: Runtime,
}

impl Admin {
    pub async fn register(
        &self,
        edit: AppEdit,
        proof: Proof,
        origin: &Origin,
    ) -> Result<Edited, AdminError> {
        self.apps.ensure_new(&edit.after).await?;
        self.commit(edit, proof, origin).await
    }

    pub async fn edit(
        &self,
        which: Filter<'_>,
        if_match: &IfMatch,
        proof: Proof,
        origin: &Origin,
        work_out: impl Fn(StoredApp) -> registry::Result<AppEdit>,
    ) -> Result<Edited, AdminError> {
        for _ in 0..EDIT_ATTEMPTS {
            let attempt = async {
                let stored = self.apps.load(which, if_match).await?;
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
        &self,
        which: Filter<'_>,
        if_match: &IfMatch,
        origin: &Origin,
    ) -> Result<(), AdminError> {
        let revoked = self.apps.delete(which, if_match, origin).await?;
        self.revoker.revoke_now(revoked, origin).await;
        Ok(())
    }

    /// Whether these are the app's credentials, all of them. A wrong guess costs as much of the
    /// rate as a trial. A right one tells nothing that was not known, so it is given back; it is
    /// paid first, or guesses could go on once the rate is used up.
    pub async fn compare(
        &self,
        which: Filter<'_>,
        guess: CredentialsPatch,
    ) -> Result<bool, AdminError> {
        let stored = self.apps.load(which, &IfMatch(None)).await?;
        let (tenant, guess) = (stored.app.tenant_id, guess.complete()?);
        self.check_rate(tenant)?;
        let matches = stored.holds(&guess);
        if matches {
            self.limiter.refund(&tenant, self.rate);
        }
        Ok(matches)
    }

    async fn commit(
        &self,
        edit: AppEdit,
        proof: Proof,
        origin: &Origin,
    ) -> Result<Edited, AdminError> {
        let app = &edit.after;
        // Other edits pass, so that an app on an origin that is no longer allowed can be disabled.
        if edit.changes_credentials() {
            self.check_upstreams(app)?;
        }
        let unproven = edit.unproven.as_ref().filter(|_| proof == Proof::Required);
        if unproven.is_some() || edit.action == Action::AppRevoked {
            self.check_rate(app.tenant_id)?;
        }
        let trial = match unproven {
            Some(credentials) => Some(self.verifier.verify(&edit, credentials, origin).await?),
            None => None,
        };
        let saved = self.apps.save(&edit, trial.as_ref(), origin).await?;
        let revocation = match saved.revoked {
            Some(revoked) => self.revoker.revoke_now(revoked, origin).await,
            None => Revocation::default(),
        };
        let mut applied_to = saved.siblings;
        applied_to.extend((edit.apply_to == ApplyTo::Account).then(|| app.name.clone()));
        applied_to.sort();
        Ok(Edited {
            warnings: edit.warnings(),
            app: edit.after,
            revocation,
            applied_to,
        })
    }

    fn check_upstreams(&self, app: &App) -> Result<(), AdminError> {
        let mut urls = app.settings.urls().into_iter();
        match urls.find(|(_, url)| url.is_some_and(|url| !self.upstream.allows(url))) {
            Some((field, _)) => Err(AdminError::UpstreamNotAllowed(field)),
            None => Ok(()),
        }
    }

    fn check_rate(&self, tenant: TenantId) -> Result<(), AdminError> {
        self.limiter
            .admit(tenant, self.rate, self.runtime.now())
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
