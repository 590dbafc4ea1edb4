//! The certificate and key files that settings name, and what to do about a store's certificate that is refused.
//!
//! Each reader takes the name of its setting, for its errors. None repeats the path or the text.

use std::path::Path;
use std::sync::{Arc, Once};

use anyhow::{Context, anyhow, bail, ensure};
use rustls::RootCertStore;
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use secrecy::zeroize::Zeroizing;

use crate::pki::{Bundle, LEGACY_ENCRYPTION, plain_key};
use crate::secret::Secret;

/// By the words of rustls's errors, since the stores' clients pass on nothing else.
const REMEDIES: [(&str, &str); 6] = [
    (
        "UnsupportedCertVersion",
        "The certificate is X.509 v1. Reissue it as v3, by signing it with a subjectAltName \
         extension (for `openssl x509 -req`, in an `-extfile`)",
    ),
    (
        "not valid for any names",
        "The server's certificate has no subjectAltName (SAN), and its common name does not \
         count. Reissue it with the host's name or address as a subjectAltName",
    ),
    (
        "not valid for name",
        "Connect by a name that the certificate has, or reissue it with this one as a \
         subjectAltName (SAN)",
    ),
    (
        "CaUsedAsEndEntity",
        "The server presents a CA's certificate as its own. Reissue it with \
         basicConstraints=CA:FALSE and a subjectAltName (SAN)",
    ),
    (
        "UnknownIssuer",
        "No trusted CA signed the server's certificate. Name the CA that did, and have the \
         server send any intermediate certificates",
    ),
    (
        "BadSignature",
        "A trusted CA has the name of the certificate's issuer, but another key. Name the CA \
         that signed it",
    ),
];

/// The error's text, and how to mend its cause if that is a certificate.
pub(crate) fn explain(error: impl ToString) -> String {
    let mut error = error.to_string();
    // The present time would make each repeat of an expiry look like a new cause.
    error.truncate(error.find(": verification time").unwrap_or(error.len()));
    match REMEDIES.iter().find(|(sign, _)| error.contains(sign)) {
        Some((_, remedy)) => format!("{error}. {remedy}"),
        None => error,
    }
}

pub(crate) fn provider() -> Arc<CryptoProvider> {
    Arc::new(aws_lc_rs::default_provider())
}

/// A certificate chain, and the key that goes with it.
pub(crate) struct Identity {
    pub chain: Vec<CertificateDer<'static>>,
    pub key: PrivateKeyDer<'static>,
}

impl Identity {
    pub fn parse(
        (chain, chain_setting): (&Secret, &str),
        (key, key_setting): (&Secret, &str),
    ) -> anyhow::Result<Self> {
        static WARNING: Once = Once::new();
        let mut chain = parse_certificates(chain, chain_setting)?;
        let Bundle {
            keys, certificates, ..
        } = parse(key.expose().as_bytes(), key_setting)?;
        if certificates.iter().any(|one| !chain.contains(one)) {
            WARNING.call_once(|| {
                tracing::warn!(
                    "a certificate in {key_setting} is not used, since {chain_setting} lacks it"
                );
            });
        }
        let keys = keys
            .iter()
            .filter(|key| key.headers().get(LEGACY_ENCRYPTION).is_none());
        let mut refusal = None;
        for key in keys.filter_map(|key| PrivateKeyDer::try_from(key.contents()).ok()) {
            // PKCS#7 and keystores keep no order, and TLS wants the key's own certificate first.
            for leaf in 0..chain.len() {
                match CertifiedKey::from_der(chain[leaf..].to_vec(), key.clone_key(), &provider()) {
                    Ok(_) => {
                        chain[..=leaf].rotate_right(1);
                        let key = key.clone_key();
                        return Ok(Self { chain, key });
                    }
                    Err(error) => refusal = refusal.or(Some(error)),
                }
            }
        }
        match refusal {
            None => bail!(
                "{key_setting} holds no unencrypted PEM private key; `openssl pkey` decrypts one"
            ),
            Some(error @ rustls::Error::InvalidCertificate(_)) => {
                bail!("{chain_setting} cannot be used: {}", explain(error))
            }
            Some(error) => {
                Err(error).context(format!("{key_setting} does not go with {chain_setting}"))
            }
        }
    }

    /// The chain and the key, for a library that takes nothing but PEM.
    pub fn to_pem(&self) -> (Secret, Secret) {
        let (mut chain, mut key) = (Bundle::default(), Bundle::default());
        chain.certificates.clone_from(&self.chain);
        key.keys.extend(plain_key(self.key.secret_der()));
        (chain.to_pem(), key.to_pem())
    }
}

/// The certificates and keys of a file in any form, as PEM that any library reads whole.
pub(crate) fn read_pem(path: &Path, setting: &str) -> anyhow::Result<Secret> {
    // The path is left out, in case someone put the key itself in the setting.
    let file = std::fs::read(path).with_context(|| format!("cannot read {setting}"))?;
    Ok(parse(&Zeroizing::new(file), setting)?.to_pem())
}

pub(crate) fn read_roots(
    path: &Path,
    setting: &str,
) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    parse_roots(&read_pem(path, setting)?, setting)
}

pub(crate) fn parse_roots(
    pem: &Secret,
    setting: &str,
) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let roots = parse_certificates(pem, setting)?;
    let (_, unusable) = RootCertStore::empty().add_parsable_certificates(roots.iter().cloned());
    ensure!(
        unusable == 0,
        "{setting} holds a certificate that is not valid X.509"
    );
    Ok(roots)
}

fn parse_certificates(pem: &Secret, setting: &str) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let certificates = parse(pem.expose().as_bytes(), setting)?.certificates;
    ensure!(
        !certificates.is_empty(),
        "{setting} holds no readable PEM certificate"
    );
    Ok(certificates)
}

fn parse(file: &[u8], setting: &str) -> anyhow::Result<Bundle> {
    // The stores' files are read again for each connection.
    static WARNING: Once = Once::new();
    let bundle = Bundle::read(file).map_err(|error| anyhow!("{setting} {error}"))?;
    if bundle.has_revocation_list {
        WARNING.call_once(|| tracing::warn!(setting, "revocation lists (CRLs) are not checked"));
    }
    Ok(bundle)
}
