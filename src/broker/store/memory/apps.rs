//! The apps of one tenant in memory, and each replica's copy of them.

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use async_trait::async_trait;
use chrono::DateTime;
use secrecy::SecretBox;
use tokio::time::Instant;
use uuid::Uuid;

use super::{DatabaseState, MemoryDatabase};
use crate::audit::{Origin, Owner};
use crate::broker::store::*;
use crate::crypto::{DataKey, Key, SealError};
use crate::id::{AppId, TenantId};
use crate::registry::{
    self, App, AppEdit, ApplyTo, CredentialsPatch, Filter, IfMatch, Login, SettingsPatch, StoredApp,
};

pub(in crate::broker) static TENANT: LazyLock<(Owner, Arc<DataKey>)> = LazyLock::new(|| {
    let (id, name) = (TenantId(Uuid::nil()), "acme".parse().unwrap());
    (
        Owner { id, name },
        Arc::new(DataKey::of(Key::new(SecretBox::new(Box::new([1; 32]))))),
    )
});

/// A new app, `app<number>`, whose id is that number so that apps sort the same on every run.
pub(in crate::broker) fn draft_app(
    (tenant, key): &(Owner, Arc<DataKey>),
    number: usize,
    settings: SettingsPatch,
    credentials: CredentialsPatch,
) -> AppEdit {
    let (name, now) = (
        format!("app{number}").parse().unwrap(),
        DateTime::UNIX_EPOCH,
    );
    let new = AppEdit::create(
        tenant,
        name,
        settings,
        credentials.clone(),
        key.clone(),
        now,
    );
    let mut app = new.unwrap().after;
    app.id = AppId(Uuid::from_u128(number as u128));
    // Credentials are bound to the id, so they must be sealed again.
    let sealed = StoredApp::new(app, key.clone()).replace_credentials(credentials, ApplyTo::App);
    let mut edit = sealed.unwrap();
    edit.before = None;
    edit
}

/// Puts the generation in the scope, where the simulated upstream can see which one asks.
pub(in crate::broker) fn label(app: &mut App) {
    app.settings.endpoint.scope = Some(app.generation.to_string());
}

impl DatabaseState {
    pub fn put_app(&mut self, mut app: App) {
        label(&mut app);
        Arc::make_mut(&mut self.apps).insert(app.id, Arc::new(app));
    }

    fn end_backoff(&mut self, app: AppId) {
        let health = self.health.entry(app).or_default();
        (health.backoff, health.failed) = (None, health.failed.max(health.lease.fence));
    }

    fn revoke(&mut self, app: &App) -> Revoked {
        let (now, mut tokens) = (Instant::now(), 0);
        let client = OAuthClient::new(app, app.open_credentials(&TENANT.1).unwrap());
        for row in self.mints.values_mut() {
            if row.record.app.id == app.id && row.expires_at > now {
                (row.kill_at, row.tries, row.last_client) = (Some(now), 0, Some(client.clone()));
                tokens += 1;
            }
        }
        Revoked {
            app: app.id,
            tokens,
        }
    }

    fn find(&self, name: &str) -> registry::Result<App> {
        let app = self.apps.values().find(|app| app.name.as_str() == name);
        Ok(App::clone(app.ok_or(registry::Error::NotFound("app"))?))
    }
}

#[async_trait]
impl Catalog for MemoryDatabase {
    fn app(&self, id: AppId) -> Option<Arc<App>> {
        self.copy.lock().get(&id).cloned()
    }

    fn data_key(&self, _: TenantId) -> Result<Arc<DataKey>, SealError> {
        Ok(TENANT.1.clone())
    }

    fn logins(&self) -> BTreeSet<Login> {
        let apps = Vec::from_iter(self.copy.lock().values().cloned());
        apps.iter().filter_map(|app| self.login(app)).collect()
    }

    async fn catch_up(&self) {
        if let Ok(apps) = self.call("poll", |state| state.apps.clone()).await {
            // Answers can overtake each other here, as the real copy's one poller's cannot.
            let mut copy = self.copy.lock();
            let is_stale = |app: &Arc<App>| {
                copy.get(&app.id)
                    .is_some_and(|known| known.version > app.version)
            };
            if !Arc::ptr_eq(&copy, &apps) && !apps.values().any(is_stale) {
                *copy = apps;
            }
        }
    }
}

#[async_trait(?Send)]
impl AppStore for MemoryDatabase {
    async fn load(&self, which: Filter<'_>, _: &IfMatch) -> registry::Result<StoredApp> {
        let name = which.name.unwrap().clone();
        let app = self
            .call("load app", move |state| state.find(name.as_str()))
            .await??;
        Ok(StoredApp::new(app, TENANT.1.clone()))
    }

    async fn ensure_new(&self, app: &App) -> registry::Result<()> {
        match self.load(Filter::named(&app.name), &IfMatch(None)).await {
            Ok(_) => Err(registry::Error::Conflict("the name is taken".into())),
            Err(registry::Error::NotFound(_)) => Ok(()),
            Err(error) => Err(error),
        }
    }

    async fn record_trial(&self, mint: &MintRecord, grace: Duration) -> Result<()> {
        let mint = mint.clone();
        self.call("record trial", move |state| state.write_mint(mint, grace))
            .await
            .map(drop)
    }

    async fn save(
        &self,
        edit: &AppEdit,
        trial: Option<&MintRecord>,
        _: &Origin,
    ) -> registry::Result<Saved> {
        let (edit, trial) = (edit.clone(), trial.cloned());
        let request = move |state: &mut DatabaseState| {
            let version = state.apps.get(&edit.after.id).map(|app| app.version);
            if version != edit.before.as_ref().map(|app| app.version) {
                return Err(registry::Error::Raced);
            }
            let siblings = match edit.apply_to {
                ApplyTo::App => Vec::new(),
                ApplyTo::Account => {
                    edit.for_siblings(state.apps.values().map(|app| App::clone(app)).collect())?
                }
            };
            for edit in siblings.iter().chain([&edit]) {
                state.put_app(edit.after.clone());
                if edit.unproven.is_some() {
                    state.end_backoff(edit.after.id);
                }
            }
            if let Some(mint) = trial.filter(|_| !edit.revokes()) {
                state.write_mint(mint, Duration::ZERO);
            }
            Ok(Saved {
                revoked: edit.revokes().then(|| state.revoke(&edit.after)),
                siblings: siblings.into_iter().map(|edit| edit.after.name).collect(),
            })
        };
        let saved = self.call("save app", request).await?;
        self.catch_up().await;
        saved
    }

    async fn delete(
        &self,
        which: Filter<'_>,
        _: &IfMatch,
        _: &Origin,
    ) -> registry::Result<Revoked> {
        let name = which.name.unwrap().clone();
        let request = move |state: &mut DatabaseState| {
            let app = state.find(name.as_str())?;
            Arc::make_mut(&mut state.apps).remove(&app.id);
            Ok(state.revoke(&app))
        };
        let revoked = self.call("delete app", request).await?;
        self.catch_up().await;
        revoked
    }
}
