//! The one reader of certificate and key files, as OpenSSL, Windows and Java save and join them.
//!
//! Every certificate and key in a file is read, or the file is refused by name. What a part holds
//! is told from its contents, since tools disagree on labels. No error repeats those contents.

mod armour;
pub(crate) mod ber;
#[cfg(test)]
mod tests;
mod validity;

use pem::Pem;
use pkcs8::ObjectIdentifier;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use self::ber::{CONTEXT_0, Element, INTEGER, OCTET_STRING, OID, SEQUENCE, TIMES};
pub(crate) use self::validity::Validity;
use crate::secret::Secret;

pub(crate) const PKCS8_LABEL: &str = "PRIVATE KEY";
pub(crate) const ENCRYPTED_LABEL: &str = "ENCRYPTED PRIVATE KEY";
/// The header of a key under OpenSSL's encryption from before PKCS#8.
pub(crate) const LEGACY_ENCRYPTION: &str = "DEK-Info";

/// How the labels end of blocks that travel with certificates, and that TLS has no use for.
const UNUSED_LABELS: [&str; 4] = ["PARAMETERS", "PUBLIC KEY", "REQUEST", "CRL"];
/// Those that even X.509 v1 has.
const CERTIFICATE_FIELDS: usize = 6;
/// JKS and JCEKS.
const JAVA_KEYSTORES: [&[u8]; 2] = [b"\xFE\xED\xFE\xED", b"\xCE\xCE\xCE\xCE"];
const SIGNED_DATA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.7.2");
/// `serverAuth` and `anyExtendedKeyUsage`.
const TLS_PURPOSES: [ObjectIdentifier; 2] = [
    ObjectIdentifier::new_unwrap("1.3.6.1.5.5.7.3.1"),
    ObjectIdentifier::new_unwrap("2.5.29.37.0"),
];

/// Each text follows the name of the setting or field.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum BundleError {
    #[error(
        "has a damaged PEM block, number {0}; it needs its -----BEGIN and -----END lines, and \
         only base64 between them"
    )]
    Damaged(usize),
    #[error(
        "holds DER that is cut short or joined to text; convert each part with \
         `openssl x509 -inform der`, and join the results"
    )]
    DamagedDer,
    #[error("holds a `{0}` block that is not an X.509 certificate, PKCS#7 or a private key")]
    Unknown(String),
    #[error(
        "holds a TRUSTED CERTIFICATE whose trust settings rule out TLS servers; remove it, or \
         drop the settings with `openssl x509`"
    )]
    Distrusted,
    #[error("is a PKCS#12 file; convert it to PEM with `openssl pkcs12 -in FILE -nodes`")]
    Pkcs12,
    #[error(
        "is a Java keystore (JKS or JCEKS); convert it with `keytool -importkeystore \
         -srckeystore FILE -destkeystore new.p12`, and that to PEM with \
         `openssl pkcs12 -in new.p12 -nodes`"
    )]
    JavaKeystore,
}

/// What a file holds, in its order.
#[derive(Default)]
pub(crate) struct Bundle {
    pub certificates: Vec<CertificateDer<'static>>,
    /// The label tells PKCS#8, PKCS#1, SEC1 and encrypted keys apart.
    pub keys: Vec<Pem>,
    /// Revocation is not checked, which whoever added a list would want to know.
    pub has_revocation_list: bool,
}

impl Bundle {
    /// Reads PEM in any encoding, or DER. Text with no block in it is an empty bundle.
    pub fn read(file: &[u8]) -> Result<Self, BundleError> {
        if JAVA_KEYSTORES.iter().any(|magic| file.starts_with(magic)) {
            return Err(BundleError::JavaKeystore);
        }
        let mut bundle = Self::default();
        match Element::all(file).filter(|parts| parts.iter().all(|part| part.tag == SEQUENCE)) {
            Some(parts) => parts.iter().try_for_each(|part| bundle.add(part, "DER"))?,
            None => armour::blocks(file)?
                .into_iter()
                .try_for_each(|block| bundle.add_block(block))?,
        }
        Ok(bundle)
    }

    pub fn is_empty(&self) -> bool {
        self.certificates.is_empty() && self.keys.is_empty()
    }

    /// In the plain form that every library reads.
    pub fn to_pem(&self) -> Secret {
        let certificates = self.certificates.iter();
        let certificates = certificates.map(|der| Pem::new("CERTIFICATE", der.to_vec()));
        let blocks: Vec<_> = certificates.chain(self.keys.iter().cloned()).collect();
        Secret::new(pem::encode_many(&blocks))
    }

    fn add_block(&mut self, block: Pem) -> Result<(), BundleError> {
        let label = block.tag();
        if label.ends_with(PKCS8_LABEL) {
            let plain = plain_key(block.contents());
            let is_encrypted = block.headers().get(LEGACY_ENCRYPTION).is_some();
            self.keys
                .push(plain.filter(|_| !is_encrypted).unwrap_or(block));
            return Ok(());
        }
        if UNUSED_LABELS.iter().any(|unused| label.ends_with(unused)) {
            self.has_revocation_list |= label.ends_with("CRL");
            return Ok(());
        }
        match Element::all(block.contents()).as_deref() {
            Some([certificate, trust]) if label == "TRUSTED CERTIFICATE" => {
                check_trust(trust)?;
                self.add(certificate, label)
            }
            Some(parts @ [_, ..]) => parts.iter().try_for_each(|part| self.add(part, label)),
            _ => Err(BundleError::Unknown(label.into())),
        }
    }

    fn add(&mut self, part: &Element<'_>, label: &str) -> Result<(), BundleError> {
        let unknown = || BundleError::Unknown(label.into());
        let tags: Vec<_> = part.children.iter().map(|child| child.tag).collect();
        match (&tags[..], part.typed()) {
            // Revocation lists and requests are signed in the same way (RFC 5280 §4.1 and §5.1).
            ([SEQUENCE, SEQUENCE, _], _) => match &part.children[0].children[..] {
                fields if fields.iter().any(|field| TIMES.contains(&field.tag)) => {
                    self.has_revocation_list = true;
                }
                fields if fields.len() < CERTIFICATE_FIELDS => return Err(unknown()),
                _ => self.certificates.push(part.raw.to_vec().into()),
            },
            ([OID, _], Some((SIGNED_DATA, signed))) => {
                // RFC 5652 §5.1: the certificates are `[0]`, and revocation lists `[1]`.
                let field = |tag| signed.children.iter().find(|field| field.tag == tag);
                for certificate in field(CONTEXT_0).iter().flat_map(|set| &set.children) {
                    self.add(certificate, label)?;
                }
                self.has_revocation_list |=
                    field(CONTEXT_0 + 1).is_some_and(|set| !set.children.is_empty());
            }
            ([SEQUENCE, OCTET_STRING], _) => self.keys.push(Pem::new(ENCRYPTED_LABEL, part.raw)),
            ([INTEGER, SEQUENCE] | [INTEGER, SEQUENCE, SEQUENCE], _) => {
                return Err(BundleError::Pkcs12);
            }
            _ => self.keys.push(plain_key(part.raw).ok_or_else(unknown)?),
        }
        Ok(())
    }
}

pub(crate) fn plain_key(der: &[u8]) -> Option<Pem> {
    let label = match PrivateKeyDer::try_from(der).ok()? {
        PrivateKeyDer::Pkcs1(_) => "RSA PRIVATE KEY",
        PrivateKeyDer::Sec1(_) => "EC PRIVATE KEY",
        _ => PKCS8_LABEL,
    };
    Some(Pem::new(label, der))
}

/// OpenSSL's `X509_CERT_AUX`: the purposes to trust a certificate for, then `[0]` those to reject.
/// Dropping them unread would trust a root that its file says not to.
fn check_trust(settings: &Element<'_>) -> Result<(), BundleError> {
    let names_tls = |tag| {
        let list = settings.children.iter().find(|list| list.tag == tag)?;
        let mut purposes = list.children.iter().filter_map(Element::oid);
        Some(purposes.any(|purpose| TLS_PURPOSES.contains(&purpose)))
    };
    match (names_tls(SEQUENCE), names_tls(CONTEXT_0)) {
        (Some(false), _) | (_, Some(true)) => Err(BundleError::Distrusted),
        _ => Ok(()),
    }
}
