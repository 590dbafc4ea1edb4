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
/// How DER starts each part of a certificate's name.
const NAME_IN_DER: &str = "\x06\x03\x55\x04";

pub(super) fn blocks(file: &[u8]) -> Result<Vec<Pem>, BundleError> {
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
    let rest = line.trim_start_matches(['#', ' ', '\t']);
    line.starts_with('#') && (rest.starts_with(DASHES) || is_base64(rest))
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
    // A DER sequence starts with `M` in base64.
    let starts_a_body = |word: &str| word.len() >= 60 && word.starts_with('M') && is_base64(word);
    if comment.contains(NAME_IN_DER) {
        Err(BundleError::DamagedDer)
    } else if comment.contains(END) || comment.split_whitespace().any(starts_a_body) {
        Err(BundleError::Damaged(next_block))
    } else {
        Ok(())
    }
}

fn is_base64(text: &str) -> bool {
    text.bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"+/=".contains(&byte))
}
