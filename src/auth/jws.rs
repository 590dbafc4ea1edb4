//! A JWT's form: the compact serialisation of RFC 7515, and the algorithms that may sign it.

use base64::prelude::*;
use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::{Map, Value};

pub(super) type Claims = Map<String, Value>;

/// RFC 9864 renames `EdDSA`. jsonwebtoken knows only the old name, and so cannot read such a header.
pub(super) fn algorithm_named(name: &str) -> Option<Algorithm> {
    match name {
        "Ed25519" => Some(Algorithm::EdDSA),
        name => name.parse().ok(),
    }
}

/// Keys that a header carries or points to (`jwk`, `jku`, `x5c`, `x5u`) are never read.
#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
    crit: Option<IgnoredAny>,
}

pub(super) struct UnverifiedJwt<'a> {
    pub algorithm: Algorithm,
    pub key_id: Option<String>,
    pub claims: Claims,
    /// The header and the claims, as they were sent.
    signed: &'a str,
    signature: &'a str,
}

impl<'a> UnverifiedJwt<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        let decode = |part| BASE64_URL_SAFE_NO_PAD.decode(part).ok();
        let (signed, signature) = text.rsplit_once('.')?;
        let (header, claims) = signed.split_once('.')?;
        let header: Header = serde_json::from_slice(&decode(header)?).ok()?;
        // We know no extension, so one that must be understood is a refusal: section 4.1.11.
        if header.crit.is_some() {
            return None;
        }
        // With HMAC, a public key could be passed off as a shared secret.
        let is_asymmetric = |algorithm: &Algorithm| algorithm.family() != AlgorithmFamily::Hmac;
        Some(Self {
            algorithm: algorithm_named(&header.alg).filter(is_asymmetric)?,
            key_id: header.kid,
            claims: serde_json::from_slice(&decode(claims)?).ok()?,
            signed,
            signature,
        })
    }

    pub fn is_signed_by(&self, key: &DecodingKey) -> bool {
        let signed = self.signed.as_bytes();
        jsonwebtoken::crypto::verify(self.signature, signed, key, self.algorithm).unwrap_or(false)
    }
}
