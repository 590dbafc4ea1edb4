//! Text that must not be printed.

use std::fmt;
use std::path::Path;

use anyhow::{Context, anyhow, ensure};
use secrecy::zeroize::Zeroizing;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Deserializer, Serializer};

use crate::text;

/// Has no `Display` and no `Serialize`, and is wiped when dropped. Every use of the text is a
/// call to `expose` or a field marked `serialize_with = "secret::reveal"`.
#[derive(Clone)]
pub(crate) struct Secret(SecretString);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into().into())
    }

    /// The text of the file that a setting names, without the newline that editors and `echo` add.
    pub fn read(path: &Path, setting: &str) -> anyhow::Result<Self> {
        // The path is left out, in case someone put the secret itself in the setting.
        let bytes = std::fs::read(path).with_context(|| format!("cannot read {setting}"))?;
        let text = text::decode(&Zeroizing::new(bytes));
        let text = Zeroizing::new(text.map_err(|error| anyhow!("{setting} {error}"))?);
        ensure!(!text.trim().is_empty(), "{setting} names an empty file");
        Ok(Self::new(text.trim()))
    }

    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[secret]")
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(Self::new)
    }
}

/// Serializes a secret in the clear: for values about to be sealed or handed to their owner.
pub(crate) fn reveal<S: Serializer>(secret: &Secret, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(secret.expose())
}

/// [`reveal`], for an optional field.
pub(crate) fn reveal_optional<S: Serializer>(
    secret: &Option<Secret>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    match secret {
        Some(secret) => serializer.serialize_some(secret.expose()),
        None => serializer.serialize_none(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn debug_output_hides_the_text() {
        assert_eq!(format!("{:?}", Secret::new("hunter2")), "[secret]");
    }
}
