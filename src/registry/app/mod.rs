//! Apps: one registration at SEI each, with its settings and sealed credentials.

mod credentials;
mod edit;
mod login;
mod reseal;
mod store;

use chrono::{DateTime, Utc};

pub(crate) use self::credentials::CredentialsPatch;
pub(crate) use self::edit::{AppEdit, ApplyTo, StoredApp};
pub(crate) use self::login::Login;
use super::{Record, Version};
use crate::app_settings::AppSettings;
use crate::audit::{Event, Owner};
use crate::crypto::{Binding, DataKey, Purpose, SealError, Sealed};
use crate::id::{AppId, Generation, TenantId};
use crate::name::Name;
use crate::sei::{Account, CertificateSummary, Credentials};

#[derive(Clone, sqlx::FromRow)]
pub(crate) struct App {
    pub id: AppId,
    pub tenant_id: TenantId,
    pub tenant: Name,
    pub name: Name,
    #[sqlx(json)]
    pub settings: AppSettings,
    credentials: Sealed,
    pub credentials_version: i32,
    /// The version that a rollback would return to.
    pub previous_version: Option<i32>,
    highest_version: i32,
    #[sqlx(json(nullable))]
    pub certificate: Option<CertificateSummary>,
    /// Only tokens minted in this generation are handed out.
    pub generation: Generation,
    /// How often the app's tokens have been revoked. One minted under a lower count must die.
    pub revocations: i64,
    pub version: i64,
    pub created_at: DateTime<Utc>,
}

impl Record for App {
    const KIND: &'static str = "app";
    const SELECT: &'static str = "
        SELECT t.id, t.tenant_id, tenants.name AS tenant, t.name, t.settings, t.credentials,
               t.credentials_version, t.previous_version, t.highest_version, t.certificate,
               t.generation, t.revocations, t.version, t.created_at
        FROM apps t JOIN tenants ON tenants.id = t.tenant_id";

    fn sort_key(&self) -> String {
        self.name.to_string()
    }

    fn version(&self) -> Version {
        Version::new(self.id.0, self.version)
    }
}

impl App {
    pub fn owner(&self) -> Owner {
        Owner {
            id: self.tenant_id,
            name: self.tenant.clone(),
        }
    }

    /// Files an event under this app and its tenant.
    pub fn subject_of(&self, event: Event) -> Event {
        event.within(self.owner()).about_app(self.id, &self.name)
    }

    pub fn open_credentials(&self, key: &DataKey) -> Result<Credentials, SealError> {
        key.open(&self.credentials, &self.credentials_binding())
    }

    /// `None` if it has no service account, or its credentials do not open.
    pub fn login(&self, key: &DataKey) -> Option<Login> {
        /// Spares the parsing of a certificate.
        #[derive(serde::Deserialize)]
        struct AccountOnly {
            account: Option<Account>,
        }
        let opened: AccountOnly = key
            .open(&self.credentials, &self.credentials_binding())
            .ok()?;
        Some(Login::new(self, &opened.account?, key))
    }

    pub fn token_origin(&self) -> String {
        self.settings
            .endpoint
            .token_url
            .origin()
            .ascii_serialization()
    }

    /// Rises with each change of credentials. A rollback counts, though its version is an old one.
    pub fn credentials_serial(&self) -> i64 {
        i64::from(self.highest_version) * 2
            + i64::from(self.credentials_version != self.highest_version)
    }

    /// Includes the URLs, so that editing one in the database cannot send secrets elsewhere.
    fn credentials_binding(&self) -> Binding {
        let binding = Binding::new(Purpose::Credentials, self.tenant_id).and(self.id.0);
        let urls = self
            .settings
            .urls()
            .map(|(_, url)| url.map_or("", url::Url::as_str));
        urls.into_iter().fold(binding, Binding::and)
    }
}
