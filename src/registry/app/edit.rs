//! The ways in which an app can change. An edit is worked out first, with no lock held, so that
//! its credentials can be tried at SEI before anything is stored.

use std::collections::BTreeSet;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use serde::Deserialize;

use super::credentials::{check_grant, warnings};
use super::{App, CredentialsPatch, SettingsPatch};
use crate::audit::{Action, Owner};
use crate::crypto::{DataKey, Sealed};
use crate::id::{AppId, Generation};
use crate::name::Name;
use crate::registry::{Error, Patch, Result};
use crate::sei::Credentials;

/// An app as Postgres has it, with what editing it takes.
pub(crate) struct StoredApp {
    pub app: App,
    pub key: Arc<DataKey>,
    pub(super) previous_credentials: Option<Sealed>,
}

#[derive(Clone)]
pub(crate) struct AppEdit {
    /// `None` for a new app.
    pub before: Option<App>,
    pub after: App,
    pub key: Arc<DataKey>,
    /// Credentials that should mint before this edit is stored.
    pub unproven: Option<Credentials>,
    pub action: Action,
    pub apply_to: ApplyTo,
    pub(super) secret_fields: BTreeSet<String>,
}

/// Which apps get a new password: this one, or every app of its service account.
#[derive(Clone, Copy, Default, PartialEq, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ApplyTo {
    #[default]
    App,
    Account,
}

impl AppEdit {
    pub fn create(
        tenant: &Owner,
        name: Name,
        settings: SettingsPatch,
        credentials: CredentialsPatch,
        key: Arc<DataKey>,
        now: DateTime<Utc>,
    ) -> Result<Self> {
        let after = App {
            id: AppId::random(),
            tenant_id: tenant.id,
            tenant: tenant.name.clone(),
            name,
            settings: settings.apply(None)?,
            credentials: Sealed(Vec::new()),
            credentials_version: 0,
            previous_version: None,
            highest_version: 0,
            certificate: None,
            generation: Generation::random(),
            revocations: 0,
            version: 1,
            created_at: now,
        };
        let edit = Self {
            before: None,
            after,
            key,
            unproven: None,
            action: Action::AppCreated,
            apply_to: ApplyTo::App,
            secret_fields: BTreeSet::new(),
        };
        edit.with_new_version(credentials, None, None)
    }

    /// Whether this edit kills the tokens minted so far.
    pub fn revokes(&self) -> bool {
        self.before
            .as_ref()
            .is_some_and(|before| before.revocations != self.after.revocations)
    }

    /// Whether this edit puts other credentials in use.
    pub fn changes_credentials(&self) -> bool {
        self.before
            .as_ref()
            .map(|before| before.credentials_version)
            != Some(self.after.credentials_version)
    }

    /// Whether its trial is the very request that reads send, so that a refusal holds for them.
    pub fn tries_what_is_in_use(&self) -> bool {
        let before = self.before.as_ref();
        !self.changes_credentials()
            && before.is_some_and(|before| before.settings.endpoint == self.after.settings.endpoint)
    }

    pub fn warnings(&self) -> Vec<&'static str> {
        self.unproven.as_ref().map(warnings).unwrap_or_default()
    }

    /// The edits that give this edit's password to its account's other apps, out of `apps`.
    pub fn for_siblings(&self, apps: Vec<App>) -> Result<Vec<Self>> {
        let credentials = self.unproven.as_ref();
        let Some(account) = credentials.and_then(|credentials| credentials.account.as_ref()) else {
            return Ok(Vec::new());
        };
        let account_of = |app: &App| app.login(&self.key).map(|login| login.account);
        let ours = account_of(&self.after);
        let patch = CredentialsPatch {
            password: Patch::Set(account.password.clone()),
            ..CredentialsPatch::default()
        };
        apps.into_iter()
            .filter(|app| app.id != self.after.id && account_of(app) == ours)
            .map(|app| {
                let sibling = StoredApp::new(app, self.key.clone());
                sibling.replace_credentials(patch.clone(), ApplyTo::Account)
            })
            .collect()
    }

    fn with_new_version(
        mut self,
        patch: CredentialsPatch,
        current: Option<&Credentials>,
        previous_version: Option<i32>,
    ) -> Result<Self> {
        self.secret_fields.extend(patch.fields());
        self.after.highest_version += 1;
        self.after.credentials_version = self.after.highest_version;
        self.after.previous_version = previous_version;
        self.using(patch.apply(current)?)
    }

    fn using(mut self, credentials: Credentials) -> Result<Self> {
        let app = &mut self.after;
        check_grant(&credentials, app.settings.endpoint.grant_type)?;
        app.credentials = self.key.seal(&credentials, &app.credentials_binding())?;
        app.certificate = credentials
            .certificate
            .as_ref()
            .map(|certificate| certificate.summary().clone());
        app.generation = Generation::random();
        self.unproven = Some(credentials);
        Ok(self)
    }
}

impl StoredApp {
    /// Without its previous credentials, so it cannot be rolled back.
    pub fn new(app: App, key: Arc<DataKey>) -> Self {
        Self {
            app,
            key,
            previous_credentials: None,
        }
    }

    pub fn update(
        self,
        settings: SettingsPatch,
        credentials: Option<CredentialsPatch>,
    ) -> Result<AppEdit> {
        let (old, new) = (
            &self.app.settings,
            settings.apply(Some(&self.app.settings))?,
        );
        let moved = old.urls() != new.urls();
        let mut edit = self.edit(Action::AppUpdated);
        if !old.mints_like(&new) {
            edit.after.generation = Generation::random();
        }
        if old.enabled && !new.enabled {
            edit.after.revocations += 1;
        }
        let new_grant =
            Some(new.endpoint.grant_type).filter(|grant| *grant != old.endpoint.grant_type);
        let asks_otherwise = old.endpoint.client_auth != new.endpoint.client_auth
            || old.endpoint.token_params != new.endpoint.token_params;
        edit.after.settings = new;
        match credentials {
            // Nothing carries over, so an admin cannot send secrets that they do not know to a
            // URL of their choosing.
            Some(complete) if moved => edit.with_new_version(complete, None, None),
            None if moved => Err(Error::invalid(
                "credentials",
                "must be given in full when a URL changes",
            )),
            Some(patch) => self.merge(edit, patch),
            None if asks_otherwise => edit.using(self.credentials()?),
            None => {
                if let Some(grant) = new_grant {
                    check_grant(&self.credentials()?, grant)?;
                }
                Ok(edit)
            }
        }
    }

    pub fn replace_credentials(
        self,
        patch: CredentialsPatch,
        apply_to: ApplyTo,
    ) -> Result<AppEdit> {
        if apply_to == ApplyTo::Account {
            patch.check_fits_account(self.credentials()?.account.as_ref())?;
        }
        let edit = AppEdit {
            apply_to,
            ..self.edit(Action::CredentialsReplaced)
        };
        self.merge(edit, patch)
    }

    /// The version that is left is erased, so there is only ever one step back.
    pub fn roll_back(self) -> Result<AppEdit> {
        let (sealed, version) = (self
            .previous_credentials
            .as_ref()
            .zip(self.app.previous_version))
        .ok_or_else(|| Error::Conflict("the app has no earlier credentials to return to".into()))?;
        let mut edit = self.edit(Action::CredentialsRolledBack);
        edit.secret_fields.insert("credentials".into());
        edit.after.credentials_version = version;
        edit.after.previous_version = None;
        edit.using(self.key.open(sealed, &self.app.credentials_binding())?)
    }

    /// A new generation is what makes every replica forget a pause.
    pub fn verify(self) -> Result<AppEdit> {
        self.edit(Action::AppVerified).using(self.credentials()?)
    }

    pub fn revoke(self) -> AppEdit {
        let mut edit = self.edit(Action::AppRevoked);
        edit.after.generation = Generation::random();
        edit.after.revocations += 1;
        edit
    }

    fn merge(&self, edit: AppEdit, patch: CredentialsPatch) -> Result<AppEdit> {
        if patch.fields().next().is_none() {
            return Err(Error::invalid(
                "credentials",
                "must have at least one field to replace",
            ));
        }
        // Credentials that no longer open can still be replaced in full.
        let current = self.credentials().ok();
        let previous = current.is_some().then_some(self.app.credentials_version);
        edit.with_new_version(patch, current.as_ref(), previous)
    }

    fn credentials(&self) -> Result<Credentials> {
        Ok(self.app.open_credentials(&self.key)?)
    }

    fn edit(&self, action: Action) -> AppEdit {
        AppEdit {
            before: Some(self.app.clone()),
            after: App {
                version: self.app.version + 1,
                ..self.app.clone()
            },
            key: self.key.clone(),
            unproven: None,
            action,
            apply_to: ApplyTo::App,
            secret_fields: BTreeSet::new(),
        }
    }
}
