//! An error that names the field and never the value. serde's own messages quote what they were
//! given, which here can be a password, so each of them is replaced.

use std::fmt;

use serde::de::{self, Expected, Unexpected};

use crate::api::problem::{Code, Problem};

#[derive(Debug)]
pub(super) struct Invalid {
    /// Such as `.grants[0].app`.
    path: String,
    reason: String,
}

impl Invalid {
    pub fn must_be(what: impl fmt::Display) -> Self {
        de::Error::custom(format_args!("must be {what}"))
    }

    /// A name that could be a secret in the wrong place is left out.
    pub fn in_field(mut self, name: &str) -> Self {
        let is_wordlike = name.len() <= 24
            && name
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"_- ".contains(&byte))
            && name.bytes().filter(u8::is_ascii_digit).count() <= 2;
        self.path = format!(".{}{}", if is_wordlike { name } else { "…" }, self.path);
        self
    }

    pub fn in_item(mut self, position: usize) -> Self {
        self.path = format!("[{position}]{}", self.path);
        self
    }
}

impl de::Error for Invalid {
    fn custom<T: fmt::Display>(reason: T) -> Self {
        Self {
            path: String::new(),
            reason: reason.to_string(),
        }
    }

    fn invalid_type(_: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::must_be(expected)
    }

    fn invalid_value(_: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::must_be(expected)
    }

    fn unknown_variant(_: &str, known: &'static [&'static str]) -> Self {
        Self::must_be(format_args!("one of {}", known.join(", ")))
    }

    fn unknown_field(name: &str, known: &'static [&'static str]) -> Self {
        Self::custom(format_args!(
            "is not a field here; the fields are {}",
            known.join(", ")
        ))
        .in_field(name)
    }

    fn missing_field(name: &'static str) -> Self {
        Self::custom("is required").in_field(name)
    }

    fn duplicate_field(name: &'static str) -> Self {
        Self::custom("is given twice").in_field(name)
    }
}

impl fmt::Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.path.trim_start_matches('.') {
            "" => write!(f, "The body {}.", self.reason),
            path => write!(f, "`{path}` {}.", self.reason),
        }
    }
}

impl std::error::Error for Invalid {}

impl From<Invalid> for Problem {
    fn from(invalid: Invalid) -> Self {
        Self::new(Code::InvalidRequest, invalid.to_string())
    }
}
