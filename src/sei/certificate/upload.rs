//! Unpacks an upload into certificates and keys, without yet asking whether they belong together.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use pem::Pem;
use rustls::pki_types::CertificateDer;
use secrecy::zeroize::Zeroizing;

use super::encryption::Unlocker;
use super::{CertificateError, archive};
use crate::pki::ber::Element;
use crate::pki::{Bundle, BundleError, ENCRYPTED_LABEL, LEGACY_ENCRYPTION, PKCS8_LABEL};
use crate::secret::Secret;

const MAX_UPLOAD_BYTES: usize = 256 * 1024;

pub(super) struct Upload {
    /// In any order.
    pub certificates: Vec<CertificateDer<'static>>,
    /// Unencrypted PEM, whose label tells PKCS#8, PKCS#1 and SEC1 apart.
    pub key: Secret,
}

impl Upload {
    pub fn from_pkcs12(base64: &str, passphrase: &str) -> Result<Self, CertificateError> {
        check_size(base64)?;
        if base64.contains("-----BEGIN") {
            return Err(CertificateError::PemAsPkcs12);
        }
        let words = base64.trim_start_matches('\u{feff}').split_whitespace();
        let compact = Zeroizing::new(words.collect::<String>());
        let file = STANDARD_NO_PAD
            .decode(compact.trim_end_matches('='))
            .map_err(|_| CertificateError::NotBase64)?;
        let file = Zeroizing::new(file);
        match Bundle::read(&file) {
            Err(error @ BundleError::JavaKeystore) => Err(error.into()),
            Ok(other) if !other.is_empty() => Err(match Element::all(&file) {
                Some(_) => CertificateError::DerAsPkcs12,
                None => CertificateError::PemAsPkcs12,
            }),
            _ => Self::of(archive::open(&file, passphrase)?, passphrase),
        }
    }

    pub fn from_pem(text: &str, passphrase: &str) -> Result<Self, CertificateError> {
        check_size(text)?;
        match Bundle::read(text.as_bytes())? {
            bundle if bundle.is_empty() => Err(CertificateError::UnreadablePem),
            bundle => Self::of(bundle, passphrase),
        }
    }

    fn of(bundle: Bundle, passphrase: &str) -> Result<Self, CertificateError> {
        let key = match &bundle.keys[..] {
            [] => return Err(CertificateError::NoKey),
            [key] => unlock(key, passphrase)?,
            _ => return Err(CertificateError::SeveralKeys),
        };
        Ok(Self {
            certificates: bundle.certificates,
            key: Secret::new(pem::encode(&key)),
        })
    }
}

fn check_size(text: &str) -> Result<(), CertificateError> {
    if text.len() > MAX_UPLOAD_BYTES {
        return Err(CertificateError::TooLarge);
    }
    Ok(())
}

fn unlock(key: &Pem, passphrase: &str) -> Result<Pem, CertificateError> {
    // It rests on MD5.
    if key.headers().get(LEGACY_ENCRYPTION).is_some() {
        return Err(CertificateError::UnsupportedEncryption);
    }
    if key.tag() != ENCRYPTED_LABEL {
        return Ok(key.clone());
    }
    let info = Element::only(key.contents()).ok_or(CertificateError::UnsupportedKey)?;
    let der = Unlocker::new(passphrase).decrypt_key(&info)?;
    Ok(Pem::new(PKCS8_LABEL, der.as_slice()))
}
