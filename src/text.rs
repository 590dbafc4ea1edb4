//! Decodes text as editors and shells save it: UTF-8 or UTF-16, with or without a byte-order mark.

use std::char::DecodeUtf16Error;

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("is neither UTF-8 nor UTF-16; save it as UTF-8")]
pub(crate) struct UnknownEncoding;

/// A legacy code page is refused, because guessing one would silently change a password.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, UnknownEncoding> {
    match Encoded::of(bytes) {
        Encoded::Utf8(bytes) => String::from_utf8(bytes.to_vec()).map_err(|_| UnknownEncoding),
        Encoded::Utf16(bytes, _) if bytes.len() % 2 == 1 => Err(UnknownEncoding),
        Encoded::Utf16(bytes, unit) => utf16(bytes, unit)
            .collect::<Result<_, _>>()
            .map_err(|_| UnknownEncoding),
    }
}

/// For text that nobody can be asked to save again. Stray bytes are taken for Latin-1, so that a
/// secret that is quoted in it can still be recognised.
pub(crate) fn decode_lossy(bytes: &[u8]) -> String {
    match Encoded::of(bytes) {
        Encoded::Utf8(bytes) => bytes
            .utf8_chunks()
            .flat_map(|chunk| {
                let stray = chunk.invalid().iter().copied().map(char::from);
                chunk.valid().chars().chain(stray)
            })
            .collect(),
        Encoded::Utf16(bytes, unit) => utf16(bytes, unit)
            .map(|decoded| decoded.unwrap_or(char::REPLACEMENT_CHARACTER))
            .collect(),
    }
}

pub(crate) fn is_binary(text: &str) -> bool {
    text.contains(|c: char| c.is_ascii_control() && !c.is_whitespace())
}

pub(crate) const SHORT_LINE_CHARS: usize = 300;

/// Others' text, for a message: one short line, with spaces in place of control characters.
pub(crate) fn short_line(text: &str) -> String {
    let words = text.split(is_blank);
    let line = Vec::from_iter(words.filter(|word| !word.is_empty())).join(" ");
    line.chars().take(SHORT_LINE_CHARS).collect()
}

/// What [`short_line`] shows as a space.
pub(crate) fn is_blank(c: char) -> bool {
    c.is_whitespace() || c.is_control()
}

/// Others' text, for a terminal: one line, in which nothing moves the cursor or reorders letters.
pub(crate) fn printable(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for c in text.chars() {
        if acts_on_terminal(c) {
            line.extend(c.escape_default());
        } else {
            line.push(c);
        }
    }
    line
}

/// At most `max_bytes` of the text, and a mark if there was more.
pub(crate) fn shorten(text: &str, max_bytes: usize) -> String {
    match text.split_at(text.floor_char_boundary(max_bytes)) {
        (all, "") => all.into(),
        (start, _) => format!("{start}…"),
    }
}

pub(crate) fn acts_on_terminal(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Postgres cannot store a NUL, and an escape would act on the terminal of whoever reads it.
pub(crate) fn is_unprintable(c: char) -> bool {
    c.is_control() && !matches!(c, '\t' | '\n' | '\r')
}

/// The rule for text that is compared exactly. Each reason follows the name of a field.
pub(crate) fn check_line(text: &str) -> Result<(), &'static str> {
    if text.is_empty() {
        Err("must not be empty")
    } else if text.len() > 1024 {
        Err("must be at most 1024 bytes")
    } else if text.starts_with(is_invisible) || text.ends_with(is_invisible) {
        Err("has white space, a line break or an invisible mark around it; remove that")
    } else if text.contains(char::REPLACEMENT_CHARACTER) {
        Err("has a character that was lost in a change of encoding; enter it again")
    } else if text.contains(char::is_control) {
        Err("must not contain line breaks or other control characters")
    } else {
        Ok(())
    }
}

/// The rule for a grant's `path_prefixes`.
pub(crate) fn check_path_prefix(path: &str) -> Result<(), &'static str> {
    let is_plain = path.starts_with('/')
        && !path.contains(['?', '#', '%', '\\', ';', '*', ' '])
        && !path.contains("//")
        && !path.split('/').any(|segment| matches!(segment, "." | ".."));
    is_plain.then_some(()).ok_or(
        "must be plain paths such as /v1/investors, with no query, escape, wildcard or dot segment",
    )
}

/// White space, and the zero-width and direction marks that mail and office programs add to a copy.
fn is_invisible(c: char) -> bool {
    c.is_whitespace()
        || matches!(c, '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}')
}

type Unit = fn([u8; 2]) -> u16;

/// Without its byte-order mark.
enum Encoded<'a> {
    Utf8(&'a [u8]),
    Utf16(&'a [u8], Unit),
}

impl<'a> Encoded<'a> {
    fn of(bytes: &'a [u8]) -> Self {
        match bytes {
            [0xEF, 0xBB, 0xBF, rest @ ..] => Self::Utf8(rest),
            [0xFF, 0xFE, rest @ ..] => Self::Utf16(rest, u16::from_le_bytes),
            [0xFE, 0xFF, rest @ ..] => Self::Utf16(rest, u16::from_be_bytes),
            // What we read starts with an ASCII character, so a zero byte beside it means UTF-16.
            [1..=0x7F, 0, ..] => Self::Utf16(bytes, u16::from_le_bytes),
            [0, 1..=0x7F, ..] => Self::Utf16(bytes, u16::from_be_bytes),
            _ => Self::Utf8(bytes),
        }
    }
}

fn utf16(bytes: &[u8], unit: Unit) -> impl Iterator<Item = Result<char, DecodeUtf16Error>> {
    char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unicode_form_gives_the_same_text() {
        let text = "{\"é\": \"😀\"}";
        for marked in [text.to_owned(), format!("\u{feff}{text}")] {
            let little: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = marked.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [marked.as_bytes(), &little, &big] {
                assert_eq!(decode(bytes).unwrap(), text);
            }
        }
    }

    #[test]
    fn a_code_page_is_not_guessed() {
        assert_eq!(decode(b"caf\xE9"), Err(UnknownEncoding));
    }
}
