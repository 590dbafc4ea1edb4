//! An app's client certificate, for mutual TLS.
//!
//! Whatever form it is uploaded in, it is kept as a chain in order and an unencrypted key, and only
//! once rustls has accepted the pair. The passphrase is not kept.

mod archive;
mod encryption;
mod error;
#[cfg(any(test, fuzzing))]
pub(super) mod fuzz;
#[cfg(test)]
mod tests;
mod upload;

use std::fmt;
use std::sync::Arc;

use aws_lc_rs::digest;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::{DateTime, TimeDelta, Utc};
use rustls::crypto::aws_lc_rs::sign::any_supported_type;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SigningKey};
use secrecy::zeroize::Zeroizing;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use x509_parser::certificate::X509Certificate;
use x509_parser::time::ASN1Time;
use x509_parser::x509::X509Version;

pub(crate) use self::error::CertificateError;
use self::upload::Upload;
use crate::secret::{self, Secret};
use crate::text::short_line;

/// A certificate issued a moment ago, by a clock ahead of ours, is not refused.
const CLOCK_SKEW: TimeDelta = TimeDelta::minutes(5);

/// SHA-256 of the chain and the key.
pub(super) type Fingerprint = [u8; digest::SHA256_OUTPUT_LEN];

/// Cheap to clone. Serializes with its key in the clear, to be sealed.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "Stored", into = "Stored")]
pub(crate) struct Certificate(Arc<Inner>);

struct Inner {
    chain: Vec<CertificateDer<'static>>,
    key: Secret,
    fingerprint: Fingerprint,
    summary: CertificateSummary,
    common_name: Option<String>,
    is_for_clients: bool,
}

/// What may be shown of a client certificate.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct CertificateSummary {
    #[schema(example = "CN=svc-investors")]
    pub subject: String,
    pub expires_at: DateTime<Utc>,
}

/// The lasting format: base64 DER, leaf first, and a PEM key.
#[derive(Serialize, Deserialize)]
struct Stored {
    chain: Vec<String>,
    #[serde(serialize_with = "secret::reveal")]
    key: Secret,
}

impl Certificate {
    /// May compute for seconds, so call it where blocking is allowed.
    pub fn from_pkcs12(
        base64: &Secret,
        passphrase: Option<&Secret>,
        now: DateTime<Utc>,
    ) -> Result<Self, CertificateError> {
        let passphrase = passphrase.map_or("", Secret::expose);
        Self::accept(Upload::from_pkcs12(base64.expose(), passphrase)?, now)
    }

    /// May compute for seconds, so call it where blocking is allowed.
    pub fn from_pem(
        pem: &Secret,
        passphrase: Option<&Secret>,
        now: DateTime<Utc>,
    ) -> Result<Self, CertificateError> {
        let passphrase = passphrase.map_or("", Secret::expose);
        Self::accept(Upload::from_pem(pem.expose(), passphrase)?, now)
    }

    pub fn summary(&self) -> &CertificateSummary {
        &self.0.summary
    }

    /// SEI requires this to be the service account's username.
    pub fn common_name(&self) -> Option<&str> {
        self.0.common_name.as_deref()
    }

    /// Whether its extended key usage, if it has one, allows client authentication.
    pub fn is_for_clients(&self) -> bool {
        self.0.is_for_clients
    }

    pub(super) fn chain(&self) -> &[CertificateDer<'static>] {
        &self.0.chain
    }

    pub(super) fn fingerprint(&self) -> &Fingerprint {
        &self.0.fingerprint
    }

    /// What rustls presents to a server.
    pub(super) fn identity(&self) -> Result<CertifiedKey, rustls::Error> {
        let identity = CertifiedKey::new(self.0.chain.clone(), signing_key(&self.0.key)?);
        identity.keys_match()?;
        Ok(identity)
    }

    fn accept(upload: Upload, now: DateTime<Utc>) -> Result<Self, CertificateError> {
        let mut others = upload
            .certificates
            .iter()
            .map(|der| parse(der))
            .collect::<Result<Vec<_>, _>>()?;
        if others.is_empty() {
            return Err(CertificateError::NoCertificate);
        }
        let key = signing_key(&upload.key).map_err(|_| CertificateError::UnsupportedKey)?;
        let public_key = key.public_key().ok_or(CertificateError::UnsupportedKey)?;
        // A renewed certificate may come in one bundle with the one that it replaces.
        let leaf = others
            .extract_if(.., |certificate| {
                certificate.public_key().raw == public_key.as_ref()
            })
            .max_by_key(|leaf| (check(leaf, now).is_ok(), leaf.validity().not_after))
            .ok_or(CertificateError::KeyMismatch)?;
        check(&leaf, now)?;

        let certificate = Self::new(chain(leaf, others), upload.key)?;
        certificate
            .identity()
            .map_err(|_| CertificateError::UnreadableCertificate)?;
        Ok(certificate)
    }

    /// Checks no dates, so that stored credentials still open after their certificate expires.
    fn new(chain: Vec<CertificateDer<'static>>, key: Secret) -> Result<Self, CertificateError> {
        let leaf = parse(chain.first().ok_or(CertificateError::NoCertificate)?)?;
        let summary = CertificateSummary {
            subject: short_line(&leaf.subject().to_string()),
            expires_at: utc(leaf.validity().not_after),
        };
        let common_name = leaf
            .subject()
            .iter_common_name()
            .find_map(|name| name.as_str().ok())
            .map(short_line);
        let usage = leaf.extended_key_usage().ok().flatten();
        let is_for_clients = usage.is_none_or(|usage| usage.value.client_auth || usage.value.any);

        let mut hash = digest::Context::new(&digest::SHA256);
        for certificate in &chain {
            hash.update(certificate);
        }
        hash.update(key.expose().as_bytes());
        let mut fingerprint = Fingerprint::default();
        fingerprint.copy_from_slice(hash.finish().as_ref());

        Ok(Self(Arc::new(Inner {
            chain,
            key,
            fingerprint,
            summary,
            common_name,
            is_for_clients,
        })))
    }
}

impl fmt::Debug for Certificate {
    // The subject is left out because it holds the username.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Certificate")
            .field("expires_at", &self.0.summary.expires_at)
            .finish_non_exhaustive()
    }
}

impl From<Certificate> for Stored {
    fn from(Certificate(inner): Certificate) -> Self {
        Self {
            chain: inner.chain.iter().map(|der| STANDARD.encode(der)).collect(),
            key: inner.key.clone(),
        }
    }
}

impl TryFrom<Stored> for Certificate {
    type Error = CertificateError;

    fn try_from(stored: Stored) -> Result<Self, Self::Error> {
        let chain = stored
            .chain
            .iter()
            .map(|text| STANDARD.decode(text).map(CertificateDer::from));
        let chain = chain
            .collect::<Result<_, _>>()
            .map_err(|_| CertificateError::UnreadableCertificate)?;
        Self::new(chain, stored.key)
    }
}

fn parse(der: &[u8]) -> Result<X509Certificate<'_>, CertificateError> {
    let (_, certificate) = x509_parser::parse_x509_certificate(der)
        .map_err(|_| CertificateError::UnreadableCertificate)?;
    Ok(certificate)
}

fn signing_key(pem: &Secret) -> Result<Arc<dyn SigningKey>, rustls::Error> {
    let der = PrivateKeyDer::from_pem_slice(pem.expose().as_bytes())
        .map_err(|_| rustls::Error::General("the private key is not PEM".into()))?;
    any_supported_type(&Zeroizing::new(der))
}

fn check(leaf: &X509Certificate<'_>, now: DateTime<Utc>) -> Result<(), CertificateError> {
    let (start, end) = (
        utc(leaf.validity().not_before),
        utc(leaf.validity().not_after),
    );
    if leaf.version() != X509Version::V3 {
        Err(CertificateError::UnsupportedVersion)
    } else if end <= now {
        Err(CertificateError::Expired(end))
    } else if start - now > CLOCK_SKEW {
        Err(CertificateError::NotYetValid(start))
    } else {
        Ok(())
    }
}

/// The leaf, then each issuer in turn, as TLS wants them. Unrelated certificates are left out.
fn chain<'a>(
    leaf: X509Certificate<'a>,
    mut others: Vec<X509Certificate<'a>>,
) -> Vec<CertificateDer<'static>> {
    std::iter::successors(Some(leaf), |last| {
        let issuer = others
            .iter()
            .position(|other| other.subject() == last.issuer())?;
        Some(others.remove(issuer)).filter(|issuer| issuer.as_raw() != last.as_raw())
    })
    .map(|certificate| certificate.as_raw().to_vec().into())
    .collect()
}

fn utc(time: ASN1Time) -> DateTime<Utc> {
    DateTime::from_timestamp(time.timestamp(), 0).unwrap_or_default()
}
