//! An issuer's public keys. Fetches are shared and spaced, so that JWTs with invented key ids
//! cannot make the broker flood the issuer, and a failed fetch leaves the known keys in place.

use std::sync::Arc;
use std::time::Duration;

use anyhow::ensure;
use jsonwebtoken::jwk::{AlgorithmParameters, EllipticCurve, Jwk, PublicKeyUse};
use jsonwebtoken::{Algorithm, DecodingKey};
use parking_lot::RwLock;
use rustls::pki_types::CertificateDer;
use serde::Deserialize;
use serde_json::Value;

use super::Denial;
use super::issuer_client::IssuerClient;
use crate::clock::{Clock, Moment};
use crate::pki::{Bundle, has_secret_part};
use crate::registry::{self, Issuer};

/// Never `none`, and never HMAC, with which a public key could be passed off as a shared secret.
pub(super) const ALGORITHMS: [Algorithm; 4] = [
    Algorithm::RS256,
    Algorithm::PS256,
    Algorithm::ES256,
    Algorithm::EdDSA,
];

const FETCH_GAP: Duration = Duration::from_secs(10);
/// A new JWT sets off a background fetch of keys this old, which drops the withdrawn ones.
const REFRESH_AFTER: Duration = Duration::from_secs(5 * 60);
/// After this time a JWT waits for the fetch, so an idle replica does not honour a withdrawn key.
const TRUST_UNASKED: Duration = Duration::from_secs(15 * 60);
const MAX_KEYS: usize = 100;
/// 2,048 bits in base64. No signature by a shorter key is accepted.
const MIN_MODULUS_CHARS: usize = 342;

pub(super) struct IssuerKeys {
    pub issuer: Arc<Issuer>,
    clock: Clock,
    /// `None` until a fetch has worked.
    keys: RwLock<Option<Vec<PublicKey>>>,
    /// When the last fetch ended, well or not.
    last_fetch: RwLock<Option<Moment>>,
    fetching: tokio::sync::Mutex<()>,
}

struct PublicKey {
    id: Option<String>,
    algorithms: Vec<Algorithm>,
    key: DecodingKey,
}

impl IssuerKeys {
    pub fn new(issuer: Arc<Issuer>, clock: Clock) -> Self {
        Self {
            keys: RwLock::new(issuer.jwks.as_ref().map(usable_keys)),
            issuer,
            clock,
            last_fetch: RwLock::default(),
            fetching: Default::default(),
        }
    }

    /// The keys that may have made a signature. Waits for the issuer only when none is known, or all are old.
    pub async fn find(
        self: Arc<Self>,
        algorithm: Algorithm,
        id: Option<&str>,
    ) -> Result<Vec<DecodingKey>, Denial> {
        let known = || -> Option<Vec<DecodingKey>> {
            let fits = |key: &&PublicKey| {
                key.algorithms.contains(&algorithm)
                    && (id.is_none() || key.id.is_none() || id == key.id.as_deref())
            };
            Some(
                self.keys
                    .read()
                    .as_ref()?
                    .iter()
                    .filter(fits)
                    .map(|key| key.key.clone())
                    .collect(),
            )
        };
        if self.issuer.jwks.is_none() {
            // Spawned, so that a client that hangs up does not use up the fetch for everyone.
            let refresh = |gap| tokio::spawn(self.clone().refresh(gap));
            if known().is_none_or(|keys| keys.is_empty()) || self.is_unasked_for(TRUST_UNASKED) {
                let _ = refresh(FETCH_GAP).await;
            } else if self.is_unasked_for(REFRESH_AFTER) {
                refresh(REFRESH_AFTER);
            }
        }
        known().ok_or(Denial::IssuerUnreachable)
    }

    fn is_unasked_for(&self, time: Duration) -> bool {
        let last = *self.last_fetch.read();
        last.is_none_or(|at| self.clock.now().steadily_since(at) >= time)
    }

    async fn refresh(self: Arc<Self>, gap: Duration) {
        let _only_fetch = self.fetching.lock().await;
        if !self.is_unasked_for(gap) {
            return;
        }
        match fetch_keys(&self.issuer).await {
            Ok(keys) => *self.keys.write() = Some(keys),
            Err(error) => {
                let (issuer, error) = (&self.issuer.name, format!("{error:#}"));
                tracing::warn!(%issuer, error, "cannot fetch an issuer's keys");
            }
        }
        *self.last_fetch.write() = Some(self.clock.now());
    }
}

/// Refuses inline keys or roots that could never work, or that hold a private key.
pub(crate) fn check_issuer_keys(jwks: Option<&Value>, ca: Option<&str>) -> registry::Result<()> {
    let invalid = |field, reason| Err(registry::Error::invalid(field, reason));
    if let Some(jwks) = jwks {
        if has_secret_part(jwks) {
            return invalid(
                "jwks",
                "holds a private or shared key; give only public keys",
            );
        }
        if usable_keys(jwks).is_empty() {
            return invalid(
                "jwks",
                "must be {\"keys\": […]} with a signing key: RSA of 2048 bits or more, P-256 or Ed25519",
            );
        }
    }
    match ca {
        Some(pem) if pem.contains("PRIVATE KEY") => {
            invalid("ca", "holds a private key; give only certificates")
        }
        Some(pem) => match Bundle::read(pem.as_bytes()) {
            Err(error) => Err(registry::Error::invalid("ca", error.to_string())),
            Ok(bundle) if !bundle.keys.is_empty() || !are_roots(bundle.certificates.clone()) => {
                invalid("ca", "must be one or more PEM certificates")
            }
            Ok(_) => Ok(()),
        },
        None => Ok(()),
    }
}

fn are_roots(certificates: Vec<CertificateDer<'_>>) -> bool {
    let (usable, unusable) = rustls::RootCertStore::empty().add_parsable_certificates(certificates);
    usable > 0 && unusable == 0
}

/// Keys are read one by one, so that one of an unknown kind does not spoil the set.
fn usable_keys(jwks: &Value) -> Vec<PublicKey> {
    let members = jwks["keys"].as_array().into_iter().flatten();
    members.filter_map(public_key).take(MAX_KEYS).collect()
}

fn public_key(member: &Value) -> Option<PublicKey> {
    let jwk = Jwk::deserialize(member).ok()?;
    if jwk
        .common
        .public_key_use
        .as_ref()
        .is_some_and(|usage| *usage != PublicKeyUse::Signature)
    {
        return None;
    }
    let mut algorithms = match &jwk.algorithm {
        AlgorithmParameters::RSA(key) if key.n.len() >= MIN_MODULUS_CHARS => {
            vec![Algorithm::RS256, Algorithm::PS256]
        }
        AlgorithmParameters::EllipticCurve(key) if key.curve == EllipticCurve::P256 => {
            vec![Algorithm::ES256]
        }
        AlgorithmParameters::OctetKeyPair(key) if key.curve == EllipticCurve::Ed25519 => {
            vec![Algorithm::EdDSA]
        }
        _ => return None,
    };
    if let Some(only) = member["alg"].as_str() {
        algorithms.retain(|algorithm| only.parse().ok() == Some(*algorithm));
    }
    let key = DecodingKey::from_jwk(&jwk)
        .ok()
        .filter(|_| !algorithms.is_empty())?;
    Some(PublicKey {
        id: jwk.common.key_id,
        algorithms,
        key,
    })
}

async fn fetch_keys(issuer: &Issuer) -> anyhow::Result<Vec<PublicKey>> {
    let client = IssuerClient::new(issuer).await?;
    let jwks = match &issuer.jwks_url {
        Some(url) => client.get(url).await?,
        None => {
            client
                .get(client.discover().await?.url("jwks_uri")?)
                .await?
        }
    };
    ensure!(jwks["keys"].is_array(), "the answer is not a JWK Set");
    Ok(usable_keys(&jwks))
}
