//! Versions of records, by which a client avoids overwriting a change that it has not seen.

use std::fmt;

use uuid::Uuid;

use super::{Error, Result};

/// Includes the record's id, so that no version of a deleted record matches a new one of its name.
pub(crate) struct Version(String);

impl Version {
    pub(super) fn new(id: Uuid, count: i64) -> Self {
        Self(format!("{:08x}-{count}", id.as_fields().0))
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The versions that a client is willing to change; `None` is any.
pub(crate) struct IfMatch(pub Option<Vec<String>>);

impl IfMatch {
    pub(super) fn check(&self, current: &Version) -> Result<()> {
        match &self.0 {
            Some(versions) if !versions.contains(&current.0) => Err(Error::PreconditionFailed),
            _ => Ok(()),
        }
    }
}
