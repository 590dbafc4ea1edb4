//! A tenant's key, with those that it has lately replaced.
//!
//! A retired key seals nothing more. It opens what has not been sealed again yet, and what a
//! replica wrote before it learnt of the change. Retired keys are stored under the current one.

use std::sync::Arc;

use secrecy::zeroize::Zeroizing;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::key::LENGTH;
use super::{Binding, Key, Purpose, SealError, Sealed};
use crate::id::{DataKeyId, TenantId};

/// By then, all that an older one sealed has been sealed again several times.
const MOST_RETIRED: usize = 8;

pub(crate) struct DataKey {
    pub id: DataKeyId,
    current: Arc<Key>,
    /// Newest first.
    retired: Vec<Arc<Key>>,
}

impl DataKey {
    pub fn new(id: DataKeyId, current: Arc<Key>) -> Self {
        Self {
            id,
            current,
            retired: Vec::new(),
        }
    }

    pub fn with_retired(&self, tenant: TenantId, sealed: &Sealed) -> Result<Self, SealError> {
        let binding = Binding::new(Purpose::RetiredKeys, tenant);
        let bytes = self.current.open_bytes(sealed, &binding)?;
        let keys = bytes
            .chunks(LENGTH)
            .map(|key| Key::from_bytes(key).map(Arc::new));
        Ok(Self {
            retired: keys.collect::<Result<_, _>>()?,
            ..Self::new(self.id, self.current.clone())
        })
    }

    /// This key and those before it, as its successor's [`Self::with_retired`] takes them.
    pub fn retire(&self, tenant: TenantId, successor: &Key) -> Result<Sealed, SealError> {
        let keys = Vec::from_iter(self.all().take(MOST_RETIRED).map(|key| &key.material()[..]));
        let binding = Binding::new(Purpose::RetiredKeys, tenant);
        successor.seal_bytes(&Zeroizing::new(keys.concat()), &binding)
    }

    pub fn current(&self) -> &Key {
        &self.current
    }

    /// The current key, then the retired ones.
    pub fn all(&self) -> impl Iterator<Item = &Key> {
        std::iter::once(&self.current)
            .chain(&self.retired)
            .map(Arc::as_ref)
    }

    /// How each value that a retired key sealed begins.
    pub fn retired_headers(&self) -> Vec<&[u8]> {
        self.retired.iter().map(|key| key.header()).collect()
    }

    /// Whether this or a retired key is the one that the value names.
    pub fn knows(&self, value: &[u8]) -> bool {
        self.all().any(|key| value.starts_with(key.header()))
    }

    pub fn seal<T: Serialize>(&self, value: &T, binding: &Binding) -> Result<Sealed, SealError> {
        self.current.seal(value, binding)
    }

    pub fn open<T: DeserializeOwned>(
        &self,
        sealed: &Sealed,
        binding: &Binding,
    ) -> Result<T, SealError> {
        let key = self.all().find(|key| key.has_sealed(sealed));
        key.ok_or(SealError::UnknownKey)?.open(sealed, binding)
    }

    /// The same value under the current key, if a retired one sealed it. One that does not open is
    /// best left as it is.
    pub fn reseal(&self, sealed: &Sealed, binding: &Binding) -> Option<Sealed> {
        let old = self.retired.iter().find(|key| key.has_sealed(sealed))?;
        let plain = old.open_bytes(sealed, binding).ok()?;
        self.current.seal_bytes(&plain, binding).ok()
    }

    #[cfg(test)]
    pub fn of(key: Key) -> Self {
        Self::new(DataKeyId(uuid::Uuid::nil()), Arc::new(key))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TENANT: TenantId = TenantId(uuid::Uuid::nil());

    fn rotate(old: &DataKey) -> DataKey {
        let new = DataKey::of(Key::random());
        let retired = old.retire(TENANT, new.current()).unwrap();
        new.with_retired(TENANT, &retired).unwrap()
    }

    #[test]
    fn a_resealed_value_needs_no_retired_key_and_is_closed_to_it() {
        let binding = Binding::new(Purpose::Token, TENANT);
        let first = DataKey::of(Key::random());
        let sealed = first.seal(&7, &binding).unwrap();
        let third = rotate(&rotate(&first));
        assert_eq!(third.open(&sealed, &binding), Ok(7));

        let resealed = third.reseal(&sealed, &binding).unwrap();

        assert_eq!(third.current().open(&resealed, &binding), Ok(7));
        assert_eq!(
            first.open::<u8>(&resealed, &binding),
            Err(SealError::UnknownKey)
        );
        assert_eq!(third.reseal(&resealed, &binding), None);
    }

    /// The bytes are from Node's `crypto`.
    #[test]
    fn the_format_of_retired_keys_does_not_change() {
        let stored = "01907379822947e644030303030303030303030303c4fcfa2816fe7870dca445318386\
                      48b401ca12593ff04e3ef9551e9b61eee76c3dfdced35ed8af72461278d98dd512bc";
        let current = DataKey::of(Key::from_bytes(&[2; LENGTH]).unwrap());
        let key = current.with_retired(TENANT, &Sealed(hex::decode(stored).unwrap()));
        assert_eq!(key.unwrap().retired[0].material(), &[1; LENGTH]);
    }

    #[test]
    fn retired_keys_open_only_for_their_tenant() {
        let [old, new] = [(); 2].map(|()| DataKey::of(Key::random()));
        let retired = old.retire(TENANT, new.current()).unwrap();
        let theirs = new.with_retired(TenantId::random(), &retired);
        assert_eq!(theirs.err(), Some(SealError::Damaged));
    }

    #[test]
    fn only_the_latest_retired_keys_are_kept() {
        let last = (0..20).fold(DataKey::of(Key::random()), |key, _| rotate(&key));
        assert_eq!(last.retired.len(), MOST_RETIRED);
    }
}
