//! Password-based encryption, within a budget.
//!
//! A file states how much work its passphrase takes, so a small upload can ask for hours. Every
//! derivation is charged to a [`Budget`] before it runs.

use cbc::cipher::block_padding::Pkcs7;
use cbc::cipher::{BlockCipherDecrypt, BlockModeDecrypt, KeyInit, KeyIvInit};
use pkcs8::ObjectIdentifier;
use pkcs8::der::asn1::AnyRef;
use pkcs8::der::{Decode, Reader, SliceReader, Tag, Tagged};
use pkcs8::pkcs5::pbes2;
use pkcs12::kdf::{Pkcs12KeyType, derive_key};
use pkcs12::{
    PKCS_12_PBE_WITH_SHAAND3_KEY_TRIPLE_DES_CBC as TRIPLE_DES,
    PKCS_12_PBEWITH_SHAAND40_BIT_RC2_CBC as RC2,
};
use secrecy::zeroize::Zeroizing;
use sha1::Sha1;

use super::CertificateError;

/// Room for a key and a chain at a million rounds each; common tools use 2,000 to 600,000.
const MAX_ROUNDS: u64 = 2_000_000;
const MAX_MEMORY_BYTES: u64 = 64 * 1024 * 1024;
const MAX_DEPTH: usize = 32;

pub(super) type Plaintext = Zeroizing<Vec<u8>>;

/// Decrypts a PKCS#8 `EncryptedPrivateKeyInfo`.
pub(super) fn decrypt_key(der: &[u8], passphrase: &str) -> Result<Plaintext, CertificateError> {
    let info = AnyRef::from_der(der).map_err(|_| CertificateError::UnreadablePem)?;
    let [algorithm, ciphertext] = elements(info.value())[..] else {
        return Err(CertificateError::UnreadablePem);
    };
    let scheme = Scheme::read(algorithm).ok_or(CertificateError::UnsupportedEncryption)?;
    Budget::new().charge(&scheme)?;
    let mut plaintexts = scheme.decrypt(ciphertext.value(), passphrase).into_iter();
    // One wrong passphrase in 256 gives valid padding.
    plaintexts
        .find(|key| pkcs8::PrivateKeyInfoRef::from_der(key).is_ok())
        .ok_or(CertificateError::locked(passphrase))
}

/// Refuses a PKCS#12 file whose derivations are too costly together. The library that opens it
/// limits each one, the MAC's too, but not their number, and allows scrypt a gigabyte.
pub(super) fn check_cost(der: &[u8], passphrase: &str) -> Result<(), CertificateError> {
    Budget::new().charge_all(der, passphrase, MAX_DEPTH)
}

struct Budget {
    rounds: u64,
}

impl Budget {
    fn new() -> Self {
        Self { rounds: MAX_ROUNDS }
    }

    fn charge(&mut self, scheme: &Scheme<'_>) -> Result<(), CertificateError> {
        let left = scheme
            .rounds()
            .and_then(|rounds| self.rounds.checked_sub(rounds));
        self.rounds = left.ok_or(CertificateError::TooCostly)?;
        Ok(())
    }

    /// Charges for every scheme named anywhere in `der`, however it is wrapped.
    fn charge_all(
        &mut self,
        der: &[u8],
        passphrase: &str,
        depth: usize,
    ) -> Result<(), CertificateError> {
        let depth = depth
            .checked_sub(1)
            .ok_or(CertificateError::UnreadablePkcs12)?;
        let mut elements = elements(der).into_iter().peekable();
        while let Some(element) = elements.next() {
            let Some(scheme) = Scheme::read(element) else {
                self.charge_all(element.value(), passphrase, depth)?;
                continue;
            };
            self.charge(&scheme)?;
            // Encrypted content (RFC 5652 §6.1), unlike a key, can hold more encrypted parts.
            if let Some(content) = elements.next_if(|next| next.tag().is_context_specific()) {
                for plaintext in scheme.decrypt(content.value(), passphrase) {
                    self.charge_all(&plaintext, passphrase, depth)?;
                }
            }
        }
        Ok(())
    }
}

enum Scheme<'a> {
    Pbes2(pbes2::Parameters),
    /// RFC 7292 appendix C, which Windows and older tools still write.
    Legacy {
        cipher: ObjectIdentifier,
        salt: &'a [u8],
        rounds: i32,
    },
}

impl<'a> Scheme<'a> {
    /// Reads an `AlgorithmIdentifier`, if that is what this is and it names a known scheme.
    fn read(element: AnyRef<'a>) -> Option<Self> {
        let [name, parameters, ..] = elements(element.value())[..] else {
            return None;
        };
        match name
            .decode_as()
            .ok()
            .filter(|_| element.tag() == Tag::Sequence)?
        {
            pbes2::PBES2_OID => parameters.try_into().ok().map(Self::Pbes2),
            cipher @ (TRIPLE_DES | RC2) => {
                let [salt, rounds, ..] = elements(parameters.value())[..] else {
                    return None;
                };
                Some(Self::Legacy {
                    cipher,
                    salt: salt.value(),
                    rounds: rounds.decode_as().ok()?,
                })
            }
            _ => None,
        }
    }

    /// The work in rounds of hashing, or `None` if no budget could cover it.
    fn rounds(&self) -> Option<u64> {
        match self {
            Self::Legacy { rounds, .. } => u64::try_from(*rounds).ok(),
            Self::Pbes2(parameters) => match &parameters.kdf {
                pbes2::Kdf::Pbkdf2(kdf) => Some(kdf.iteration_count.into()),
                pbes2::Kdf::Scrypt(kdf) => {
                    // RFC 7914's names.
                    let (n, r, p) = (
                        kdf.cost_parameter,
                        u64::from(kdf.block_size),
                        u64::from(kdf.parallelization),
                    );
                    let memory = n.checked_add(p)?.checked_mul(128 * r)?;
                    (n > 1 && r > 0 && memory <= MAX_MEMORY_BYTES).then(|| n * r * p)
                }
                _ => None,
            },
        }
    }

    /// Every plaintext with valid padding. There can be two, because tools disagree on whether an
    /// empty legacy passphrase has its terminator.
    fn decrypt(&self, ciphertext: &[u8], passphrase: &str) -> Vec<Plaintext> {
        let (cipher, salt, rounds) = match *self {
            Self::Pbes2(ref parameters) => {
                return parameters
                    .decrypt(passphrase, ciphertext)
                    .into_iter()
                    .map(Zeroizing::new)
                    .collect();
            }
            Self::Legacy {
                cipher,
                salt,
                rounds,
            } => (cipher, salt, rounds),
        };
        let terminated: Plaintext = Zeroizing::new(
            passphrase
                .encode_utf16()
                .chain([0])
                .flat_map(u16::to_be_bytes)
                .collect(),
        );
        let bare = passphrase.is_empty().then_some(&[][..]);
        let plaintexts = bare
            .into_iter()
            .chain([&terminated[..]])
            .filter_map(|password| {
                let derive = |purpose, length| {
                    Some(Zeroizing::new(
                        derive_key::<Sha1>(password, salt, purpose, rounds, length).ok()?,
                    ))
                };
                let iv = derive(Pkcs12KeyType::Iv, 8)?;
                let key = |length| derive(Pkcs12KeyType::EncryptionKey, length);
                match cipher {
                    RC2 => decrypt_cbc::<rc2::Rc2>(&key(5)?, &iv, ciphertext),
                    _ => decrypt_cbc::<des::TdesEde3>(&key(24)?, &iv, ciphertext),
                }
            });
        plaintexts.collect()
    }
}

fn decrypt_cbc<C: BlockCipherDecrypt + KeyInit>(
    key: &[u8],
    iv: &[u8],
    ciphertext: &[u8],
) -> Option<Plaintext> {
    let cipher = cbc::Decryptor::<C>::new_from_slices(key, iv).ok()?;
    cipher
        .decrypt_padded_vec::<Pkcs7>(ciphertext)
        .ok()
        .map(Zeroizing::new)
}

/// The DER values that `der` starts with.
fn elements(der: &[u8]) -> Vec<AnyRef<'_>> {
    let Ok(mut reader) = SliceReader::new(der) else {
        return Vec::new();
    };
    std::iter::from_fn(|| reader.decode().ok()).collect()
}

#[cfg(test)]
mod tests {
    use pkcs8::der::{Encode, TagNumber};
    use pkcs8::pkcs5::EncryptionScheme;

    use super::*;
    use crate::sei::testing::fixture;

    fn pbkdf2(rounds: u32) -> pbes2::Parameters {
        pbes2::Parameters::generate_pbkdf2_sha256_aes256cbc(rounds, b"some salt", [0; 16]).unwrap()
    }

    fn algorithm(parameters: pbes2::Parameters) -> Vec<u8> {
        EncryptionScheme::from(parameters).to_der().unwrap()
    }

    #[test]
    fn parts_that_are_cheap_enough_alone_are_refused_together() {
        let part = algorithm(pbkdf2(900_000));
        assert_eq!(check_cost(&part.repeat(2), ""), Ok(()));
        assert_eq!(
            check_cost(&part.repeat(3), ""),
            Err(CertificateError::TooCostly)
        );
    }

    #[test]
    fn work_inside_encrypted_content_is_counted() {
        let hidden = pbkdf2(1)
            .encrypt("pass", &algorithm(pbkdf2(3_000_000)))
            .unwrap();
        let tag = Tag::ContextSpecific {
            constructed: false,
            number: TagNumber(0),
        };
        let content = AnyRef::new(tag, &hidden).unwrap().to_der().unwrap();
        let der = [algorithm(pbkdf2(1)), content].concat();
        assert_eq!(check_cost(&der, "pass"), Err(CertificateError::TooCostly));
    }

    #[test]
    fn both_parts_of_a_legacy_file_are_counted() {
        let mut budget = Budget::new();
        budget
            .charge_all(&fixture("legacy.p12"), "test-passphrase", MAX_DEPTH)
            .unwrap();
        assert_eq!(MAX_ROUNDS - budget.rounds, 2 * 2048);
    }

    #[test]
    fn scrypt_may_not_ask_for_much_memory() {
        for cost_parameter in [0, 1 << 17, u64::MAX] {
            let salt = pbes2::Salt::new(b"some salt").unwrap();
            let kdf = pbes2::ScryptParams {
                salt,
                cost_parameter,
                block_size: 8,
                parallelization: 1,
                key_length: None,
            };
            let der = algorithm(pbes2::Parameters {
                kdf: kdf.into(),
                ..pbkdf2(1)
            });
            assert_eq!(check_cost(&der, ""), Err(CertificateError::TooCostly));
        }
    }
}
