//! The associated data that ties a sealed value to its place.

use crate::id::TenantId;

#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    DataKey,
    RetiredKeys,
    Credentials,
    Token,
    Backoff,
    Mint,
    PasswordHistory,
    RevocationClient,
}

impl Purpose {
    /// Part of the stored format.
    fn label(self) -> &'static str {
        match self {
            Self::DataKey => "data-key",
            Self::RetiredKeys => "retired-keys",
            Self::Credentials => "credentials",
            Self::Token => "token",
            Self::Backoff => "setback",
            Self::PasswordHistory => "password-history",
            Self::Mint => "mint",
            Self::RevocationClient => "heir",
        }
    }
}

/// A list of parts, each preceded by its length so that no two lists have the same bytes.
pub(crate) struct Binding(Vec<u8>);

impl Binding {
    pub fn new(purpose: Purpose, tenant: TenantId) -> Self {
        Self(Vec::new()).and(purpose.label()).and(tenant.0)
    }

    pub fn and(mut self, part: impl AsRef<[u8]>) -> Self {
        let part = part.as_ref();
        self.0.extend((part.len() as u64).to_be_bytes());
        self.0.extend(part);
        self
    }

    pub(super) fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}
