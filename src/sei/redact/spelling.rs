//! Finds a secret in text, however it was escaped on its way back.
//!
//! Encoders disagree on what to escape and in which case, so no list of encoded forms is complete.
//! Each character is matched by itself instead: plain, or escaped for a URL, a form, JSON or HTML.
//! White space counts on neither side, since a page may be wrapped or tidied anywhere.

use std::iter::successors;

use crate::sei::sloppy_json::json_escape;
use crate::text::is_blank;

/// The length in bytes of the longest spelling of `secret` that `text` starts with.
pub(crate) fn spelt_at_start(text: &str, secret: &str) -> Option<usize> {
    // `%25` is one character or three, so there may be several ways forward.
    let mut ends = vec![0];
    let mut next = Vec::new();
    let past_a_blank = |&at: &usize| {
        let rest = text.get(at..).filter(|_| at > 0)?;
        readings(rest).find_map(|(read, length)| is_blank(read).then_some(at + length))
    };
    for wanted in secret.trim_matches(is_blank).chars() {
        for end in ends.drain(..) {
            next.extend(is_blank(wanted).then_some(end));
            for at in successors(Some(end), past_a_blank) {
                let found = readings(text.get(at..)?).filter(|&(read, _)| stands_for(read, wanted));
                next.extend(found.map(|(_, length)| at + length));
            }
        }
        if next.is_empty() {
            return None;
        }
        next.sort_unstable();
        next.dedup();
        std::mem::swap(&mut ends, &mut next);
    }
    ends.pop().filter(|&length| length > 0)
}

fn stands_for(read: char, wanted: char) -> bool {
    (read.eq_ignore_ascii_case(&wanted) && !is_blank(read))
        || (read == '+' && wanted == ' ')
        // What a server with the wrong character set makes of an accent.
        || (matches!(read, '?' | char::REPLACEMENT_CHARACTER) && !wanted.is_ascii())
}

/// Each character that the start of `text` can be read as, with the bytes that it takes up.
fn readings(text: &str) -> impl Iterator<Item = (char, usize)> {
    let plain = text.chars().next().map(|c| (c, c.len_utf8()));
    let escaped = match plain {
        Some(('%', _)) => percent_escape(text),
        Some(('\\', _)) => json_escape(text),
        Some(('&', _)) => html_escape(text),
        _ => None,
    };
    plain.into_iter().chain(escaped)
}

fn percent_escape(text: &str) -> Option<(char, usize)> {
    let mut bytes = Vec::new();
    for at in [0, 3, 6, 9] {
        let digits = text.get(at..at + 3)?.strip_prefix('%')?;
        bytes.push(u8::from_str_radix(digits, 16).ok()?);
        if let Ok(decoded) = str::from_utf8(&bytes) {
            return Some((decoded.chars().next()?, at + 3));
        }
    }
    None
}

fn html_escape(text: &str) -> Option<(char, usize)> {
    let end = text
        .bytes()
        .take("&#x10FFFF;".len())
        .position(|byte| byte == b';')?;
    let read = match text.get(1..end)? {
        "amp" => '&',
        "lt" => '<',
        "gt" => '>',
        "quot" => '"',
        "apos" => '\'',
        name => {
            let number = name.strip_prefix('#')?;
            let (digits, radix) = number
                .strip_prefix(['x', 'X'])
                .map_or((number, 10), |hex| (hex, 16));
            char::from_u32(u32::from_str_radix(digits, radix).ok()?)?
        }
    };
    Some((read, end + 1))
}
