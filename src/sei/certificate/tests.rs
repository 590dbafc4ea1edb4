use proptest::prelude::*;
use proptest::sample::Index;
use serde_json::json;

use super::CertificateError::*;
use super::fuzz::fuzz_certificate;
use super::*;
use crate::pki::ber::{Element, OCTET_STRING, SEQUENCE};
use crate::sei::testing::{certificate, fixture, now};

const PASSPHRASE: Option<&str> = Some("test-passphrase");

fn text(name: &str) -> String {
    String::from_utf8(fixture(name)).unwrap()
}

fn from_pem(pem: &str, passphrase: Option<&str>) -> Result<Certificate, CertificateError> {
    Certificate::from_pem(
        &Secret::new(pem),
        passphrase.map(Secret::new).as_ref(),
        now(),
    )
}

fn from_pkcs12(base64: &str, passphrase: Option<&str>) -> Result<Certificate, CertificateError> {
    Certificate::from_pkcs12(
        &Secret::new(base64),
        passphrase.map(Secret::new).as_ref(),
        now(),
    )
}

fn upload(name: &str, passphrase: Option<&str>) -> Result<Certificate, CertificateError> {
    if name.ends_with(".p12") {
        from_pkcs12(&STANDARD.encode(fixture(name)), passphrase)
    } else {
        from_pem(&text(name), passphrase)
    }
}

#[test]
fn every_supported_form_is_read() {
    for (name, passphrase) in [
        ("client.pem", None),
        ("client.pem", PASSPHRASE),
        ("pkcs1.pem", None),
        ("sec1-shuffled.pem", None),
        ("encrypted.pem", PASSPHRASE),
        ("encrypted-scrypt.pem", PASSPHRASE),
        ("encrypted-legacy.pem", PASSPHRASE),
        ("client.p12", PASSPHRASE),
        ("legacy.p12", PASSPHRASE),
        ("bouncy-castle.p12", PASSPHRASE),
        ("keytool.p12", PASSPHRASE),
        ("no-passphrase.p12", None),
        ("legacy-no-passphrase.p12", Some("")),
    ] {
        let certificate =
            upload(name, passphrase).unwrap_or_else(|error| panic!("{name}: {error}"));
        assert_eq!(certificate.common_name(), Some("svc-test"));
        assert_eq!(
            json!(certificate.summary()),
            json!({"subject": "CN=svc-test", "expires_at": "2120-01-01T00:00:00Z"})
        );
    }
}

#[test]
fn each_bad_file_is_refused_by_name() {
    for (name, passphrase, error) in [
        ("client.p12", None, PassphraseNeeded),
        ("encrypted.pem", None, PassphraseNeeded),
        ("client.p12", Some("wrong"), WrongPassphrase),
        ("legacy.p12", Some("wrong"), WrongPassphrase),
        ("bouncy-castle.p12", Some("wrong"), WrongPassphrase),
        ("encrypted.pem", Some("wrong"), WrongPassphrase),
        (
            "expired.pem",
            None,
            Expired("2021-01-01T00:00:00Z".parse().unwrap()),
        ),
        ("mismatched.pem", None, KeyMismatch),
        ("rsa-1024.pem", None, UnsupportedKey),
        ("x509-v1.pem", None, UnsupportedVersion),
        ("pkcs1-encrypted.pem", PASSPHRASE, UnsupportedEncryption),
        ("rc4.p12", PASSPHRASE, UnreadablePkcs12),
        ("costly.pem", PASSPHRASE, TooCostly),
        ("costly.p12", PASSPHRASE, TooCostly),
        ("no-key.p12", PASSPHRASE, NoKey),
        ("ca.pem", None, NoKey),
        ("ca-key.pem", None, NoCertificate),
    ] {
        assert_eq!(upload(name, passphrase).err(), Some(error), "{name}");
    }
}

#[test]
fn each_mix_up_is_refused_by_name() {
    let pem = text("client.pem");
    for (outcome, error) in [
        (from_pkcs12("not base64!", None), NotBase64),
        (from_pkcs12("AAAA", None), UnreadablePkcs12),
        (from_pkcs12(&pem, None), PemAsPkcs12),
        (from_pkcs12(&STANDARD.encode(&pem), None), PemAsPkcs12),
        (from_pem("AAAA", None), UnreadablePem),
        (from_pem(&pem.repeat(2), None), SeveralKeys),
        (from_pem(&pem.repeat(200), None), TooLarge),
    ] {
        assert_eq!(outcome.err(), Some(error));
    }
}

#[test]
fn a_certificate_from_the_future_is_refused() {
    let outcome =
        Certificate::from_pem(&Secret::new(text("client.pem")), None, DateTime::UNIX_EPOCH);
    assert!(matches!(outcome, Err(NotYetValid(_))));
}

#[test]
fn line_breaks_and_comments_do_not_matter() {
    let pem = format!("Bag Attributes\n{}", text("client.pem")).replace('\n', "\r\n");
    assert_eq!(
        from_pem(&pem, None).unwrap().fingerprint(),
        certificate("client.pem").fingerprint()
    );

    let mut base64 = STANDARD.encode(fixture("client.p12"));
    base64.insert_str(64, "\r\n");
    assert!(from_pkcs12(&format!("{base64}\n"), PASSPHRASE).is_ok());
}

/// Every length indefinite, and every string in pieces, also the ASN.1 that strings hold.
fn loosened(element: &Element<'_>) -> Vec<u8> {
    let octets = element.octets();
    let inside = Element::only(&octets).filter(|inner| inner.tag == SEQUENCE);
    let (tag, content): (u8, Vec<u8>) = match element.tag {
        // Encrypted content is `[0] IMPLICIT`.
        OCTET_STRING | 0x80 => {
            let is_certificate = parse(&octets).is_ok();
            let inside = inside.filter(|_| !is_certificate);
            let octets = inside.map_or(octets.clone(), |inner| loosened(&inner));
            let piece = |piece: &[u8]| [&[OCTET_STRING, piece.len() as u8], piece].concat();
            (
                element.tag | 0x20,
                octets.chunks(7).flat_map(piece).collect(),
            )
        }
        _ if element.children.is_empty() => return element.raw.to_vec(),
        tag => (tag, element.children.iter().flat_map(loosened).collect()),
    };
    [&[tag, 0x80], &content[..], &[0, 0]].concat()
}

#[test]
fn ber_is_read_at_every_level() {
    for name in ["client.p12", "legacy.p12"] {
        let file = fixture(name);
        let mut pfx = Element::only(&file).unwrap();
        // The MAC is of the bytes as they were.
        pfx.children.pop();
        let read = from_pkcs12(&STANDARD.encode(loosened(&pfx)), PASSPHRASE).unwrap();
        assert_eq!(
            read.fingerprint(),
            upload(name, PASSPHRASE).unwrap().fingerprint()
        );
    }
}

#[test]
fn a_file_that_fails_its_mac_is_refused_though_it_decrypts() {
    let mut file = fixture("client.p12");
    let in_the_salt = file.len() - 6;
    file[in_the_salt] ^= 1;
    assert_eq!(
        from_pkcs12(&STANDARD.encode(file), PASSPHRASE).err(),
        Some(WrongPassphrase)
    );
}

#[test]
fn the_chain_is_put_in_order_without_strangers() {
    let certificate = certificate("sec1-shuffled.pem");
    let subjects: Vec<_> = certificate
        .0
        .chain
        .iter()
        .map(|der| parse(der).unwrap().subject().to_string())
        .collect();
    assert_eq!(
        subjects,
        ["CN=svc-test", "CN=Test Intermediate", "CN=Test CA"]
    );
}

#[test]
fn a_stored_certificate_opens_even_after_it_expires() {
    let [leaf, key] = pem::parse_many(fixture("expired.pem"))
        .unwrap()
        .try_into()
        .unwrap();
    let stored = json!({"chain": [STANDARD.encode(leaf.contents())], "key": pem::encode(&key)});
    let certificate: Certificate = serde_json::from_value(stored.clone()).unwrap();
    assert!(certificate.identity().is_ok());
    assert_eq!(json!(certificate), stored);
}

#[test]
fn debug_output_shows_only_the_expiry() {
    assert_eq!(
        format!("{:?}", certificate("client.pem")),
        "Certificate { expires_at: 2120-01-01T00:00:00Z, .. }"
    );
}

proptest! {
    #![proptest_config(crate::seeded(128))]

    #[test]
    fn a_damaged_pkcs12_file_is_refused_or_still_usable(at: Index, byte: u8) {
        let mut der = fixture("client.p12");
        *at.get_mut(&mut der) = byte;
        fuzz_certificate(&der);
    }

    #[test]
    fn damage_that_no_mac_catches_is_refused_or_still_usable(at: Index, byte: u8) {
        let file = fixture("client.p12");
        let mut pfx = Element::only(&file).unwrap();
        pfx.children.pop();
        let mut ber = loosened(&pfx);
        *at.get_mut(&mut ber) = byte;
        fuzz_certificate(&ber);
    }

    #[test]
    fn damaged_pem_is_refused_or_still_usable(block: Index, at: Index, byte: u8) {
        let mut blocks = pem::parse_many(fixture("sec1-shuffled.pem")).unwrap();
        let block = block.get_mut(&mut blocks);
        let mut der = block.contents().to_vec();
        *at.get_mut(&mut der) = byte;
        *block = pem::Pem::new(block.tag(), der);
        fuzz_certificate(pem::encode_many(&blocks).as_bytes());
    }
}
