//! Keeps the app's credentials out of what is relayed: SEI's gateway quotes the AppKey in errors.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::secret::Secret;

/// Fits inside a JSON string, an HTML page and a URL alike.
const FILLER: u8 = b'*';
/// Anything shorter turns up in ordinary text, and masking it there would give it away.
const DISTINCT_LENGTH: usize = 8;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

pub(super) struct Mask<'a> {
    secrets: &'a [Secret],
    token: &'a Secret,
}

impl<'a> Mask<'a> {
    /// `secrets` have been through [`spellings`].
    pub fn new(secrets: &'a [Secret], token: &'a Secret) -> Self {
        Self { secrets, token }
    }

    pub fn finds(&self, text: &[u8]) -> bool {
        let is_in = |secret: &Secret| contains(text, secret.expose().as_bytes());
        // Only text with an escape in it is worth spelling the token out for.
        let has_escapes = || text.iter().any(|byte| matches!(byte, b'%' | b'\\'));
        self.secrets.iter().any(is_in)
            || is_in(self.token)
            || (has_escapes() && spellings(self.token).iter().any(is_in))
    }

    /// `text` with every secret overwritten, or `None` if it has none.
    pub fn apply(&self, text: &[u8]) -> Option<Vec<u8>> {
        let mut masked = None;
        for secret in self.secrets.iter().chain(&spellings(self.token)) {
            let secret = secret.expose().as_bytes();
            for at in positions(text, secret) {
                masked.get_or_insert_with(|| text.to_vec())[at..][..secret.len()].fill(FILLER);
            }
        }
        masked
    }
}

/// As it is, and escaped for a URL and for JSON.
pub(super) fn spellings(secret: &Secret) -> Vec<Secret> {
    let plain = secret.expose();
    let json = plain.replace('\\', r"\\").replace('"', "\\\"");
    let mut all = vec![
        plain.to_owned(),
        utf8_percent_encode(plain, ESCAPED).to_string(),
        json.replace('/', r"\/"),
        json,
    ];
    all.sort_unstable();
    all.dedup();
    all.into_iter().map(Secret::new).collect()
}

pub(super) fn contains(text: &[u8], secret: &[u8]) -> bool {
    positions(text, secret).next().is_some()
}

fn positions(text: &[u8], secret: &[u8]) -> impl Iterator<Item = usize> {
    // No window of this size equals a shorter secret.
    let windows = text.windows(secret.len().max(DISTINCT_LENGTH)).enumerate();
    // Nearly every window differs in its first byte, which is far cheaper to compare.
    let first = secret.first().map(u8::to_ascii_lowercase);
    let candidates =
        windows.filter(move |(_, window)| Some(window[0].to_ascii_lowercase()) == first);
    candidates.filter_map(move |(at, window)| window.eq_ignore_ascii_case(secret).then_some(at))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_masked_in_each_spelling() {
        let (secrets, token) = (
            spellings(&Secret::new("app/key=1")),
            Secret::new("a/token=="),
        );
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
        let (secrets, token) = (spellings(&Secret::new(r#"a"b\c/secret"#)), Secret::new(""));
        assert!(Mask::new(&secrets, &token).finds(br#"a\"b\\c/secret"#));
    }

    #[test]
    fn a_short_secret_does_not_spoil_ordinary_text() {
        let (secrets, token) = (spellings(&Secret::new("json")), Secret::new(""));
        assert_eq!(Mask::new(&secrets, &token).apply(b"application/json"), None);
    }
}
