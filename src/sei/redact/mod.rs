//! Clears the upstream's text of an app's secrets: gateways quote requests back.
//!
//! Text is kept whole or dropped whole. Masks would not do: an admin who replaces one secret with
//! a guess at the start of another could read the answer from where the masks fall.
//!
//! A value (a code, tracking id, scope or product) is not dropped for containing the username or a
//! very short secret. Such a match is a coincidence, as when an account is named after its product.

mod spelling;
#[cfg(test)]
mod tests;

use url::form_urlencoded;

pub(crate) use self::spelling::spelt_at_start;
use super::request::basic_credentials;
use super::{Credentials, Dialect};
use crate::secret::Secret;
use crate::text::short_line;

pub(super) const WITHHELD: &str = "[withheld, as it quotes a secret]";
/// A shorter secret turns up inside ordinary words.
const DISTINCT_LENGTH: usize = 6;
/// A secret this long does not turn up in a token by chance, or as a vendor's prefix.
const UNMISTAKABLE_LENGTH: usize = 16;
/// How far into a message to read. A secret that starts within this is followed to its end.
const MAX_SEARCHED_BYTES: usize = 2048;
const MAX_IDENTIFIER_BYTES: usize = 128;
const ESCAPED_IN_JSON: [char; 2] = ['\\', '"'];

#[derive(Clone)]
pub(super) struct Redactor {
    secrets: Vec<Secret>,
    username: Option<Secret>,
    /// The length from which a secret spoils a value.
    shortest_in_values: usize,
}

impl Redactor {
    pub fn new(credentials: &Credentials) -> Self {
        let account = credentials.account.as_ref();
        let mut secrets = vec![credentials.app_key.clone(), credentials.app_secret.clone()];
        secrets.extend(account.map(|account| account.password.clone()));
        secrets.extend([Dialect::Sei, Dialect::Oauth2].map(|dialect| {
            Secret::new(
                basic_credentials(dialect, credentials)
                    .expose()
                    .trim_end_matches('='),
            )
        }));
        Self {
            secrets,
            username: account.map(|account| account.username.clone()),
            shortest_in_values: DISTINCT_LENGTH,
        }
    }

    /// For a report that is sent on, where a value is better lost than a coincidence assumed. Also
    /// hides each parameter of these queries, and its value alone unless that is very short.
    pub fn for_outsiders<'q>(
        credentials: &Credentials,
        queries: impl IntoIterator<Item = &'q str>,
    ) -> Self {
        let mut redactor = Self::new(credentials);
        redactor.shortest_in_values = 1;
        if let Some(name) = redactor.username.as_ref().map(Secret::expose) {
            let spellings = [name.to_owned(), name.to_lowercase(), name.to_uppercase()];
            redactor.secrets.extend(spellings.map(Secret::new));
        }
        for parameter in queries.into_iter().flat_map(|query| query.split('&')) {
            let values = form_urlencoded::parse(parameter.as_bytes()).map(|(_, value)| value);
            let values = values.filter(|value| value.len() >= DISTINCT_LENGTH);
            let texts = values.chain([parameter.into()]);
            redactor.secrets.extend(texts.map(Secret::new));
        }
        redactor
    }

    /// Also hides these tokens.
    pub fn and<'a>(mut self, tokens: impl IntoIterator<Item = &'a Secret>) -> Self {
        self.secrets.extend(tokens.into_iter().cloned());
        self
    }

    /// Prose for an admin: searched first and cut afterwards, so that no cut leaves half a secret.
    pub fn message(&self, text: &str) -> Option<String> {
        let searched = &text[..text.floor_char_boundary(MAX_SEARCHED_BYTES)];
        let starts_a_secret = |(at, _)| self.all().any(|secret| is_quoted_at(text, at, secret));
        match searched.char_indices().any(starts_a_secret) {
            true => Some(WITHHELD.into()),
            false => Some(short_line(searched)).filter(|message| !message.is_empty()),
        }
    }

    /// Whether `json` quotes a secret that parsing would cut or respell, had it been left unescaped.
    pub fn is_disguised_by_parsing(&self, json: &str) -> bool {
        self.disguised_in(json).next().is_some()
    }

    /// Also hides the pieces that parsing `json` could leave of such a secret.
    pub fn and_pieces_in(&self, json: &str) -> Self {
        let pieces = self
            .disguised_in(json)
            .flat_map(|secret| secret.split(ESCAPED_IN_JSON));
        self.clone().and(&Vec::from_iter(pieces.map(Secret::new)))
    }

    /// An error code or tracking id, if it looks like one.
    pub fn identifier(&self, text: &str) -> Option<String> {
        let text = text.trim();
        let plain = text
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"._-:".contains(&byte));
        self.value(text, MAX_IDENTIFIER_BYTES)
            .filter(|text| plain && !self.is_secret(text))
    }

    /// A scope or product name, if it is short, printable and free of secrets.
    pub fn value(&self, text: &str, max_bytes: usize) -> Option<String> {
        let text = text.trim();
        let fit = (1..=max_bytes).contains(&text.len())
            && !text.contains(char::is_control)
            && !self.contains_secret(text, self.shortest_in_values);
        fit.then(|| text.to_owned())
    }

    /// Whether handing out this token would hand out a secret.
    pub fn is_given_away_by(&self, token: &str) -> bool {
        self.is_secret(token) || self.contains_secret(token, UNMISTAKABLE_LENGTH)
    }

    fn disguised_in(&self, json: &str) -> impl Iterator<Item = &str> {
        let secrets = self.secrets.iter().map(Secret::expose);
        secrets.filter(move |secret| secret.contains(ESCAPED_IN_JSON) && is_quoted_in(json, secret))
    }

    fn is_secret(&self, text: &str) -> bool {
        self.all().any(|secret| secret == text)
    }

    fn contains_secret(&self, text: &str, min_length: usize) -> bool {
        let mut secrets = self
            .secrets
            .iter()
            .map(Secret::expose)
            .filter(|secret| secret.len() >= min_length);
        secrets.any(|secret| is_quoted_in(text, secret))
    }

    fn all(&self) -> impl Iterator<Item = &str> {
        self.secrets
            .iter()
            .chain(&self.username)
            .map(Secret::expose)
            .filter(|secret| !secret.is_empty())
    }
}

fn is_quoted_in(text: &str, secret: &str) -> bool {
    text.char_indices()
        .any(|(at, _)| is_quoted_at(text, at, secret))
}

/// A short secret must be a word by itself.
fn is_quoted_at(text: &str, at: usize, secret: &str) -> bool {
    let (before, rest) = text.split_at_checked(at).unwrap_or_default();
    spelt_at_start(rest, secret).is_some_and(|length| {
        let after = rest.get(length..).unwrap_or_default();
        secret.len() >= DISTINCT_LENGTH
            || !(before.ends_with(char::is_alphanumeric)
                || after.starts_with(char::is_alphanumeric))
    })
}
