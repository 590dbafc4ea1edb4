//! The master keys. They seal only tenants' data keys, so changing one rewrites a row a tenant.

use secrecy::SecretBox;

use super::{Binding, Key, Purpose, SealError, Sealed};
use crate::config::KeyBytes;
use crate::id::TenantId;

pub(crate) struct Keyring {
    first: Key,
    others: Vec<Key>,
}

#[derive(Debug, thiserror::Error)]
#[error("BROKER_MASTER_KEYS holds no key; make one with `sei-token-broker keygen`")]
pub(crate) struct NoKeys;

impl Keyring {
    pub fn new(keys: Vec<KeyBytes>) -> Result<Self, NoKeys> {
        let mut keys = keys.into_iter().map(Key::new);
        Ok(Self {
            first: keys.next().ok_or(NoKeys)?,
            others: keys.collect(),
        })
    }

    pub fn wrap(&self, tenant: TenantId, data_key: &Key) -> Result<Sealed, SealError> {
        let binding = Binding::new(Purpose::DataKey, tenant);
        self.first.seal_bytes(data_key.material(), &binding)
    }

    pub fn unwrap(&self, tenant: TenantId, sealed: &Sealed) -> Result<Key, SealError> {
        let master = std::iter::once(&self.first)
            .chain(&self.others)
            .find(|key| key.has_sealed(sealed))
            .ok_or(SealError::UnknownKey)?;
        let bytes = master.open_bytes(sealed, &Binding::new(Purpose::DataKey, tenant))?;
        let material = bytes
            .as_slice()
            .try_into()
            .map_err(|_| SealError::Damaged)?;
        Ok(Key::new(SecretBox::new(Box::new(material))))
    }

    /// Whether the first key is the one that sealed this value.
    pub fn is_current(&self, sealed: &Sealed) -> bool {
        self.first.has_sealed(sealed)
    }
}
