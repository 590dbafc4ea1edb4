//! The names that admins give to tenants, apps, callers, operators and issuers.

use std::borrow::{Borrow, Cow};
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

const MAX_LENGTH: usize = 63;

/// 1 to 63 of `a-z 0-9 . _ -`, starting with a letter or digit. Letter case is ignored.
#[derive(
    Clone,
    Debug,
    PartialEq,
    Eq,
    Hash,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    sqlx::Type,
    utoipa::ToSchema,
)]
#[serde(try_from = "String")]
#[sqlx(transparent)]
#[schema(pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$", example = "investors")]
pub(crate) struct Name(String);

#[derive(Debug, thiserror::Error)]
#[error("must be 1 to 63 of a-z 0-9 . _ -, and start with a letter or digit")]
pub(crate) struct InvalidName;

impl Name {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// `text` as a name would be stored, for a look-up that rarely allocates.
    pub fn folded(text: &str) -> Cow<'_, str> {
        if text.bytes().any(|byte| byte.is_ascii_uppercase()) {
            Cow::Owned(text.to_ascii_lowercase())
        } else {
            Cow::Borrowed(text)
        }
    }
}

impl FromStr for Name {
    type Err = InvalidName;

    fn from_str(text: &str) -> Result<Self, InvalidName> {
        let valid = text.len() <= MAX_LENGTH
            && text.starts_with(|first: char| first.is_ascii_alphanumeric())
            && text
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
        valid
            .then(|| Self(text.to_ascii_lowercase()))
            .ok_or(InvalidName)
    }
}

impl TryFrom<String> for Name {
    type Error = InvalidName;

    fn try_from(text: String) -> Result<Self, InvalidName> {
        text.parse()
    }
}

impl Borrow<str> for Name {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_stored_in_lower_case() {
        let name: Name = "Wealth.EU_2-a".parse().unwrap();
        assert_eq!(name.as_str(), "wealth.eu_2-a");
    }

    #[test]
    fn names_outside_the_alphabet_or_the_length_are_refused() {
        for text in ["", "-a", ".", "a b", "a/b", "é", "a\0", &"a".repeat(64)] {
            assert!(text.parse::<Name>().is_err(), "{text:?}");
        }
        assert!("a".repeat(63).parse::<Name>().is_ok());
    }
}
