//! One key, and the format of what it seals:
//!
//! ```text
//! version (1 byte) | key id (8) | nonce (12) | ciphertext | tag (16)
//! ```

use std::fmt;

use aes_gcm::Aes256Gcm;
use aes_gcm::aead::{Aead, KeyInit, Payload};
use aws_lc_rs::hmac;
use secrecy::zeroize::Zeroizing;
use secrecy::{ExposeSecret, SecretBox};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Binding;
use crate::config::KeyBytes;

const VERSION: u8 = 1;
const HEADER_LENGTH: usize = 9;
pub(super) const LENGTH: usize = 32;
const NONCE_LENGTH: usize = 12;

#[derive(Clone, PartialEq, sqlx::Type)]
#[sqlx(transparent)]
pub(crate) struct Sealed(pub Vec<u8>);

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum SealError {
    #[error("the value was sealed by a key that this replica does not have")]
    UnknownKey,
    #[error("the value is damaged, or belongs somewhere else")]
    Damaged,
    #[error("the value cannot be sealed")]
    Unsealable,
    #[error("Vault cannot be used")]
    VaultUnavailable,
    #[error("Vault does not decrypt the value: it is damaged, or is another Vault's")]
    RefusedByVault,
}

pub(crate) struct Key {
    material: KeyBytes,
    /// The version and the key id, with which every value sealed by this key starts.
    header: [u8; HEADER_LENGTH],
}

impl Key {
    pub fn new(material: KeyBytes) -> Self {
        let mut key = Self {
            material,
            header: [VERSION; HEADER_LENGTH],
        };
        let id = key.keyed_hash("key-id", b"");
        key.header[1..].copy_from_slice(&id[..HEADER_LENGTH - 1]);
        key
    }

    pub fn random() -> Self {
        Self::new(SecretBox::new(Box::new(rand::random())))
    }

    pub(super) fn from_bytes(bytes: &[u8]) -> Result<Self, SealError> {
        let material = bytes.try_into().map_err(|_| SealError::Damaged)?;
        Ok(Self::new(SecretBox::new(Box::new(material))))
    }

    pub(super) fn seal<T: Serialize>(
        &self,
        value: &T,
        binding: &Binding,
    ) -> Result<Sealed, SealError> {
        let json = serde_json::to_vec(value).map_err(|_| SealError::Unsealable)?;
        self.seal_bytes(&Zeroizing::new(json), binding)
    }

    pub(super) fn open<T: DeserializeOwned>(
        &self,
        sealed: &Sealed,
        binding: &Binding,
    ) -> Result<T, SealError> {
        // serde's error is dropped because it can quote the plaintext.
        serde_json::from_slice(&self.open_bytes(sealed, binding)?).map_err(|_| SealError::Damaged)
    }

    /// Stands for `value` in a store, where it cannot be guessed at without this key.
    pub fn keyed_hash(&self, label: &str, value: &[u8]) -> Vec<u8> {
        let key = hmac::Key::new(hmac::HMAC_SHA256, self.material());
        let mut hash = hmac::Context::with_key(&key);
        for part in [label.as_bytes(), b"\0", value] {
            hash.update(part);
        }
        hash.sign().as_ref().to_vec()
    }

    pub(super) fn material(&self) -> &[u8; LENGTH] {
        self.material.expose_secret()
    }

    pub(super) fn header(&self) -> &[u8] {
        &self.header
    }

    pub(super) fn has_sealed(&self, sealed: &Sealed) -> bool {
        sealed.0.starts_with(&self.header)
    }

    pub(super) fn seal_bytes(&self, msg: &[u8], binding: &Binding) -> Result<Sealed, SealError> {
        let nonce: [u8; NONCE_LENGTH] = rand::random();
        let aad = &[&self.header, binding.as_bytes()].concat();
        let ciphertext = self
            .cipher()
            .encrypt(&nonce.into(), Payload { msg, aad })
            .map_err(|_| SealError::Unsealable)?;
        Ok(Sealed([&self.header[..], &nonce, &ciphertext].concat()))
    }

    pub(super) fn open_bytes(
        &self,
        sealed: &Sealed,
        binding: &Binding,
    ) -> Result<Zeroizing<Vec<u8>>, SealError> {
        let rest = sealed
            .0
            .strip_prefix(&self.header)
            .ok_or(SealError::UnknownKey)?;
        let (nonce, msg) = rest
            .split_first_chunk::<NONCE_LENGTH>()
            .ok_or(SealError::Damaged)?;
        let aad = &[&self.header, binding.as_bytes()].concat();
        self.cipher()
            .decrypt(&(*nonce).into(), Payload { msg, aad })
            .map(Zeroizing::new)
            .map_err(|_| SealError::Damaged)
    }

    fn cipher(&self) -> Aes256Gcm {
        Aes256Gcm::new(self.material().into())
    }
}

impl fmt::Debug for Sealed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{} sealed bytes]", self.0.len())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::crypto::Purpose;
    use crate::id::TenantId;

    fn binding() -> Binding {
        Binding::new(Purpose::Token, TenantId(uuid::Uuid::nil()))
    }

    #[test]
    fn a_value_opens_only_with_its_own_key_and_binding() {
        let key = Key::random();
        let sealed = key.seal(&"text", &binding().and("ab").and("c")).unwrap();
        let open = |key: &Key, binding| key.open::<String>(&sealed, &binding);

        assert_eq!(open(&key, binding().and("ab").and("c")).unwrap(), "text");
        assert_eq!(
            open(&key, binding().and("a").and("bc")),
            Err(SealError::Damaged)
        );
        assert_eq!(
            open(&Key::random(), binding().and("ab").and("c")),
            Err(SealError::UnknownKey)
        );
    }

    #[test]
    fn a_value_is_hidden_and_opens_for_no_other_purpose_or_tenant() {
        use Purpose::*;
        let purposes = [
            DataKey,
            RetiredKeys,
            Credentials,
            Token,
            Backoff,
            Mint,
            PasswordHistory,
            RevocationClient,
        ];
        let bindings = [TenantId::random(), TenantId::random()]
            .map(|tenant| purposes.map(|purpose| Binding::new(purpose, tenant)));
        let (key, bindings) = (Key::random(), bindings.as_flattened());

        for binding in bindings {
            let sealed = key.seal(&"in the clear", binding).unwrap();
            assert!(!String::from_utf8_lossy(&sealed.0).contains("in the clear"));
            let opening = bindings
                .iter()
                .filter(|any| key.open_bytes(&sealed, any).is_ok());
            assert_eq!(opening.count(), 1);
        }
    }

    #[test]
    fn sealing_twice_gives_different_bytes() {
        let key = Key::random();
        assert_ne!(key.seal(&1, &binding()), key.seal(&1, &binding()));
    }

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn no_edited_or_shortened_value_opens(text: String, at: prop::sample::Index, flip in 1..=255u8) {
            let key = Key::random();
            let sealed = key.seal(&text, &binding()).unwrap();
            prop_assert_eq!(key.open::<String>(&sealed, &binding()), Ok(text));

            let at = at.index(sealed.0.len());
            let mut edited = sealed.clone();
            edited.0[at] ^= flip;
            prop_assert!(key.open_bytes(&edited, &binding()).is_err());
            prop_assert!(key.open_bytes(&Sealed(sealed.0[..at].to_vec()), &binding()).is_err());
        }

        #[test]
        fn no_invented_value_opens(tail: Vec<u8>) {
            let key = Key::random();
            let forged = Sealed([&key.header[..], &tail].concat());
            prop_assert_eq!(key.open_bytes(&forged, &binding()), Err(SealError::Damaged));
        }
    }
}
