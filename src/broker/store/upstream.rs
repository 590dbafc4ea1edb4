//! The token service.

use async_trait::async_trait;
use url::Url;

use crate::secret::Secret;
use crate::sei::{self, Credentials, Endpoint, Failure, Minted, TokenKind};

/// Each call is at most one request.
#[async_trait]
pub(crate) trait Upstream: Send + Sync {
    fn allows(&self, url: &Url) -> bool;

    /// Mints with the refresh token if one is given, and else with the credentials alone.
    async fn mint(
        &self,
        endpoint: &Endpoint,
        credentials: &Credentials,
        refresh_token: Option<&Secret>,
    ) -> Result<Minted, Failure>;

    /// Returns the tracking id. A token that is already dead is a success.
    async fn revoke(
        &self,
        endpoint: &Endpoint,
        credentials: &Credentials,
        token: &Secret,
        kind: TokenKind,
    ) -> Result<Option<String>, Failure>;
}

#[async_trait]
impl Upstream for sei::Client {
    fn allows(&self, url: &Url) -> bool {
        self.allows(url)
    }

    async fn mint(
        &self,
        endpoint: &Endpoint,
        credentials: &Credentials,
        refresh_token: Option<&Secret>,
    ) -> Result<Minted, Failure> {
        match refresh_token {
            Some(token) => self.refresh(endpoint, credentials, token).await,
            None => self.mint(endpoint, credentials).await,
        }
    }

    async fn revoke(
        &self,
        endpoint: &Endpoint,
        credentials: &Credentials,
        token: &Secret,
        kind: TokenKind,
    ) -> Result<Option<String>, Failure> {
        self.revoke(endpoint, credentials, token, kind).await
    }
}
