//! The master keys. They seal only tenants' data keys, so changing one rewrites a row a tenant.

use anyhow::ensure;

use super::vault::{self, Vault};
use super::{Binding, Key, Purpose, SealError, Sealed};
use crate::config::{MasterKeys, TransitKey, VaultSettings};
use crate::id::TenantId;

pub(crate) struct Keyring {
    local: Vec<Key>,
    vault: Option<Vault>,
    vault_is_first: bool,
}

enum Master<'a> {
    Local(&'a Key),
    Transit(&'a Vault, &'a TransitKey),
}

impl Keyring {
    /// `http` makes the client for Vault, if one is needed.
    pub fn new(
        keys: MasterKeys,
        http: impl FnOnce(&VaultSettings) -> anyhow::Result<reqwest::Client>,
    ) -> anyhow::Result<Self> {
        let connect = |settings| http(&settings).map(|http| Vault::new(settings, http));
        let keyring = Self {
            local: keys.local.into_iter().map(Key::new).collect(),
            vault: keys.vault.map(connect).transpose()?,
            vault_is_first: keys.vault_is_first,
        };
        ensure!(
            keyring.first().is_ok(),
            "BROKER_MASTER_KEYS holds no key; make one with `sei-token-broker keygen`"
        );
        Ok(keyring)
    }

    pub fn vault(&self) -> Option<&Vault> {
        self.vault.as_ref()
    }

    pub async fn wrap(&self, tenant: TenantId, key: &Key) -> Result<Sealed, SealError> {
        match self.first()? {
            Master::Local(master) => {
                master.seal_bytes(key.material(), &Binding::new(Purpose::DataKey, tenant))
            }
            Master::Transit(vault, master) => vault.wrap(master, tenant, key).await,
        }
    }

    /// One outcome for each item, in order. Vault is asked for many at a time.
    pub async fn unwrap(&self, items: &[(TenantId, &Sealed)]) -> Vec<Result<Key, SealError>> {
        let locally = |&(tenant, sealed): &_| self.unwrap_locally(tenant, sealed);
        let mut keys = Vec::from_iter(items.iter().map(locally));
        for (vault, master) in self.transit_keys() {
            let header = vault::header(master);
            let places = keys.iter_mut().zip(items.iter().copied());
            let (places, own): (Vec<_>, Vec<_>) = places
                .filter(|(_, (_, sealed))| sealed.0.starts_with(&header))
                .unzip();
            let answers = vault.unwrap(master, &own).await;
            let answers = answers.unwrap_or_else(|error| own.iter().map(|_| Err(error)).collect());
            for (place, answer) in places.into_iter().zip(answers) {
                *place = answer;
            }
        }
        keys
    }

    /// How all that the first key, in its newest version, wraps begins.
    pub async fn current_prefix(&self) -> Result<Vec<u8>, SealError> {
        match self.first()? {
            Master::Local(master) => Ok(master.header().into()),
            Master::Transit(vault, master) => vault.newest_prefix(master).await,
        }
    }

    fn unwrap_locally(&self, tenant: TenantId, sealed: &Sealed) -> Result<Key, SealError> {
        let master = self.local.iter().find(|key| key.has_sealed(sealed));
        let binding = Binding::new(Purpose::DataKey, tenant);
        Key::from_bytes(
            &master
                .ok_or(SealError::UnknownKey)?
                .open_bytes(sealed, &binding)?,
        )
    }

    fn transit_keys(&self) -> impl Iterator<Item = (&Vault, &TransitKey)> {
        let vaults = self.vault.iter();
        vaults.flat_map(|vault| vault.keys.iter().map(move |key| (vault, key)))
    }

    fn first(&self) -> Result<Master<'_>, SealError> {
        match self.transit_keys().next().filter(|_| self.vault_is_first) {
            Some((vault, key)) => Ok(Master::Transit(vault, key)),
            None => self
                .local
                .first()
                .map(Master::Local)
                .ok_or(SealError::Unsealable),
        }
    }
}
