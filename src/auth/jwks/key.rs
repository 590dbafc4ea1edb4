//! One JWK: what it is for, and which JWTs it may verify.

use jsonwebtoken::DecodingKey;
use serde_json::Value;

use super::flaw::Flaw;
use super::material::{self, Material, given};
use crate::auth::jws::{UnverifiedJwt, algorithm_named};

/// How the names for public-key encryption begin: RFC 7518, section 4.1.
const ENCRYPTION_ALGORITHMS: [&str; 3] = ["RSA1_5", "RSA-OAEP", "ECDH-ES"];

pub(super) struct PublicKey {
    id: Option<String>,
    material: Material,
}

/// A SPIFFE bundle marks its keys for JWTs `jwt-svid`, and its X.509 roots `x509-svid`.
pub(super) fn is_for_jwts(jwk: &Value) -> bool {
    if let Some(usage) = given(jwk, "use") {
        return usage == "sig" || usage == "jwt-svid";
    }
    // Some issuers publish the operations of the private half.
    let signs = |operation: &Value| {
        let operation = operation.as_str().unwrap_or_default();
        operation.eq_ignore_ascii_case("verify") || operation.eq_ignore_ascii_case("sign")
    };
    let operations = jwk["key_ops"].as_array().filter(|all| !all.is_empty());
    let algorithm = jwk["alg"].as_str().unwrap_or_default();
    operations.is_none_or(|all| all.iter().any(signs))
        && !(ENCRYPTION_ALGORITHMS.iter()).any(|name| algorithm.starts_with(name))
}

impl PublicKey {
    pub fn read(jwk: &Value) -> Result<Self, Flaw> {
        let mut material = material::read(jwk)?;
        if let Some(only) = given(jwk, "alg") {
            let only = only.as_str().and_then(algorithm_named);
            material.algorithms.retain(|&suited| only == Some(suited));
        }
        if material.algorithms.is_empty() {
            return Err(Flaw::Algorithm);
        }
        let id = given(jwk, "kid").and_then(Value::as_str).map(String::from);
        Ok(Self { id, material })
    }

    /// `None` if the JWT names another key, or an algorithm that this one does not have.
    pub fn fitting(&self, jwt: &UnverifiedJwt) -> Option<&DecodingKey> {
        let ids = self.id.as_ref().zip(jwt.key_id.as_ref());
        if ids.is_some_and(|(ours, named)| ours != named) {
            return None;
        }
        let Material { key, algorithms } = &self.material;
        algorithms.contains(&jwt.algorithm).then_some(key)
    }
}
