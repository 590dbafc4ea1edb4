//! The PEM files that settings name, and what to do about a store's certificate that is refused.
//!
//! Each reader takes the name of its setting, for its errors. None repeats the path or the text.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, bail, ensure};
use rustls::RootCertStore;
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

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
        let chain = parse_certificates(chain, chain_setting)?;
        // The parser's error can quote a line of the key.
        let Ok(key) = PrivateKeyDer::from_pem_slice(key.expose().as_bytes()) else {
            bail!("{key_setting} holds no unencrypted PEM private key");
        };
        match CertifiedKey::from_der(chain.clone(), key.clone_key(), &provider()) {
            Ok(_) => Ok(Self { chain, key }),
            Err(error @ rustls::Error::InvalidCertificate(_)) => {
                bail!("{chain_setting} cannot be used: {}", explain(error))
            }
            Err(error) => {
                Err(error).context(format!("{key_setting} does not go with {chain_setting}"))
            }
        }
    }
}

pub(crate) fn read_roots(
    path: &Path,
    setting: &str,
) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    parse_roots(&Secret::read(path, setting)?, setting)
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
    match CertificateDer::pem_slice_iter(pem.expose().as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        _ => bail!("{setting} holds no readable PEM certificate"),
    }
}
