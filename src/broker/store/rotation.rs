//! Replaces a tenant's data key, and moves all that both stores hold to the new one.
//!
//! Until it is moved, a value opens by the retired key. So any step can be cut short or repeated,
//! and nothing waits for one.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::Serialize;
use tokio::time::sleep;

use super::postgres::reseal;
use super::{Catalog, PasswordStore, Postgres, Redis, SWAP_ATTEMPTS, StoredHistory};
use crate::audit::{Origin, Owner};
use crate::crypto::DataKey;
use crate::id::TenantId;
use crate::registry::{Change, Error, Login, Registry, Result};

/// The time in which every replica learns of a change. Until then some need the old values.
const PROPAGATION: Duration = Duration::from_secs(1);
const CONCURRENT_IN_REDIS: usize = 16;
const CONCURRENT_IN_POSTGRES: usize = 4;

pub(crate) struct KeyRotation {
    pub(in crate::broker) registry: Arc<Registry>,
    pub(in crate::broker) postgres: Arc<Postgres>,
    pub(in crate::broker) redis: Arc<Redis>,
}

/// What this request sealed under the new key.
#[derive(Default, Serialize, utoipa::ToSchema)]
#[schema(as = KeyRotation)]
pub(crate) struct Rotated {
    /// Apps, each with its current and previous credentials.
    apps: u64,
    /// Tokens that can still be revoked.
    tokens: u64,
}

impl KeyRotation {
    pub async fn rotate(&self, tenant: &Owner, origin: &Origin) -> Result<Rotated> {
        // Passwords are looked for under only one retired key, so the last rotation must be whole.
        let (old, _) = self.reseal(tenant.id).await?;
        let apps = self.registry.replace_data_key(tenant, &old, origin).await?;
        sleep(PROPAGATION).await;
        let (_, mut rotated) = self.reseal(tenant.id).await?;
        rotated.apps += apps;
        Ok(rotated)
    }

    /// Finishes the rotations that were cut short, and takes up what was written meanwhile.
    pub async fn finish_due(&self) -> sqlx::Result<()> {
        while let Some(tenant) = self.registry.take_due_for_resealing().await? {
            let finishing = async {
                let (key, _) = self.reseal(tenant).await?;
                self.registry.note_resealed(tenant, &key).await
            };
            if let Err(error) = finishing.await {
                tracing::warn!(%error, %tenant, "a key's rotation will be finished later");
            }
        }
        Ok(())
    }

    async fn reseal(&self, tenant: TenantId) -> Result<(Arc<DataKey>, Rotated)> {
        let registry = &self.registry;
        let key = registry.data_key(tenant).await?;
        if key.retired_headers().is_empty() {
            return Ok((key, Rotated::default()));
        }
        // The copy says which app holds which password, and must do so under this key.
        registry.mirror().catch_up().await;
        if self.postgres.data_key(tenant)?.id != key.id {
            return Err(Error::Raced);
        }
        let apps = registry.reseal(tenant, &key, Change::reseal_apps).await?;
        let tokens = registry.reseal(tenant, &key, reseal::mints).await?;
        let mut logins = self.postgres.logins();
        logins.retain(|login| login.tenant == tenant);
        self.reseal_redis(tenant, logins.clone(), &key).await;
        self.refile_passwords(tenant, logins, &key).await?;
        Ok((key, Rotated { apps, tokens }))
    }

    /// A password's id is a hash under the key, by which the old key could test guesses at it.
    async fn refile_passwords(
        &self,
        tenant: TenantId,
        logins: BTreeSet<Login>,
        key: &DataKey,
    ) -> Result<()> {
        let mut unused = BTreeSet::from_iter(self.postgres.password_ids(tenant).await?);
        let due = Vec::from_iter(logins.into_iter().filter_map(|login| {
            unused.remove(&login.password);
            Some((
                login
                    .former()
                    .filter(|former| unused.remove(&former.password))?,
                login,
            ))
        }));
        let refile = |(former, login)| async move {
            let moved = inherit(&*self.postgres, former, login).await;
            self.postgres
                .forget(former, &moved.ok_or(sqlx::Error::PoolTimedOut)?)
                .await
        };
        let due = stream::iter(due).map(Ok);
        due.try_for_each_concurrent(CONCURRENT_IN_POSTGRES, refile)
            .await?;
        Ok(self
            .postgres
            .forget_unused(&Vec::from_iter(unused), key)
            .await?)
    }

    /// Redis holds only copies, so its outage fails nothing.
    async fn reseal_redis(&self, tenant: TenantId, logins: BTreeSet<Login>, key: &DataKey) {
        let apps = Vec::from_iter(self.registry.mirror().latest().apps_of(tenant).cloned());
        let apps = stream::iter(apps).map(|app| async move { self.redis.reseal(&app, key).await });
        apps.buffer_unordered(CONCURRENT_IN_REDIS).count().await;
        let passwords = stream::iter(logins).map(|login| async move {
            let former = login.former()?;
            let moved = inherit(&*self.redis, former, login).await;
            // Refusals stay until they expire: a replica that has lost Postgres looks only here.
            let moved = moved.filter(|moved| !moved.history.is_troubled())?;
            self.redis.forget(former, &moved).await
        });
        passwords
            .buffer_unordered(CONCURRENT_IN_REDIS)
            .count()
            .await;
    }
}

/// Merges the history of `former` into that of `login`, and returns the first as it was read.
async fn inherit(store: &dyn PasswordStore, former: Login, login: Login) -> Option<StoredHistory> {
    let old = store.history(former).await?;
    for _ in 0..SWAP_ATTEMPTS {
        let stored = store.history(login).await?;
        let mut merged = stored.history.clone();
        merged.merge(old.history.clone());
        if merged == stored.history || store.replace(login, &stored, &merged).await? {
            return Some(old);
        }
    }
    None
}
