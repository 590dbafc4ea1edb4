//! Finds the PEM blocks in a file. The libraries' parsers pass over a block whose first line has
//! anything else on it, and over one that is cut short.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use pem::Pem;
use secrecy::zeroize::Zeroizing;

use super::{BundleError, LEGACY_ENCRYPTION};

const BEGIN: &str = "-----BEGIN ";
const END: &str = "-----END ";
const DASHES: &str = "-----";
/// How a DER sequence starts in base64, and how PEM does.
const BODY_STARTS: [&str; 2] = ["M", "LS0tLS1CRUdJT"];

pub(super) fn blocks(file: &[u8]) -> Result<Vec<Pem>, BundleError> {
    if file.windows(5).any(starts_an_oid) {
        return Err(BundleError::DamagedDer);
    }
    let text = ascii(file);
    let mut parts = text.split(BEGIN);
    check_comment(parts.next().unwrap_or_default(), 1)?;
    parts
        .zip(1..)
        .map(|(part, number)| {
            let (block, comment) = block(part).ok_or(BundleError::Damaged(number))?;
            check_comment(comment, number + 1).map(|()| block)
        })
        .collect()
}

/// In DER: a part of a name, an Edwards curve, or anything of PKCS or ANSI's.
fn starts_an_oid(bytes: &[u8]) -> bool {
    matches!(
        bytes,
        [6, 3, 0x55, 4, _] | [6, 3, 0x2B, 0x65, _] | [6, _, 0x2A, 0x86, 0x48]
    )
}

/// PEM is ASCII. So dropping all else undoes byte-order marks and UTF-16 wherever they start, as in
/// files that were saved differently and then joined, and spares guessing a comment's code page.
fn ascii(file: &[u8]) -> Zeroizing<String> {
    let kept = file.iter().filter(|byte| matches!(byte, 1..=0x7F));
    let text = Zeroizing::new(kept.copied().map(char::from).collect::<String>());
    let lines = text.split(['\r', '\n']).map(str::trim);
    let lines: Vec<_> = lines.filter(|line| !is_commented_out(line)).collect();
    Zeroizing::new(lines.join("\n"))
}

fn is_commented_out(line: &str) -> bool {
    let Some(rest) = line.strip_prefix(['#', ';']) else {
        return false;
    };
    let rest = rest.trim_start_matches(['#', ';', ' ', '\t']);
    // A file whose last line is a comment may have had another joined to it.
    let mut blocks = rest.split(BEGIN).skip(1);
    let leads_into_a_block = blocks.any(|block| {
        let body = block.split(DASHES).nth(1);
        body.is_some_and(|body| body.split_whitespace().next().is_none_or(starts_a_body))
    });
    rest.starts_with(DASHES) || !leads_into_a_block
}

/// The block that `text` starts with, from its label on, and what follows it.
fn block(text: &str) -> Option<(Pem, &str)> {
    let (label, rest) = text.split_once(DASHES)?;
    let (body, rest) = rest.split_once(&format!("{END}{label}{DASHES}"))?;
    let is_label = |c: char| c.is_ascii_uppercase() || c.is_ascii_digit() || " #.".contains(c);
    if label.len() > 40 || !label.chars().all(is_label) {
        return None;
    }
    let lines = body.lines().filter(|line| !line.contains(':'));
    let base64 = Zeroizing::new(lines.flat_map(str::split_whitespace).collect::<String>());
    let contents = STANDARD_NO_PAD.decode(base64.trim_end_matches('='));
    let mut block = Pem::new(label, contents.ok()?);
    if body.contains(LEGACY_ENCRYPTION) {
        block.headers_mut().add(LEGACY_ENCRYPTION, "yes").ok()?;
    }
    Some((block, rest))
}

/// Text between blocks, such as OpenSSL's bag attributes, must not be the remains of a block.
fn check_comment(comment: &str, next_block: usize) -> Result<(), BundleError> {
    match comment.contains(END) || comment.split_whitespace().any(starts_a_body) {
        true => Err(BundleError::Damaged(next_block)),
        false => Ok(()),
    }
}

fn starts_a_body(word: &str) -> bool {
    word.len() >= 60 && BODY_STARTS.iter().any(|start| word.starts_with(start)) && is_base64(word)
}

fn is_base64(text: &str) -> bool {
    text.bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"+/=".contains(&byte))
}
