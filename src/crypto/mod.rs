//! Sealing: AES-256-GCM under a tenant's data key, which is itself sealed by a master key.
//!
//! A sealed value opens only with the key that it names and the [`Binding`] that it was sealed
//! with, so a value that is moved or edited in a store does not open.

mod binding;
mod data_key;
mod key;
mod keyring;
mod vault;

pub(crate) use self::binding::{Binding, Purpose};
pub(crate) use self::data_key::DataKey;
pub(crate) use self::key::{Key, SealError, Sealed};
pub(crate) use self::keyring::Keyring;
pub(crate) use self::vault::{Vault, transit_entry};

pub(crate) fn sha256(bytes: &[u8]) -> [u8; 32] {
    let mut hash = [0; 32];
    hash.copy_from_slice(aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, bytes).as_ref());
    hash
}
