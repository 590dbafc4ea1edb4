//! What is kept of each token, sealed, for as long as it may have to be killed.

use serde::{Deserialize, Serialize};

use super::exchange::Mint;
use crate::audit::Owner;
use crate::crypto::{Binding, Key, Purpose, SealError, Sealed};
use crate::id::{AppId, MintId, TenantId};
use crate::name::Name;
use crate::registry::App;
use crate::secret::{self, Secret};
use crate::sei::{Credentials, Endpoint};

/// A token with all that killing it takes, so that it can be killed after its app is gone.
#[derive(Serialize, Deserialize)]
pub(super) struct Revocable {
    pub owner: Owner,
    pub app: Name,
    #[serde(serialize_with = "secret::reveal")]
    pub access_token: Secret,
    #[serde(serialize_with = "secret::reveal_optional")]
    pub refresh_token: Option<Secret>,
    #[serde(flatten)]
    pub killer: Killer,
}

/// Credentials without the service account, which revocation does not need.
#[derive(Serialize, Deserialize)]
pub(super) struct Killer {
    pub endpoint: Endpoint,
    pub credentials: Credentials,
    credentials_version: i32,
}

impl Killer {
    fn new(app: &App, credentials: Credentials) -> Self {
        Self {
            endpoint: app.settings.endpoint.clone(),
            credentials: Credentials {
                account: None,
                ..credentials
            },
            credentials_version: app.credentials_version,
        }
    }

    pub fn of(app: &App, key: &Key) -> Option<Self> {
        Some(Self::new(app, app.open_credentials(key).ok()?))
    }

    /// A token goes only to the URLs that its app had when it was minted.
    pub fn succeeds(&self, earlier: &Self) -> bool {
        self.credentials_version != earlier.credentials_version
            && self.endpoint.token_url == earlier.endpoint.token_url
            && self.endpoint.revocation_url == earlier.endpoint.revocation_url
    }
}

impl Revocable {
    pub fn seal(app: &App, key: &Key, mint: &Mint) -> Result<Sealed, SealError> {
        let facts = &mint.token.facts;
        let revocable = Self {
            owner: app.owner(),
            app: app.name.clone(),
            access_token: facts.access_token.clone(),
            refresh_token: facts.refresh.as_ref().map(|refresh| refresh.token.clone()),
            killer: Killer::new(app, mint.credentials.clone()),
        };
        key.seal(&revocable, &mint_binding(app.tenant_id, app.id, facts.id))
    }
}

pub(super) fn mint_binding(tenant: TenantId, app: AppId, mint: MintId) -> Binding {
    Binding::new(Purpose::Mint, tenant).and(app.0).and(mint.0)
}

pub(super) fn heir_binding(tenant: TenantId, app: AppId) -> Binding {
    Binding::new(Purpose::Heir, tenant).and(app.0)
}
