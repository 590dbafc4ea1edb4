//! What a token request consists of.

use std::collections::HashMap;

use serde::de::IntoDeserializer;
use serde::de::value::{Error, StrDeserializer};
use serde::{Deserialize, Serialize};

use super::refusal::Refusal;
use crate::secret::Secret;

pub(super) const OAUTH2_PATH: &str = "/oauth2/token";
/// RFC 7009.
pub(super) const REVOCATION_PATH: &str = "/oauth2/revoke";

/// A value of `grant_type`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Grant {
    ClientCredentials,
    Password,
    RefreshToken,
    InvalidateToken,
}

impl Grant {
    pub(super) fn named(name: &str) -> Option<Self> {
        let name: StrDeserializer<'_, Error> = name.into_deserializer();
        Self::deserialize(name).ok()
    }
}

/// The fields of a token request.
pub(super) struct Form(HashMap<String, Secret>);

impl Form {
    pub fn parse(body: &[u8]) -> Self {
        let fields = url::form_urlencoded::parse(body);
        Self(
            fields
                .map(|(name, value)| (name.into_owned(), Secret::new(value)))
                .collect(),
        )
    }

    pub fn field(&self, name: &str) -> Result<&str, Refusal> {
        self.0
            .get(name)
            .map(Secret::expose)
            .ok_or(Refusal::BadRequest)
    }
}
