//! Decodes text as editors and shells save it: UTF-8 or UTF-16, with or without a byte-order mark.

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("is neither UTF-8 nor UTF-16; save it as UTF-8")]
pub(crate) struct UnknownEncoding;

/// A legacy code page is refused, because guessing one would silently change a password.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, UnknownEncoding> {
    match bytes {
        [0xEF, 0xBB, 0xBF, rest @ ..] => utf8(rest),
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        // What we read starts with an ASCII character, so a zero byte beside it means UTF-16.
        [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..=0x7F, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    }
}

fn utf8(bytes: &[u8]) -> Result<String, UnknownEncoding> {
    String::from_utf8(bytes.to_vec()).map_err(|_| UnknownEncoding)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, UnknownEncoding> {
    let (pairs, []) = bytes.as_chunks() else {
        return Err(UnknownEncoding);
    };
    char::decode_utf16(pairs.iter().copied().map(unit))
        .collect::<Result<_, _>>()
        .map_err(|_| UnknownEncoding)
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
