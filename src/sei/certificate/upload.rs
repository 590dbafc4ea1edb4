//! Unpacks an upload into certificates and keys, without yet asking whether they belong together.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use p12_keystore::Pkcs12Archive;
use p12_keystore::error::Error as Pkcs12Error;
use pem::Pem;
use secrecy::zeroize::Zeroizing;

use super::{CertificateError, encryption};
use crate::secret::Secret;

const MAX_UPLOAD_BYTES: usize = 256 * 1024;
const PKCS8_LABEL: &str = "PRIVATE KEY";

pub(super) struct Upload {
    /// DER, in any order.
    pub certificates: Vec<Vec<u8>>,
    /// Unencrypted PEM, whose label tells PKCS#8, PKCS#1 and SEC1 apart.
    pub key: Secret,
}

impl Upload {
    pub fn from_pkcs12(base64: &str, passphrase: &str) -> Result<Self, CertificateError> {
        check_size(base64)?;
        if base64.contains("-----BEGIN") {
            return Err(CertificateError::PemAsPkcs12);
        }
        let compact = Zeroizing::new(base64.split_whitespace().collect::<String>());
        let der = STANDARD_NO_PAD
            .decode(compact.trim_end_matches('='))
            .map_err(|_| CertificateError::NotBase64)?;
        let der = Zeroizing::new(der);
        if der.trim_ascii_start().starts_with(b"-----BEGIN") {
            return Err(CertificateError::PemAsPkcs12);
        }

        encryption::check_cost(&der, passphrase)?;
        let archive =
            Pkcs12Archive::from_pkcs12(&der, passphrase).map_err(|error| match error {
                Pkcs12Error::MacError(_) | Pkcs12Error::UnpadError => {
                    CertificateError::locked(passphrase)
                }
                _ => CertificateError::UnreadablePkcs12,
            })?;
        let key = only(&archive.keys)?.key.as_der();
        Ok(Self {
            certificates: archive
                .certs
                .iter()
                .map(|bag| bag.cert.as_der().to_vec())
                .collect(),
            key: armour(PKCS8_LABEL, key),
        })
    }

    pub fn from_pem(text: &str, passphrase: &str) -> Result<Self, CertificateError> {
        check_size(text)?;
        let blocks = pem::parse_many(text).unwrap_or_default();
        if blocks.is_empty() {
            return Err(CertificateError::UnreadablePem);
        }
        let (keys, others): (Vec<_>, Vec<_>) = blocks
            .into_iter()
            .partition(|block| block.tag().ends_with(PKCS8_LABEL));
        let certificates = others
            .into_iter()
            .filter(|block| block.tag() == "CERTIFICATE");
        Ok(Self {
            certificates: certificates.map(Pem::into_contents).collect(),
            key: unlock(only(&keys)?, passphrase)?,
        })
    }
}

fn check_size(text: &str) -> Result<(), CertificateError> {
    if text.len() > MAX_UPLOAD_BYTES {
        return Err(CertificateError::TooLarge);
    }
    Ok(())
}

fn only<T>(keys: &[T]) -> Result<&T, CertificateError> {
    match keys {
        [] => Err(CertificateError::NoKey),
        [key] => Ok(key),
        _ => Err(CertificateError::SeveralKeys),
    }
}

fn unlock(key: &Pem, passphrase: &str) -> Result<Secret, CertificateError> {
    // OpenSSL's encryption from before PKCS#8, which rests on MD5.
    if key.headers().get("DEK-Info").is_some() {
        return Err(CertificateError::UnsupportedEncryption);
    }
    Ok(match key.tag() {
        "ENCRYPTED PRIVATE KEY" => armour(
            PKCS8_LABEL,
            &encryption::decrypt_key(key.contents(), passphrase)?,
        ),
        label => armour(label, key.contents()),
    })
}

fn armour(label: &str, der: &[u8]) -> Secret {
    Secret::new(pem::encode(&Pem::new(label, der)))
}
