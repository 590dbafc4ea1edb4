//! Building blocks for the fields of what admins send.

use std::ops::Deref;

use serde::{Deserialize, Deserializer, Serialize};

use crate::text;

/// Why a field is refused. It repeats no value, since any may be a secret.
#[derive(Debug, thiserror::Error)]
#[error("`{field}` {reason}")]
pub(crate) struct Invalid {
    pub field: String,
    pub reason: String,
}

impl Invalid {
    pub fn new(field: impl Into<String>, reason: impl ToString) -> Self {
        Self {
            field: field.into(),
            reason: reason.to_string(),
        }
    }
}

/// One field of a JSON merge patch (RFC 7396): absent, `null` or a value.
#[derive(Clone, Debug, Default)]
pub(crate) enum Patch<T> {
    #[default]
    Keep,
    Reset,
    Set(T),
}

impl<T> Patch<T> {
    pub fn optional(self, current: Option<T>) -> Option<T> {
        match self {
            Self::Keep => current,
            Self::Reset => None,
            Self::Set(value) => Some(value),
        }
    }

    pub fn or_default(self, current: T) -> T
    where
        T: Default,
    {
        self.optional(Some(current)).unwrap_or_default()
    }

    pub fn required(self, field: &str, current: impl Into<Option<T>>) -> Result<T, Invalid> {
        self.optional(current.into())
            .ok_or_else(|| Invalid::new(field, "is required"))
    }

    pub fn is_keep(&self) -> bool {
        matches!(self, Self::Keep)
    }

    pub fn map<U>(self, convert: impl FnOnce(T) -> U) -> Patch<U> {
        match self {
            Self::Keep => Patch::Keep,
            Self::Reset => Patch::Reset,
            Self::Set(value) => Patch::Set(convert(value)),
        }
    }
}

impl<T, E> Patch<Result<T, E>> {
    pub fn transpose(self) -> Result<Patch<T>, E> {
        match self {
            Self::Keep => Ok(Patch::Keep),
            Self::Reset => Ok(Patch::Reset),
            Self::Set(outcome) => outcome.map(Patch::Set),
        }
    }
}

impl<T> From<Option<T>> for Patch<T> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Reset, Self::Set)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Patch<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Option::deserialize(deserializer).map(Self::from)
    }
}

/// Text that is compared exactly, so that a stray space from a paste would make it never match.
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
#[schema(description = "One line of 1 to 1,024 bytes, with no white space around it.")]
pub(crate) struct Line(String);

impl TryFrom<String> for Line {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text::check_line(&text).map(|()| Self(text))
    }
}

impl Deref for Line {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}
