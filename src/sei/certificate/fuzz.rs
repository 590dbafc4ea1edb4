//! What must hold of any file of certificates and keys, and of any upload of one.

#![allow(clippy::unwrap_used)]

use base64::prelude::*;
use chrono::{DateTime, Utc};
use serde_json::json;

use super::{Certificate, CertificateError, parse};
use crate::pki::ber::{Element, SEQUENCE};
use crate::pki::{Bundle, Validity};
use crate::secret::Secret;
use crate::text;

const PASSPHRASE: &str = "test-passphrase";
const NOW: DateTime<Utc> = DateTime::from_timestamp(1_800_000_000, 0).unwrap();

type Reader = fn(&Secret, Option<&Secret>, DateTime<Utc>) -> Result<Certificate, CertificateError>;

/// Hardly a change to DER leaves its lengths right, and none to base64 changes a whole byte. So
/// the input is also taken for BER, which needs no lengths, and uploaded as the PEM of that.
pub(crate) fn fuzz_certificate(file: &[u8]) -> bool {
    let text = String::from_utf8_lossy(file);
    let rewritten = as_der(file).and_then(|der| as_pem(&der));
    as_pem(file);
    let uploads = [
        upload(Certificate::from_pkcs12, &BASE64_STANDARD.encode(file)),
        upload(Certificate::from_pkcs12, &text),
        upload(Certificate::from_pem, &text),
        rewritten.is_some_and(|pem| upload(Certificate::from_pem, pem.expose())),
    ];
    uploads.contains(&true)
}

/// Converting BER a second time changes nothing.
fn as_der(ber: &[u8]) -> Option<Vec<u8>> {
    let convert = |ber: &[u8]| {
        let sequence = |part: &Element| part.to_der().filter(|_| part.tag == SEQUENCE);
        let parts: Option<Vec<_>> = Element::all(ber)?.iter().map(sequence).collect();
        Some(parts?.concat())
    };
    let der = convert(ber)?;
    assert!(convert(&der).is_none_or(|again| again == der));
    Some(der)
}

/// The PEM that is written for the libraries holds all that was read.
fn as_pem(file: &[u8]) -> Option<Secret> {
    let bundle = Bundle::read(file).ok()?;
    let pem = bundle.to_pem();
    let again = Bundle::read(pem.expose().as_bytes()).unwrap();
    assert_eq!(again.certificates, bundle.certificates);
    let keys =
        |bundle: &Bundle| Vec::from_iter(bundle.keys.iter().map(|key| key.contents().to_vec()));
    assert_eq!(keys(&again), keys(&bundle));
    for certificate in &bundle.certificates {
        assert_eq!(
            Validity::of(certificate).is_some(),
            parse(certificate).is_ok()
        );
    }
    Some(pem)
}

fn upload(read: Reader, upload: &str) -> bool {
    let upload = Secret::new(upload);
    let outcome = match read(&upload, Some(&Secret::new(PASSPHRASE)), NOW) {
        Err(CertificateError::WrongPassphrase) => read(&upload, None, NOW),
        outcome => outcome,
    };
    match &outcome {
        Ok(certificate) => check_usable(certificate),
        Err(error) => check_refusal(&error.to_string()),
    }
    outcome.is_ok()
}

/// It can be presented, shown, and stored and opened again.
fn check_usable(certificate: &Certificate) {
    assert!(certificate.identity().is_ok());
    let summary = certificate.summary();
    assert!(summary.expires_at > NOW);
    assert_eq!(summary.subject.trim(), text::short_line(&summary.subject));
    let chain = Vec::from_iter(certificate.chain().iter().map(|der| parse(der).unwrap()));
    assert!(
        chain
            .windows(2)
            .all(|pair| pair[0].issuer() == pair[1].subject())
    );
    let opened: Certificate = serde_json::from_value(json!(certificate)).unwrap();
    assert_eq!(opened.fingerprint(), certificate.fingerprint());
    assert_eq!(opened.summary(), summary);
    let shown = serde_json::from_value(json!(summary));
    assert_eq!(shown.ok().as_ref(), Some(summary));
}

/// One line, with no passphrase and no word as long as a line of a key.
fn check_refusal(said: &str) {
    assert!(
        !said.contains(PASSPHRASE) && !said.contains(text::acts_on_terminal),
        "{said:?}"
    );
    assert!(said.split(' ').all(|word| word.len() < 64), "{said}");
}
