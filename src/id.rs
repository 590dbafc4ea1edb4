//! Identifiers, one type for each kind of thing. They are random and never reused, so a new
//! thing inherits nothing from a deleted one of the same name.

use std::fmt;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident,)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        #[derive(Serialize, Deserialize, sqlx::Type, utoipa::ToSchema)]
        #[sqlx(transparent)]
        pub(crate) struct $name(pub Uuid);

        impl $name {
            #[allow(dead_code, reason = "the broker draws its ids from the source that it is given")]
            pub fn random() -> Self {
                Self(uuid::Builder::from_random_bytes(rand::random()).into_uuid())
            }
        }

        impl From<Uuid> for $name {
            fn from(id: Uuid) -> Self {
                Self(id)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    )*};
}

ids! {
    TenantId,
    AppId,
    CallerId,
    OperatorId,
    IssuerId,
    /// Names an API key without revealing it.
    KeyId,
    /// Tells a tenant's data key from the next, whichever master key wraps it.
    DataKeyId,
    MintId,
    TrialId,
    BackoffId,
    /// A username at a token origin, within one tenant. A keyed hash of those, not a random id.
    AccountId,
    /// One password of an account, likewise.
    PasswordId,
    /// Names one request in its answer, the log and the audit trail.
    RequestId,
    EventId,
    /// One run of a replica, as a writer of usage.
    WriterId,
    /// One holder of a mint lease.
    LeaseOwner,
    /// A stretch of an app's life within which its tokens are interchangeable.
    Generation,
}
