//! Tenants' data keys: as the master keys wrap them, and as this replica has opened them.
//!
//! A key is opened once and then kept, so that only a new one ever needs Vault.

mod rewrap;
mod rotation;

use std::sync::Arc;

use anyhow::{bail, ensure};
use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;
use sqlx::PgExecutor;

pub(crate) use self::rewrap::Rewrap;
pub(crate) use self::rotation::Resealed;
use super::{Change, Error, Registry, Result};
use crate::crypto::{DataKey, Key, Keyring, SealError, Sealed, Vault, transit_entry};
use crate::database::Pool;
use crate::id::{DataKeyId, TenantId};

/// A row of `data_keys`.
#[derive(sqlx::FromRow)]
pub(crate) struct StoredKey {
    pub tenant_id: TenantId,
    pub key_id: DataKeyId,
    sealed: Sealed,
    retired: Option<Sealed>,
}

/// Nothing vouches for a row's `key_id`, so alone it could name another tenant's key.
type Place = (TenantId, DataKeyId);

pub(crate) struct DataKeys {
    keyring: Keyring,
    opened: Mutex<HashMap<Place, Result<Arc<Key>, SealError>>>,
}

impl StoredKey {
    /// Those of these tenants, or all.
    async fn select(
        db: impl PgExecutor<'_>,
        tenants: Option<&[TenantId]>,
    ) -> sqlx::Result<Vec<Self>> {
        let query = match tenants {
            Some(ids) => {
                sqlx::query_as("SELECT * FROM data_keys WHERE tenant_id = ANY ($1)").bind(ids)
            }
            None => sqlx::query_as("SELECT * FROM data_keys ORDER BY tenant_id"),
        };
        // A plan that is kept would fail once a later release has added a column.
        query.persistent(false).fetch_all(db).await
    }

    async fn of(db: impl PgExecutor<'_>, tenant: TenantId) -> Result<Self> {
        let found = Self::select(db, Some(&[tenant])).await?.pop();
        found.ok_or(Error::NotFound("tenant"))
    }

    fn place(&self) -> Place {
        (self.tenant_id, self.key_id)
    }
}

impl DataKeys {
    /// Fails when a master key that the stored data needs is missing or out of reach. A merely
    /// damaged row does not fail it, or one tenant's fault would keep every replica from starting.
    pub async fn open(pool: &Pool, keyring: Keyring) -> anyhow::Result<Self> {
        let (stored, opened) = (StoredKey::select(pool, None).await?, Mutex::default());
        let keys = Self { keyring, opened };
        keys.load(&stored).await;
        if let Some(vault) = keys.keyring.vault() {
            // With nothing stored yet, nothing else would show a wrong setting.
            if stored.is_empty() {
                vault.check().await;
            }
            if let Some(trouble) = vault.trouble() {
                bail!("a `transit:` key of BROKER_MASTER_KEYS cannot be used: {trouble}");
            }
        }
        let is_unknown = |key: &&StoredKey| match keys.get(key) {
            Err(SealError::UnknownKey) => true,
            // A key of the right name that opens nothing is another Vault's.
            Err(SealError::RefusedByVault) => !stored.iter().any(|other| {
                transit_entry(&other.sealed) == transit_entry(&key.sealed)
                    && keys.get(other).is_ok()
            }),
            _ => false,
        };
        let unknown = Vec::from_iter(stored.iter().filter(is_unknown));
        ensure!(
            unknown.is_empty(),
            "BROKER_MASTER_KEYS cannot open the stored data: {} of {} tenants' keys were sealed by {}",
            unknown.len(),
            stored.len(),
            match unknown.iter().find_map(|key| transit_entry(&key.sealed)) {
                None => "a master key that is not in the list; add that key".into(),
                Some(entry) => format!(
                    "{entry}; it must be in the list, be the same key in this Vault, and have a \
                     min_decryption_version that is low enough"
                ),
            }
        );
        Ok(keys)
    }

    /// Asks nobody, so the key must have been [loaded](Self::load).
    pub(super) fn get(&self, stored: &StoredKey) -> Result<DataKey, SealError> {
        let opened = self.opened.lock().get(&stored.place()).cloned();
        let key = DataKey::new(stored.key_id, opened.ok_or(SealError::VaultUnavailable)??);
        // Damaged retired keys take with them only what is still under them.
        let with_retired = |sealed| key.with_retired(stored.tenant_id, sealed).ok();
        Ok(stored
            .retired
            .as_ref()
            .and_then(with_retired)
            .unwrap_or(key))
    }

    pub(super) fn is_open(&self, place: Place) -> bool {
        matches!(self.opened.lock().get(&place), Some(Ok(_)))
    }

    /// Opens those that are not open yet.
    pub(super) async fn load<'a>(&self, stored: impl IntoIterator<Item = &'a StoredKey>) {
        let closed = stored.into_iter().filter(|key| !self.is_open(key.place()));
        // The local ones first, so that they are open even if nobody waits for the rest.
        let (local, transit): (Vec<_>, Vec<_>) =
            closed.partition(|key| transit_entry(&key.sealed).is_none());
        for keys in [local, transit] {
            let items = Vec::from_iter(keys.iter().map(|key| (key.tenant_id, &key.sealed)));
            let outcomes = self.keyring.unwrap(&items).await;
            let mut opened = self.opened.lock();
            for (key, outcome) in keys.iter().zip(outcomes) {
                if !matches!(opened.get(&key.place()), Some(Ok(_))) {
                    opened.insert(key.place(), outcome.map(Arc::new));
                }
            }
        }
    }

    /// A new key for the tenant, to be stored.
    pub(super) async fn generate(
        &self,
        tenant: TenantId,
        predecessor: Option<&DataKey>,
    ) -> Result<StoredKey, SealError> {
        let key = Key::random();
        let stored = StoredKey {
            tenant_id: tenant,
            key_id: DataKeyId::random(),
            sealed: self.keyring.wrap(tenant, &key).await?,
            retired: predecessor
                .map(|old| old.retire(tenant, &key))
                .transpose()?,
        };
        self.opened.lock().insert(stored.place(), Ok(Arc::new(key)));
        Ok(stored)
    }

    pub(super) fn vault(&self) -> Option<&Vault> {
        self.keyring.vault()
    }

    /// Forgets those that are stored no more.
    pub(super) async fn prune(&self, pool: &Pool) -> sqlx::Result<()> {
        let mut gone = HashSet::from_iter(self.opened.lock().keys().copied());
        let stored = sqlx::query_as::<_, Place>("SELECT tenant_id, key_id FROM data_keys");
        for place in stored.fetch_all(pool).await? {
            gone.remove(&place);
        }
        self.opened.lock().retain(|place, _| !gone.contains(place));
        Ok(())
    }
}

impl Registry {
    /// Only if some master key is in it.
    pub fn vault(&self) -> Option<&Vault> {
        self.keys.vault()
    }

    /// Reads from Postgres, not from the copy. So it also finds the key of a deleted tenant whose
    /// tokens are still being killed.
    pub async fn data_key(&self, tenant: TenantId) -> Result<Arc<DataKey>> {
        let stored = StoredKey::of(&self.pool, tenant).await?;
        self.keys.load([&stored]).await;
        Ok(Arc::new(self.keys.get(&stored)?))
    }

    /// Every other change waits for this one, so it does not wait for Vault.
    pub(super) async fn data_key_in(&self, change: &mut Change, id: TenantId) -> Result<DataKey> {
        let stored = StoredKey::of(change.db(), id).await?;
        self.keys.get(&stored).map_err(|_| Error::Raced)
    }

    /// Tries again the keys that the copy could not open when it learnt of them.
    pub async fn open_awaited_keys(&self) -> sqlx::Result<()> {
        let awaited = self.mirror.unopened_keys().into_iter();
        let awaited = Vec::from_iter(awaited.map(|(tenant, _)| tenant));
        if !awaited.is_empty() {
            let stored = StoredKey::select(&self.pool, Some(&awaited)).await?;
            self.keys.load(&stored).await;
        }
        Ok(())
    }
}

impl Change {
    pub(super) async fn insert_data_key(&mut self, key: &StoredKey) -> Result<()> {
        let insert =
            sqlx::query("INSERT INTO data_keys (tenant_id, key_id, sealed) VALUES ($1, $2, $3)");
        let insert = insert
            .bind(key.tenant_id)
            .bind(key.key_id)
            .bind(&key.sealed);
        Ok(insert.execute(self.db()).await.map(drop)?)
    }
}
