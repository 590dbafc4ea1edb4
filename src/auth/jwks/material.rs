//! A JWK's numbers. Their spelling is forgiven, and their value is not.
//!
//! jsonwebtoken looks at a key only when it verifies, so aws-lc, which it uses, is asked here first.

use aws_lc_rs::signature::{self, ParsedPublicKey, RsaPublicKeyComponents, VerificationAlgorithm};
use base64::prelude::*;
use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey};
use num_bigint::BigUint;
use serde_json::Value;
use x509_parser::oid_registry::OID_SIG_ED25519;
use x509_parser::parse_x509_certificate;
use x509_parser::public_key::PublicKey;

use super::flaw::Flaw;

pub(super) struct Material {
    pub key: DecodingKey,
    pub algorithms: Vec<Algorithm>,
}

struct Curve {
    name: &'static str,
    coordinate_bytes: usize,
    algorithm: Algorithm,
    verification: &'static dyn VerificationAlgorithm,
}

static CURVES: [Curve; 2] = [
    Curve {
        name: "P-256",
        coordinate_bytes: 32,
        algorithm: Algorithm::ES256,
        verification: &signature::ECDSA_P256_SHA256_FIXED,
    },
    Curve {
        name: "P-384",
        coordinate_bytes: 48,
        algorithm: Algorithm::ES384,
        verification: &signature::ECDSA_P384_SHA384_FIXED,
    },
];

pub(super) fn read(jwk: &Value) -> Result<Material, Flaw> {
    let member = |name| {
        given(jwk, name)
            .and_then(decode)
            .ok_or(Flaw::Unreadable(name))
    };
    let has_numbers = given(jwk, "n").or(given(jwk, "x")).is_some();
    if let (false, Some(certificate)) = (has_numbers, jwk["x5c"].get(0)) {
        return certified(&decode(certificate).ok_or(Flaw::Certificate)?);
    }
    let curve = CURVES.iter().find(|curve| jwk["crv"] == curve.name);
    match (jwk["kty"].as_str(), curve) {
        (Some("RSA"), _) => rsa(&member("n")?, &member("e")?),
        (Some("EC"), Some(curve)) => curve.key(&member("x")?, &member("y")?),
        (Some("OKP"), _) if jwk["crv"] == "Ed25519" => ed25519(&member("x")?),
        _ => Err(Flaw::UnknownType),
    }
}

/// Serialisers write a member that is not set as null, or as an empty string.
pub(super) fn given<'a>(jwk: &'a Value, name: &str) -> Option<&'a Value> {
    jwk.get(name)
        .filter(|value| !value.is_null() && *value != "")
}

/// Base64 in either alphabet, padded or not, and in lines or not.
fn decode(member: &Value) -> Option<Vec<u8>> {
    let text = member.as_str()?.replace('+', "-").replace('/', "_");
    let text: String = text.split_ascii_whitespace().collect();
    BASE64_URL_SAFE_NO_PAD
        .decode(text.trim_end_matches('='))
        .ok()
}

/// The certificate is only the key's wrapping: trust comes from where the set came from.
fn certified(der: &[u8]) -> Result<Material, Flaw> {
    let (_, certificate) = parse_x509_certificate(der).map_err(|_| Flaw::Certificate)?;
    let info = certificate.public_key();
    match info.parsed().map_err(|_| Flaw::Certificate)? {
        PublicKey::RSA(key) => rsa(key.modulus, key.exponent),
        PublicKey::EC(point) => {
            let mut keys = CURVES.iter().map(|curve| curve.key_at(point.data()));
            keys.find_map(Result::ok).ok_or(Flaw::UnknownType)
        }
        PublicKey::Unknown(key) if info.algorithm.algorithm == OID_SIG_ED25519 => ed25519(key),
        _ => Err(Flaw::UnknownType),
    }
}

fn rsa(modulus: &[u8], exponent: &[u8]) -> Result<Material, Flaw> {
    // Java writes a zero octet in front, which aws-lc would refuse: RFC 7518, section 6.3.1.1.
    let [n, e] = [modulus, exponent].map(BigUint::from_bytes_be);
    // aws-lc applies this limit only when it verifies.
    if !(2048..=8192).contains(&n.bits()) {
        return Err(Flaw::ModulusSize(n.bits()));
    }
    let [n, e] = [n, e].map(|number| number.to_bytes_be());
    let key = DecodingKey::from_rsa_raw_components(&n, &e);
    RsaPublicKeyComponents { n, e }
        .to_parsed_public_key(&signature::RSA_PKCS1_2048_8192_SHA256)
        .map_err(|_| Flaw::RsaNumbers)?;
    let algorithms = AlgorithmFamily::Rsa.algorithms().to_vec();
    Ok(Material { key, algorithms })
}

impl Curve {
    /// Libraries that treat a coordinate as a number drop its leading zeros, or add one.
    fn key(&self, x: &[u8], y: &[u8]) -> Result<Material, Flaw> {
        const UNCOMPRESSED: u8 = 4;
        let mut point = vec![UNCOMPRESSED];
        for coordinate in [x, y] {
            let digits = BigUint::from_bytes_be(coordinate).to_bytes_be();
            let zeros = self.coordinate_bytes.checked_sub(digits.len());
            point.extend(std::iter::repeat_n(0, zeros.ok_or(Flaw::Point)?).chain(digits));
        }
        self.key_at(&point)
    }

    fn key_at(&self, point: &[u8]) -> Result<Material, Flaw> {
        ParsedPublicKey::new(self.verification, point).map_err(|_| Flaw::Point)?;
        Ok(Material {
            key: DecodingKey::from_ec_der(point),
            algorithms: vec![self.algorithm],
        })
    }
}

fn ed25519(point: &[u8]) -> Result<Material, Flaw> {
    if !point.try_into().is_ok_and(is_sound_ed25519_point) {
        return Err(Flaw::Point);
    }
    Ok(Material {
        key: DecodingKey::from_ed_der(point),
        algorithms: vec![Algorithm::EdDSA],
    })
}

/// aws-lc takes any 32 bytes. Half of them are no point (RFC 8032, section 5.1.3), and for the
/// points of small order, such as a placeholder of zeros, anyone can make a signature.
fn is_sound_ed25519_point(mut encoded: [u8; 32]) -> bool {
    encoded[31] &= 0x7f;
    let p = (BigUint::from(1u8) << 255u8) - 19u8;
    let y2 = BigUint::from_bytes_le(&encoded).pow(2) % &p;
    // x² = u/v, which is the curve's equation times the denominator of its d = -121665/121666.
    let u = (&y2 + &p - 1u8) * 121_666u32;
    let v = (&p - &y2) * 121_665u32 + 121_666u32;
    // Euler's criterion. It fails for x = 0 too, where the order is 1 or 2.
    let has_x = (&u * &v).modpow(&(&p >> 1u8), &p) == 1u8.into();
    // The order is 4 where y = 0, and 8 where x² + y² = 0.
    has_x && (&y2 * (u + &y2 * v)) % p != BigUint::ZERO
}
