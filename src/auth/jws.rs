//! A JWT's form: the compact serialisation of RFC 7515, and the algorithms that may sign it.

use base64::prelude::*;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::{Map, Value};

pub(super) type Claims = Map<String, Value>;

/// Never `none`, and never HMAC, with which a public key could be passed off as a shared secret.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub(super) enum Algorithm {
    Rs256,
    Rs384,
    Rs512,
    Ps256,
    Ps384,
    Ps512,
    Es256,
    Es384,
    Es512,
    /// RFC 8037 calls it `EdDSA`, and RFC 9864 `Ed25519`.
    #[serde(rename = "Ed25519", alias = "EdDSA")]
    Ed25519,
}

/// Keys that a header carries or points to (`jwk`, `jku`, `x5c`, `x5u`) are never read.
#[derive(Deserialize)]
struct Header {
    alg: Algorithm,
    kid: Option<String>,
    crit: Option<IgnoredAny>,
}

pub(super) struct UnverifiedJwt<'a> {
    pub algorithm: Algorithm,
    pub key_id: Option<String>,
    pub claims: Claims,
    /// The header and the claims, as they were sent.
    pub signed: &'a str,
    pub signature: Vec<u8>,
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
        Some(Self {
            algorithm: header.alg,
            key_id: header.kid,
            claims: serde_json::from_slice(&decode(claims)?).ok()?,
            signed,
            signature: decode(signature)?,
        })
    }
}
