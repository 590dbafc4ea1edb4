//! Password-based encryption, within a budget.
//!
//! A file states how much work its passphrase takes, so a small upload can ask for hours. Every
//! derivation is charged to the upload's budget before it runs.

use cbc::cipher::block_padding::Pkcs7;
use cbc::cipher::{BlockCipherDecrypt, BlockModeDecrypt, KeyInit, KeyIvInit};
use pkcs8::ObjectIdentifier;
use pkcs8::der::Decode;
use pkcs8::pkcs5::pbes2;
use pkcs12::kdf::{Pkcs12KeyType, derive_key};
use pkcs12::{
    PKCS_12_PBE_WITH_SHAAND3_KEY_TRIPLE_DES_CBC as TRIPLE_DES,
    PKCS_12_PBEWITH_SHAAND40_BIT_RC2_CBC as RC2,
};
use secrecy::zeroize::Zeroizing;
use sha1::Sha1;

use super::CertificateError;
use crate::pki::ber::{Element, SEQUENCE};

/// Room for a key and a chain at a million rounds each; common tools use 2,000 to 600,000.
/// More rounds reach no more code, so the fuzzer gets few.
const MAX_ROUNDS: u64 = if cfg!(fuzzing) { 64 } else { 2_000_000 };
const MAX_MEMORY_BYTES: u64 = 64 * 1024 * 1024;

pub(super) type Plaintext = Zeroizing<Vec<u8>>;

/// Decrypts the parts of one upload.
pub(super) struct Unlocker<'a> {
    passphrase: &'a str,
    rounds_left: u64,
}

impl<'a> Unlocker<'a> {
    pub fn new(passphrase: &'a str) -> Self {
        Self {
            passphrase,
            rounds_left: MAX_ROUNDS,
        }
    }

    /// Decrypts a PKCS#8 `EncryptedPrivateKeyInfo`.
    pub fn decrypt_key(&mut self, info: &Element<'_>) -> Result<Plaintext, CertificateError> {
        match &info.children[..] {
            [algorithm, ciphertext] => self.decrypt(algorithm, ciphertext),
            _ => Err(CertificateError::UnsupportedKey),
        }
    }

    /// Decrypts an ASN.1 sequence.
    pub fn decrypt(
        &mut self,
        algorithm: &Element<'_>,
        ciphertext: &Element<'_>,
    ) -> Result<Plaintext, CertificateError> {
        let scheme = Scheme::read(algorithm).ok_or(CertificateError::UnsupportedEncryption)?;
        self.charge(&scheme)?;
        let ciphertext = ciphertext.octets();
        // One wrong passphrase in 256 gives valid padding.
        let is_whole = |plaintext: &Plaintext| {
            Element::only(plaintext).is_some_and(|element| element.tag == SEQUENCE)
        };
        let plaintext = match scheme {
            Scheme::Pbes2(parameters) => {
                let plaintext = parameters.decrypt(self.passphrase, &ciphertext);
                plaintext.ok().map(Zeroizing::new).filter(is_whole)
            }
            Scheme::Legacy(legacy) => self
                .legacy_passwords()
                .filter_map(|password| legacy.decrypt(&password, &ciphertext))
                .find(is_whole),
        };
        plaintext.ok_or_else(|| self.refusal())
    }

    /// The passphrase as RFC 7292 appendix B.1 encodes it. Tools disagree on whether an empty one
    /// has its terminator, so that gives two.
    pub fn legacy_passwords(&self) -> impl Iterator<Item = Plaintext> {
        let units = self.passphrase.encode_utf16().chain([0]);
        let terminated = Zeroizing::new(units.flat_map(u16::to_be_bytes).collect());
        let bare = self.passphrase.is_empty().then(Plaintext::default);
        [terminated].into_iter().chain(bare)
    }

    /// Why the passphrase opens nothing.
    pub fn refusal(&self) -> CertificateError {
        match self.passphrase {
            "" => CertificateError::PassphraseNeeded,
            _ => CertificateError::WrongPassphrase,
        }
    }

    fn charge(&mut self, scheme: &Scheme) -> Result<(), CertificateError> {
        let left = scheme
            .rounds()
            .and_then(|rounds| self.rounds_left.checked_sub(rounds));
        self.rounds_left = left.ok_or(CertificateError::TooCostly)?;
        Ok(())
    }
}

enum Scheme {
    Pbes2(pbes2::Parameters),
    Legacy(Legacy),
}

/// RFC 7292 appendix C, which Windows and older tools still write.
struct Legacy {
    cipher: ObjectIdentifier,
    salt: Vec<u8>,
    rounds: i32,
}

impl Scheme {
    /// Reads an `AlgorithmIdentifier`, if it names a known scheme.
    fn read(algorithm: &Element<'_>) -> Option<Self> {
        let [name, parameters] = &algorithm.children[..] else {
            return None;
        };
        match (name.oid()?, &parameters.children[..]) {
            (pbes2::PBES2_OID, _) => pbes2::Parameters::from_der(&parameters.to_der()?)
                .ok()
                .map(Self::Pbes2),
            (cipher @ (TRIPLE_DES | RC2), [salt, rounds]) => Some(Self::Legacy(Legacy {
                cipher,
                salt: salt.octets(),
                rounds: rounds.count()?,
            })),
            _ => None,
        }
    }

    /// The work in rounds of hashing, or `None` if no budget could cover it.
    fn rounds(&self) -> Option<u64> {
        match self {
            Self::Legacy(legacy) => u64::try_from(legacy.rounds).ok(),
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
}

impl Legacy {
    fn decrypt(&self, password: &[u8], ciphertext: &[u8]) -> Option<Plaintext> {
        let derive = |purpose, length| {
            let derived = derive_key::<Sha1>(password, &self.salt, purpose, self.rounds, length);
            derived.ok().map(Zeroizing::new)
        };
        let iv = derive(Pkcs12KeyType::Iv, 8)?;
        let key = |length| derive(Pkcs12KeyType::EncryptionKey, length);
        match self.cipher {
            RC2 => decrypt_cbc::<rc2::Rc2>(&key(5)?, &iv, ciphertext),
            _ => decrypt_cbc::<des::TdesEde3>(&key(24)?, &iv, ciphertext),
        }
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

#[cfg(test)]
mod tests {
    use super::*;

    fn pbkdf2(rounds: u32) -> pbes2::Parameters {
        pbes2::Parameters::generate_pbkdf2_sha256_aes256cbc(rounds, b"some salt", [0; 16]).unwrap()
    }

    #[test]
    fn parts_that_are_cheap_enough_alone_are_refused_together() {
        let (mut unlocker, part) = (Unlocker::new(""), Scheme::Pbes2(pbkdf2(900_000)));
        let charges = [(); 3].map(|()| unlocker.charge(&part));
        assert_eq!(charges, [Ok(()), Ok(()), Err(CertificateError::TooCostly)]);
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
            let scheme = Scheme::Pbes2(pbes2::Parameters {
                kdf: kdf.into(),
                ..pbkdf2(1)
            });
            assert_eq!(
                Unlocker::new("").charge(&scheme),
                Err(CertificateError::TooCostly)
            );
        }
    }
}
