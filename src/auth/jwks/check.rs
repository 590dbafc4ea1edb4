//! What an admin may store as an issuer's `jwks` and `ca`.

use rustls::pki_types::CertificateDer;
use serde_json::Value;

use super::KeySet;
use crate::pki::{Bundle, has_secret_part};
use crate::registry::{Error, Result};

/// Refuses inline keys or roots that could never work, or that hold a private key.
pub(crate) fn check_issuer_keys(jwks: Option<&Value>, ca: Option<&str>) -> Result<()> {
    let faults = [
        ("jwks", jwks.and_then(fault_of_keys)),
        ("ca", ca.and_then(fault_of_roots)),
    ];
    faults.into_iter().try_for_each(|(field, fault)| {
        fault.map_or(Ok(()), |reason| Err(Error::invalid(field, reason)))
    })
}

fn fault_of_keys(jwks: &Value) -> Option<String> {
    if has_secret_part(jwks) {
        return Some("holds a private or shared key; give only public keys".into());
    }
    match KeySet::read(jwks) {
        Some(keys) => keys.uselessness(),
        None => Some("must be a JWK Set, {\"keys\": […]}, or one JWK".into()),
    }
}

fn fault_of_roots(pem: &str) -> Option<String> {
    if pem.contains("PRIVATE KEY") {
        return Some("holds a private key; give only certificates".into());
    }
    match Bundle::read(pem.as_bytes()) {
        Err(error) => Some(error.to_string()),
        Ok(bundle) => (!bundle.keys.is_empty() || !are_roots(bundle.certificates))
            .then(|| "must be one or more PEM certificates".into()),
    }
}

fn are_roots(certificates: Vec<CertificateDer<'_>>) -> bool {
    let (usable, unusable) = rustls::RootCertStore::empty().add_parsable_certificates(certificates);
    usable > 0 && unusable == 0
}
