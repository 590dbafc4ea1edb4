//! One spelling for all the paths that some server, or chain of servers, takes to be the same.
//!
//! Where servers would disagree on which resource is meant, there is no such spelling, and the
//! path is refused.

use std::borrow::Cow;

use percent_encoding::percent_decode;

const SEPARATORS: [char; 2] = ['/', '\\'];
/// A segment's parameters start here, or the path ends here if it is decoded and parsed again.
const ENDINGS: [char; 3] = [';', '?', '#'];
const MAX_DECODINGS: usize = 4;

#[derive(Debug, PartialEq, thiserror::Error)]
pub(super) enum Ambiguity {
    #[error("has a `.` or `..` segment")]
    DotSegment,
    #[error("has a control character")]
    Control,
    #[error("starts with two slashes, which some servers read as a host")]
    Authority,
    #[error("has an escaped slash among a segment's parameters")]
    SlashInParameters,
    #[error("has an escape that is overlong, deeply nested or of the form `%uXXXX`")]
    Escape,
}

/// Decoded and in lower case, without parameters, padding or empty segments. The root is empty.
pub(super) fn canonical(path: &str) -> Result<String, Ambiguity> {
    let mut canonical = String::with_capacity(path.len());
    let mut starts_empty = false;
    for segment in path.split('/').skip(1) {
        let segment = decode(segment)?;
        if segment.contains(char::is_control) {
            return Err(Ambiguity::Control);
        }
        let (names, parameters) = segment.split_once(ENDINGS).unwrap_or((&segment, ""));
        if parameters.contains(SEPARATORS) {
            return Err(Ambiguity::SlashInParameters);
        }
        for name in names.split(SEPARATORS) {
            let is_space = |c: char| c.is_whitespace() || c == '+';
            let bare = name
                .trim_start_matches(is_space)
                .trim_end_matches(|c| is_space(c) || c == '.');
            match bare {
                "" if name.contains('.') => return Err(Ambiguity::DotSegment),
                "" => starts_empty |= canonical.is_empty(),
                _ if starts_empty => return Err(Ambiguity::Authority),
                _ => canonical.extend(["/", bare]),
            }
        }
    }
    canonical.make_ascii_lowercase();
    Ok(canonical)
}

/// Each server in a chain may decode once more, and what one folds may be an escape to the next.
fn decode(segment: &str) -> Result<Cow<'_, str>, Ambiguity> {
    if segment.is_ascii() && !segment.contains('%') {
        return Ok(segment.into());
    }
    let mut bytes = segment.as_bytes().to_vec();
    for _ in 0..=MAX_DECODINGS {
        let folded = fold(&bytes);
        if has_outlawed_escape(&folded) {
            break;
        }
        let decoded: Vec<u8> = percent_decode(&folded).collect();
        if decoded == folded {
            return Ok(String::from_utf8_lossy(&folded).into_owned().into());
        }
        bytes = decoded;
    }
    Err(Ambiguity::Escape)
}

/// Overlong UTF-8 and `%u002f` are other ways to write ASCII, which only some servers accept.
fn has_outlawed_escape(bytes: &[u8]) -> bool {
    (0..bytes.len()).any(|at| match bytes[at..] {
        [0xC0 | 0xC1, ..] | [0xE0, 0x80..=0x9F, ..] | [0xF0, 0x80..=0x8F, ..] => true,
        [b'%', b'u' | b'U', a, b, c, d, ..] => [a, b, c, d].iter().all(u8::is_ascii_hexdigit),
        _ => false,
    })
}

/// What characters turn into when their case is changed or their width is normalised. Bytes that
/// are not UTF-8 stay, since decoding once more may complete them.
fn fold(bytes: &[u8]) -> Vec<u8> {
    const TO_FULL_WIDTH: u32 = 0xFF01 - '!' as u32;
    let narrow = |c: char| match c {
        'İ' => 'i',
        '\u{FF01}'..='\u{FF5E}' => char::from_u32(u32::from(c) - TO_FULL_WIDTH).unwrap_or(c),
        _ => c,
    };
    let mut folded = Vec::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        // Both ways, since `ẞ` is `ß` in lower case, and that is `SS` in upper.
        let text = String::from_iter(chunk.valid().chars().map(narrow));
        folded.extend(text.to_lowercase().to_uppercase().bytes());
        folded.extend(chunk.invalid());
    }
    folded
}
