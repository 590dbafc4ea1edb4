//! Why the registry refuses or fails. The texts are shown to admins, and repeat no secret.

use crate::crypto::SealError;
use crate::field::Invalid;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("`{field}` {reason}")]
    Invalid { field: String, reason: String },
    #[error("no such {0}")]
    NotFound(&'static str),
    #[error("{0}")]
    Forbidden(String),
    #[error("{0}")]
    Conflict(String),
    /// Someone else changed the same thing between our reading and our writing.
    #[error("another request changed this at the same time; try again")]
    Raced,
    #[error("this has changed since the `If-Match` version was read")]
    PreconditionFailed,
    #[error(transparent)]
    Seal(#[from] SealError),
    #[error(transparent)]
    Store(sqlx::Error),
}

impl Error {
    pub fn invalid(field: impl Into<String>, reason: impl ToString) -> Self {
        Self::Invalid {
            field: field.into(),
            reason: reason.to_string(),
        }
    }
}

impl From<Invalid> for Error {
    fn from(Invalid { field, reason }: Invalid) -> Self {
        Self::Invalid { field, reason }
    }
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        match error.as_database_error() {
            Some(refusal) if refusal.is_foreign_key_violation() => Self::Raced,
            _ => Self::Store(error),
        }
    }
}
