use base64::prelude::*;
use proptest::prelude::*;
use proptest::sample::Index;

use super::BundleError::*;
use super::*;

macro_rules! fixture {
    ($name:literal) => {
        include_bytes!(concat!("../../tests/fixtures/certificates/", $name)).as_slice()
    };
}

/// The root, the server's certificate and the server's key.
fn blocks() -> [Pem; 3] {
    let file = [fixture!("ca.pem"), fixture!("server.pem")].concat();
    pem::parse_many(file).unwrap().try_into().unwrap()
}

fn texts() -> [String; 3] {
    blocks().map(|block| pem::encode(&block).replace('\r', ""))
}

fn labelled(label: &str, contents: &[u8]) -> String {
    pem::encode(&Pem::new(label, contents))
}

fn utf16(text: &str) -> Vec<u8> {
    let units = [0xFEFF].into_iter().chain(text.encode_utf16());
    units.flat_map(u16::to_le_bytes).collect()
}

fn forms() -> Vec<(&'static str, Vec<u8>)> {
    let ([ca, leaf, key], ders) = (texts(), blocks().map(Pem::into_contents));
    let whole = format!("{ca}{leaf}{key}");
    let commented_out: String = leaf.lines().map(|line| format!("# {line}\n")).collect();
    let text = |name, text: String| (name, text.into_bytes());
    vec![
        text("marks", format!("\u{feff}{ca}\u{feff}{leaf}\u{feff}{key}")),
        text(
            "no last newlines",
            whole.replace("-----\n-----", "----------"),
        ),
        text("CR", whole.replace('\n', "\r")),
        text("double spacing", whole.replace('\n', "\r\r\n\n")),
        text("one line", whole.replace('\n', " ")),
        text("indented", whole.replace('\n', " \n\t")),
        text("copy /a", format!("{ca}\x1A{leaf}{key}\x1A")),
        text("commented out", format!("{commented_out}{whole}")),
        text(
            "commented out by ;",
            commented_out.replace('#', ";") + &whole,
        ),
        text(
            "instructions",
            format!(
                "# Paste from -----BEGIN CERTIFICATE----- to -----END CERTIFICATE-----\n{whole}"
            ),
        ),
        text(
            "joined to a comment, unbroken",
            format!("{ca}# the end{}\n{key}", leaf.replace('\n', "")),
        ),
        text("joined to a comment", format!("{ca}# the end{leaf}{key}")),
        (
            "DER with a revocation list",
            [fixture!("revocations.crl"), &ders.concat()].concat(),
        ),
        text("parameters", labelled("EC PARAMETERS", b"any") + &whole),
        text(
            "old label",
            whole.replace(" CERTIFICATE", " X509 CERTIFICATE"),
        ),
        text("wrong key label", whole.replace(" PRIVATE", " RSA PRIVATE")),
        text("PKCS#7", labelled("PKCS7", fixture!("chain.p7b")) + &key),
        text(
            "PKCS#7 from Windows",
            labelled("CERTIFICATE", fixture!("chain.p7b")) + &key,
        ),
        (
            "trust settings",
            [fixture!("trusted.pem"), leaf.as_bytes(), key.as_bytes()].concat(),
        ),
        (
            "Latin-1",
            [
                b"Bag Attributes\n  friendlyName: caf\xE9\n",
                whole.as_bytes(),
            ]
            .concat(),
        ),
        ("UTF-16", utf16(&whole)),
        (
            "mixed encodings",
            [ca.into_bytes(), utf16(&leaf), key.into_bytes()].concat(),
        ),
        ("DER", [ders.concat(), b"\r\n".into()].concat()),
        ("DER PKCS#7", [fixture!("chain.p7b"), &ders[2]].concat()),
    ]
}

#[test]
fn every_way_of_saving_and_joining_gives_the_same_bundle() {
    for (name, file) in forms() {
        let bundle = Bundle::read(&file).unwrap_or_else(|error| panic!("{name} {error}"));
        assert_eq!(
            bundle.to_pem().expose(),
            pem::encode_many(&blocks()),
            "{name}"
        );
    }
}

#[test]
fn a_part_that_cannot_be_read_refuses_the_whole_by_name() {
    let ([ca, leaf, _], der) = (texts(), blocks()[1].contents().to_vec());
    let after_ca = |part: &[u8]| [ca.as_bytes(), part].concat();
    let bare: String = leaf.lines().filter(|line| !line.starts_with('-')).collect();
    for (file, error) in [
        (after_ca(&leaf.as_bytes()[..200]), Damaged(2)),
        (after_ca(&leaf.as_bytes()[200..]), Damaged(2)),
        (format!("{}{ca}", &leaf[..200]).into(), Damaged(1)),
        (after_ca(bare.as_bytes()), Damaged(2)),
        (after_ca(leaf.replace("-----", "—–").as_bytes()), Damaged(2)),
        (
            after_ca(leaf.replacen("MII", "M*I", 1).as_bytes()),
            Damaged(2),
        ),
        (
            after_ca(BASE64_STANDARD.encode(&leaf).as_bytes()),
            Damaged(2),
        ),
        (after_ca(fixture!("client.p12")), DamagedDer),
        (after_ca(blocks()[2].contents()), DamagedDer),
        (after_ca(&der), DamagedDer),
        ([&der, ca.as_bytes()].concat(), DamagedDer),
        (der[..200].into(), DamagedDer),
        (
            after_ca(labelled("CERTIFICATE", &der[..200]).as_bytes()),
            Unknown("CERTIFICATE".into()),
        ),
        (after_ca(fixture!("distrusted.pem")), Distrusted),
        (fixture!("client.p12").into(), Pkcs12),
        (fixture!("bouncy-castle.p12").into(), Pkcs12),
        (fixture!("client.jks").into(), JavaKeystore),
    ] {
        assert_eq!(Bundle::read(&file).err(), Some(error));
    }
}

proptest! {
    #![proptest_config(crate::seeded(64))]

    #[test]
    fn no_damage_panics(at: Index, byte: u8) {
        for (_, mut file) in forms() {
            *at.get_mut(&mut file) = byte;
            let _ = Bundle::read(&file);
        }
    }
}
