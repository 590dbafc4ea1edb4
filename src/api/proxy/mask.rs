//! Keeps the app's credentials out of what is relayed: SEI's gateway quotes the AppKey in errors.

use std::ops::Range;

use crate::secret::Secret;
use crate::sei::spelt_at_start;

/// Fits inside a JSON string, an HTML page and a URL alike.
const FILLER: u8 = b'*';
/// Anything shorter turns up in ordinary text, and masking it there would give it away.
const DISTINCT_LENGTH: usize = 8;

pub(super) struct Mask<'a> {
    secrets: &'a [Secret],
    token: &'a Secret,
}

impl<'a> Mask<'a> {
    pub fn new(secrets: &'a [Secret], token: &'a Secret) -> Self {
        Self { secrets, token }
    }

    pub fn finds(&self, text: &[u8]) -> bool {
        let has_escapes = has_escapes(text);
        self.all().any(|secret| {
            contains(text, secret.as_bytes()) || (has_escapes && !escaped(text, secret).is_empty())
        })
    }

    /// In UTF-16 or UTF-32, which a caller can ask for with `Accept-Charset`.
    pub fn finds_in_wide_text(&self, text: &[u8]) -> bool {
        let narrow = || Vec::from_iter(text.iter().copied().filter(|&byte| byte != 0));
        text.contains(&0) && self.finds(&narrow())
    }

    /// `text` with every secret overwritten, or `None` if it has none.
    pub fn apply(&self, text: &[u8]) -> Option<Vec<u8>> {
        let (mut masked, has_escapes) = (None, has_escapes(text));
        for secret in self.all() {
            let plain = positions(text, secret.as_bytes()).map(|at| at..at + secret.len());
            let others = has_escapes.then(|| escaped(text, secret));
            for place in plain.chain(others.into_iter().flatten()) {
                masked.get_or_insert_with(|| text.to_vec())[place].fill(FILLER);
            }
        }
        masked
    }

    fn all(&self) -> impl Iterator<Item = &str> {
        let all = self.secrets.iter().chain([self.token]).map(Secret::expose);
        all.filter(|secret| secret.len() >= DISTINCT_LENGTH)
    }
}

pub(super) fn contains(text: &[u8], secret: &[u8]) -> bool {
    secret.len() >= DISTINCT_LENGTH && positions(text, secret).next().is_some()
}

fn has_escapes(text: &[u8]) -> bool {
    text.iter()
        .any(|byte| matches!(byte, b'%' | b'\\' | b'&' | b'+'))
}

/// Where the secret is, whichever of its characters an encoder chose to escape.
fn escaped(text: &[u8], secret: &str) -> Vec<Range<usize>> {
    // The search is slow. No encoder escapes letters or digits, so they show if it is needed.
    let runs = secret.split(|c: char| !c.is_ascii_alphanumeric());
    let run = runs.max_by_key(|run| run.len()).unwrap_or_default();
    let lacks_run = || !run.is_empty() && positions(text, run.as_bytes()).next().is_none();
    if run.len() == secret.len() || lacks_run() {
        return Vec::new();
    }
    let (mut places, mut start) = (Vec::new(), 0);
    for chunk in text.utf8_chunks() {
        let valid = chunk.valid();
        for (at, _) in valid.char_indices() {
            let length = spelt_at_start(&valid[at..], secret);
            places.extend(length.map(|length| start + at..start + at + length));
        }
        start += valid.len() + chunk.invalid().len();
    }
    places
}

fn positions(text: &[u8], wanted: &[u8]) -> impl Iterator<Item = usize> {
    let windows = text.windows(wanted.len().max(1)).enumerate();
    // Nearly every window differs in its first byte, which is far cheaper to compare.
    let first = wanted.first().map(u8::to_ascii_lowercase);
    let candidates =
        windows.filter(move |(_, window)| Some(window[0].to_ascii_lowercase()) == first);
    candidates.filter_map(move |(at, window)| window.eq_ignore_ascii_case(wanted).then_some(at))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_masked_in_each_spelling() {
        let (secrets, token) = ([Secret::new("app/key=1")], Secret::new("a/token=="));
        let mask = Mask::new(&secrets, &token);
        for quoted in [
            "APP/KEY=1",
            r"app\/key=1",
            "app%2fkey%3D1",
            "a%2Ftoken%3D%3D",
        ] {
            let text = format!("<{quoted}>");
            let masked = format!("<{}>", "*".repeat(quoted.len()));
            assert!(mask.finds(text.as_bytes()), "{quoted}");
            assert_eq!(mask.apply(text.as_bytes()), Some(masked.into_bytes()));
        }
    }

    #[test]
    fn a_secret_is_found_in_a_json_string() {
        let (secrets, token) = ([Secret::new(r#"a"b\c/secret"#)], Secret::new(""));
        assert!(Mask::new(&secrets, &token).finds(br#"a\"b\\c/secret"#));
    }

    #[test]
    fn a_short_secret_does_not_spoil_ordinary_text() {
        let (secrets, token) = ([Secret::new("json")], Secret::new(""));
        assert_eq!(Mask::new(&secrets, &token).apply(b"application/json"), None);
    }
}
