//! JSON as servers write it. One value that serde_json refuses, such as half an emoji in a display
//! name, must not cost the token beside it.

use serde_json::Value;

use crate::text;

/// Ends any text that had to be mended, so that it can never pass for a token.
pub(super) const MARK: char = char::REPLACEMENT_CHARACTER;
/// Deeper than any field that is read, and shallower than serde_json's limit.
const MAX_DEPTH: usize = 32;
/// Mending is slow, and a token's answer is far shorter than this.
const MAX_MENDED_BYTES: usize = 128 * 1024;
const PUNCTUATION: [char; 7] = ['{', '}', '[', ']', ',', ':', '"'];

/// Finds the closing quote in what follows an opening one.
type StringEnd = fn(&str) -> Option<usize>;

/// The body as JSON, or null. The `Content-Type` is not asked: gateways get it wrong.
pub(super) fn read(body: &[u8]) -> Value {
    parse(&text::decode_lossy(body))
}

/// Null if the text is not JSON even after mending.
pub(super) fn parse(text: &str) -> Value {
    let start = &text[..text.floor_char_boundary(MAX_MENDED_BYTES)];
    let mended = |end| serde_json::from_str(&mend(start, end)?).ok();
    let parsed = serde_json::from_str(text).ok();
    parsed
        .or_else(|| mended(unescaped_quote))
        .or_else(|| mended(quote_before_punctuation))
        .unwrap_or_default()
}

/// The object that `text` starts with, if it is complete.
fn mend(text: &str, string_end: StringEnd) -> Option<String> {
    let mut rest = text.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    if !rest.starts_with('{') {
        return None;
    }
    let (mut mended, mut depth) = (String::new(), 0);
    loop {
        let token;
        (token, rest) = next_token(rest.trim_start(), string_end)?;
        depth += usize::from(matches!(token, "{" | "["));
        let is_kept = depth <= MAX_DEPTH;
        depth -= usize::from(matches!(token, "}" | "]"));
        match token {
            "}" | "]" if !is_kept && depth == MAX_DEPTH => mended.push_str("null"),
            _ if !is_kept => {}
            "," if rest.trim_start().starts_with(['}', ']']) => {}
            "{" | "}" | "[" | "]" | "," | ":" => mended.push_str(token),
            _ if is_valid(token) => mended.push_str(token),
            _ => mended.push_str(&mend_value(token)),
        }
        if depth == 0 {
            return Some(mended);
        }
    }
}

fn next_token(text: &str, string_end: StringEnd) -> Option<(&str, &str)> {
    let length = match text.strip_prefix('"') {
        Some(string) => string_end(string)? + 2,
        None => text.find(PUNCTUATION)?.max(1),
    };
    text.split_at_checked(length)
}

fn unescaped_quote(string: &str) -> Option<usize> {
    let mut escaped = false;
    string.bytes().position(|byte| {
        let ends = byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
        ends
    })
}

/// For a server that escapes nothing, or whose code page ends a letter in a backslash's byte.
fn quote_before_punctuation(string: &str) -> Option<usize> {
    let mut quotes = string.match_indices('"').map(|(at, _)| at);
    quotes.find(|at| {
        let after = string[at + 1..].trim_start();
        match after.strip_prefix(',') {
            Some(next) => next.trim_start().starts_with(PUNCTUATION),
            None => after.starts_with([':', '}', ']']),
        }
    })
}

fn mend_value(token: &str) -> String {
    let Some(mut rest) = token
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'))
    else {
        // A number that is out of range, or has a leading zero, is kept. `NaN` and the like are not.
        return match token.trim().parse::<f64>() {
            Ok(number) if token.contains(char::is_numeric) => {
                Value::from(number.clamp(f64::MIN, f64::MAX)).to_string()
            }
            _ => Value::from(MARK.to_string()).to_string(),
        };
    };
    let mut text = String::new();
    while let Some((plain, _)) = rest.split_once('\\') {
        text.push_str(plain);
        rest = &rest[plain.len()..];
        // A backslash that starts no escape stands for itself.
        let (character, length) = json_escape(rest).unwrap_or(('\\', 1));
        text.push(character);
        rest = &rest[length..];
    }
    Value::from(format!("{text}{rest}{MARK}")).to_string()
}

/// The character whose escape `text` starts with, and the length of that.
pub(super) fn json_escape(text: &str) -> Option<(char, usize)> {
    // `\n`, `\u00e9`, or a surrogate pair.
    [2, 6, 12].into_iter().find_map(|length| {
        let quoted = format!("\"{}\"", text.get(..length)?);
        Some((serde_json::from_str(&quoted).ok()?, length))
    })
}

fn is_valid(token: &str) -> bool {
    serde_json::from_str::<Value>(token).is_ok()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;
    use crate::sei::testing::any_body;

    #[test]
    fn an_odd_field_costs_no_other() {
        let deep = format!("{}1{}", "[{\"a\":".repeat(5000), "}]".repeat(5000));
        for odd in [
            r#""name": "\ud83d""#,
            r#""\udc00": 1"#,
            r#""path": "C:\users\x\\""#,
            "\"note\": \"a\tb\nc\0\"",
            r#""big": -1e999"#,
            r#""list": [1, 2, ], "inner": {"a": 1,}"#,
            r#""ratio": [NaN, Infinity , undefined]"#,
            &format!(r#""deep": {deep}"#),
        ] {
            let body = parse(&format!(r#"{{"before": "a\"}}", {odd}, "after": 1.5}}"#));
            assert_eq!(
                (&body["before"], &body["after"]),
                (&json!("a\"}"), &json!(1.5)),
                "{odd:.40}"
            );
        }
    }

    #[test]
    fn a_mended_value_keeps_its_words_and_is_marked() {
        assert_eq!(
            parse(r#"{"a": "\u00e9\ud83d\ude00 \ud83d", "b": undefined, "c": 1e999} trailer"#),
            json!({"a": "é😀 \\ud83d\u{fffd}", "b": "\u{fffd}", "c": f64::MAX})
        );
    }

    #[test]
    fn what_is_cut_short_or_is_no_object_is_not_mended() {
        for text in [r#"{"a": "b""#, r#"{"a": {"b": 1}"#, "[error] No", "", "}"] {
            assert_eq!(parse(text), Value::Null, "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded(128))]

        #[test]
        fn mending_changes_no_valid_object(body in any_body()) {
            if let Ok(valid @ Value::Object(_)) = serde_json::from_str(&body) {
                prop_assert_eq!(parse(&mend(&body, unescaped_quote).unwrap()), valid);
            }
        }

        #[test]
        fn no_text_panics(text in r#"\{[\]\[{}",:\\ud8é1 ]{0,24}"#) {
            parse(&text);
        }
    }
}
