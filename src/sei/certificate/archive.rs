//! Opens a PKCS#12 file (RFC 7292), which is BER at every level. The libraries read only DER, and
//! converting a file for them would break its MAC.

use hmac::digest::block_api::BlockSizeUser;
use hmac::digest::{Digest, FixedOutputReset};
use hmac::{KeyInit, Mac, SimpleHmac};
use pem::Pem;
use pkcs8::ObjectIdentifier;
use pkcs12::kdf::{Pkcs12KeyType, derive_key};
use pkcs12::{
    PKCS_12_CERT_BAG_OID as CERTIFICATE_BAG, PKCS_12_KEY_BAG_OID as KEY_BAG,
    PKCS_12_PKCS8_KEY_BAG_OID as ENCRYPTED_KEY_BAG, PKCS_12_SAFE_CONTENTS_BAG_OID as NESTED_BAG,
};
use secrecy::zeroize::Zeroizing;

use super::CertificateError::{self, TooCostly, UnreadablePkcs12, UnsupportedEncryption};
use super::encryption::Unlocker;
use crate::pki::ber::Element;
use crate::pki::{Bundle, PKCS8_LABEL};

const DATA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.7.1");
const ENCRYPTED_DATA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.7.6");
const MAX_MAC_ROUNDS: i32 = if cfg!(fuzzing) { 64 } else { 1_000_000 };

pub(super) fn open(file: &[u8], passphrase: &str) -> Result<Bundle, CertificateError> {
    let mut archive = Archive {
        unlocker: Unlocker::new(passphrase),
        bundle: Bundle::default(),
    };
    // The advice for a cipher that we lack differs from that for a PEM key.
    archive.read(file).map_err(|error| match error {
        UnsupportedEncryption => UnreadablePkcs12,
        other => other,
    })?;
    Ok(archive.bundle)
}

struct Archive<'a> {
    unlocker: Unlocker<'a>,
    bundle: Bundle,
}

impl Archive<'_> {
    fn read(&mut self, file: &[u8]) -> Result<(), CertificateError> {
        let pfx = parse(file)?;
        let [_version, content, mac @ ..] = &pfx.children[..] else {
            return Err(UnreadablePkcs12);
        };
        let Some((DATA, safes)) = content.typed() else {
            return Err(UnreadablePkcs12);
        };
        let safes = Zeroizing::new(safes.octets());
        if let Some(mac) = mac.first() {
            self.verify(mac, &safes)?;
        }
        for safe in &parse(&safes)?.children {
            let bags = match safe.typed() {
                Some((DATA, bags)) => Zeroizing::new(bags.octets()),
                Some((ENCRYPTED_DATA, encrypted)) => {
                    let info = encrypted.children.get(1).ok_or(UnreadablePkcs12)?;
                    match &info.children[..] {
                        [_type, scheme, bags] => self.unlocker.decrypt(scheme, bags)?,
                        [_type, _scheme] => continue,
                        _ => return Err(UnreadablePkcs12),
                    }
                }
                _ => return Err(UnreadablePkcs12),
            };
            self.add(&parse(&bags)?)?;
        }
        Ok(())
    }

    fn add(&mut self, bags: &Element<'_>) -> Result<(), CertificateError> {
        for bag in &bags.children {
            match bag.typed().ok_or(UnreadablePkcs12)? {
                (CERTIFICATE_BAG, bag) => {
                    let (_, certificate) = bag.typed().ok_or(UnreadablePkcs12)?;
                    self.bundle.certificates.push(certificate.octets().into());
                }
                (KEY_BAG, key) => self.add_key(key)?,
                (ENCRYPTED_KEY_BAG, key) => {
                    let key = self.unlocker.decrypt_key(key)?;
                    self.add_key(&parse(&key)?)?;
                }
                (NESTED_BAG, bags) => self.add(bags)?,
                // Revocation lists and Java's secret keys, which a TLS client never presents.
                _ => {}
            }
        }
        Ok(())
    }

    fn add_key(&mut self, key: &Element<'_>) -> Result<(), CertificateError> {
        let der = key.to_der().ok_or(UnreadablePkcs12)?;
        self.bundle.keys.push(Pem::new(PKCS8_LABEL, der));
        Ok(())
    }

    fn verify(&self, mac: &Element<'_>, data: &[u8]) -> Result<(), CertificateError> {
        let [digest_info, salt, rounds @ ..] = &mac.children[..] else {
            return Err(UnreadablePkcs12);
        };
        let [algorithm, digest] = &digest_info.children[..] else {
            return Err(UnreadablePkcs12);
        };
        let rounds = rounds.first().map_or(Some(1), Element::count);
        let rounds = rounds.filter(|&rounds| rounds <= MAX_MAC_ROUNDS);
        let rounds = rounds.ok_or(TooCostly)?;
        let hash = algorithm.children.first().and_then(Element::oid);
        let compute = match hash.ok_or(UnreadablePkcs12)?.to_string().as_str() {
            "1.3.14.3.2.26" => compute_mac::<sha1::Sha1>,
            "2.16.840.1.101.3.4.2.1" => compute_mac::<sha2::Sha256>,
            "2.16.840.1.101.3.4.2.2" => compute_mac::<sha2::Sha384>,
            "2.16.840.1.101.3.4.2.3" => compute_mac::<sha2::Sha512>,
            "2.16.840.1.101.3.4.2.4" => compute_mac::<sha2::Sha224>,
            "2.16.840.1.101.3.4.2.5" => compute_mac::<sha2::Sha512_224>,
            "2.16.840.1.101.3.4.2.6" => compute_mac::<sha2::Sha512_256>,
            _ => return Err(UnreadablePkcs12),
        };
        let (salt, digest) = (salt.octets(), digest.octets());
        self.unlocker
            .legacy_passwords()
            .filter_map(|password| compute(&password, &salt, rounds, data))
            .any(|computed| computed == digest)
            .then_some(())
            .ok_or_else(|| self.unlocker.refusal())
    }
}

fn parse(ber: &[u8]) -> Result<Element<'_>, CertificateError> {
    Element::only(ber).ok_or(UnreadablePkcs12)
}

fn compute_mac<D: Digest + FixedOutputReset + BlockSizeUser>(
    password: &[u8],
    salt: &[u8],
    rounds: i32,
    data: &[u8],
) -> Option<Vec<u8>> {
    let length = <D as Digest>::output_size();
    let key = derive_key::<D>(password, salt, Pkcs12KeyType::Mac, rounds, length).ok()?;
    let mac = SimpleHmac::<D>::new_from_slice(&Zeroizing::new(key)).ok()?;
    Some(mac.chain_update(data).finalize().into_bytes().to_vec())
}
