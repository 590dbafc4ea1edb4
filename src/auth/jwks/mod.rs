//! JWK Sets, as issuers really write them. A key counts only if it can verify a signature.

mod check;
mod flaw;
mod key;
mod material;

use serde_json::Value;

pub(crate) use self::check::check_issuer_keys;
use self::flaw::Flaw;
use self::key::PublicKey;
use super::jws::UnverifiedJwt;

const MAX_KEYS: usize = 100;
const MAX_FLAWS: usize = 5;

pub(super) struct KeySet {
    keys: Vec<PublicKey>,
    /// The first keys that seem meant for JWTs but cannot be used, each with its position.
    flaws: Vec<(usize, Flaw)>,
}

#[derive(Clone, Copy)]
pub(super) enum Mismatch {
    /// No key has the JWT's `kid` and algorithm.
    UnknownKey,
    WrongSignature,
}

impl KeySet {
    /// Reads a set, or a key by itself. One bad key does not spoil the rest: RFC 7517, section 5.
    pub fn read(document: &Value) -> Option<Self> {
        let members = match &document["keys"] {
            Value::Array(members) => members.as_slice(),
            _ if document["kty"].is_string() => std::slice::from_ref(document),
            _ => return None,
        };
        let (mut keys, mut flaws) = (Vec::new(), Vec::new());
        for (position, jwk) in members.iter().enumerate() {
            if !key::is_for_jwts(jwk) {
                continue;
            }
            if keys.len() == MAX_KEYS {
                flaws.insert(0, (position, Flaw::Surplus(MAX_KEYS)));
                break;
            }
            match PublicKey::read(jwk) {
                Ok(key) => keys.push(key),
                Err(flaw) => flaws.push((position, flaw)),
            }
        }
        flaws.truncate(MAX_FLAWS);
        Some(Self { keys, flaws })
    }

    pub fn usable(&self) -> usize {
        self.keys.len()
    }

    /// Such as "key 2 has a point that is not on its curve". They quote nothing of the set.
    pub fn flaws(&self) -> impl Iterator<Item = String> {
        let flaws = self.flaws.iter();
        flaws.map(|(position, flaw)| format!("key {} {flaw}", position + 1))
    }

    /// Why no JWT can be verified, if that is so, in words that follow the set's name.
    pub fn uselessness(&self) -> Option<String> {
        self.keys.is_empty().then(|| match self.flaws().next() {
            Some(flaw) => format!("has no usable key: {flaw}"),
            None => "has no key for signing JWTs".into(),
        })
    }

    /// Tries every key that fits, since a `kid` may be missing or shared: RFC 7517, section 4.5.
    pub fn verify(&self, jwt: &UnverifiedJwt) -> Result<(), Mismatch> {
        let mut mismatch = Mismatch::UnknownKey;
        for key in self.keys.iter().filter_map(|key| key.fitting(jwt)) {
            if jwt.is_signed_by(key) {
                return Ok(());
            }
            mismatch = Mismatch::WrongSignature;
        }
        Err(mismatch)
    }
}
