//! What crosses the seams.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::audit::Owner;
use crate::broker::policy::{Fence, Outcome, PasswordHistory};
use crate::broker::token::TokenData;
use crate::clock::Moment;
use crate::crypto::{Binding, DataKey, Key, Purpose, Sealed};
use crate::id::{AppId, Generation, LeaseOwner, MintId, TenantId};
use crate::name::Name;
use crate::registry::{App, Login};
use crate::secret::{self, Secret};
use crate::sei::{Credentials, Dialect, Endpoint};

/// Any change that makes an app's tokens unfit gives it a new generation, and so a new key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct CacheKey {
    pub app: AppId,
    pub generation: Generation,
}

impl CacheKey {
    pub fn of(app: &App) -> Self {
        Self {
            app: app.id,
            generation: app.generation,
        }
    }
}

/// What a lease is for.
#[derive(Clone, Copy)]
pub(crate) enum Subject<'a> {
    App(&'a App),
    Password(Login),
}

#[derive(Clone, Copy)]
pub(crate) struct Claim<'a> {
    pub subject: Subject<'a>,
    pub owner: LeaseOwner,
    pub fence: Fence,
    pub term: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ClaimAnswer {
    Granted,
    /// Another owner holds it.
    Busy,
    /// It is free, but only to a fence above this one.
    Superseded(Fence),
    /// The subject has changed or gone.
    Outdated,
}

/// What the shared cache holds for an app.
pub(crate) struct Shared {
    /// With the time that the cache gives it.
    pub token: Option<(TokenData, Duration)>,
    pub outcome: Outcome,
    pub read_at: CacheTime,
}

/// Milliseconds on the cache's own clock.
#[derive(Clone, Copy)]
pub(crate) struct CacheTime(pub u64);

#[derive(Debug, PartialEq)]
pub(crate) enum Announcements {
    Minted(Vec<(CacheKey, MintId)>),
    /// The cache was emptied, replaced or out of reach: it and we may each have missed anything.
    Missed,
}

/// Whether an app is still in the generation that SEI was asked for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum AppVersion {
    Current,
    Outdated,
}

#[derive(Clone)]
pub(crate) struct MintRecord {
    pub id: MintId,
    pub app: Arc<App>,
    /// `None` for a token that must be killable, but says nothing of the app's health.
    pub fence: Option<Fence>,
    pub revocable: Revocable,
    pub sent: Moment,
    pub life: Duration,
    /// Until when SEI may honour the token, which can be long after we stop handing it out.
    pub alive_until: Moment,
}

/// A token with all that killing it takes, so that it can be killed after its app is gone.
/// It is stored sealed, so its JSON is a lasting format.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Revocable {
    pub owner: Owner,
    pub app: Name,
    #[serde(serialize_with = "secret::reveal")]
    pub access_token: Secret,
    #[serde(serialize_with = "secret::reveal_optional")]
    pub refresh_token: Option<Secret>,
    #[serde(flatten)]
    pub client: OAuthClient,
}

/// An app's URLs and credentials without the service account, which revocation does not need.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct OAuthClient {
    pub endpoint: Endpoint,
    pub credentials: Credentials,
    credentials_version: i32,
    /// The version of the app that this was taken from. Zero if an older release stored it.
    #[serde(default)]
    pub app_version: i64,
}

impl OAuthClient {
    pub fn new(app: &App, credentials: Credentials) -> Self {
        Self {
            endpoint: app.settings.endpoint.clone(),
            credentials: Credentials {
                account: None,
                ..credentials
            },
            credentials_version: app.credentials_version,
            app_version: app.version,
        }
    }

    /// This client, at its own URL, with the token where `latest` puts it. The old place is not tried
    /// first, since SEI may answer 200 to a revocation in which it finds no token.
    pub fn corrected_by(&self, latest: Option<&Self>) -> Self {
        let mut client = self.clone();
        if let Some(latest) = latest
            && latest.app_version >= self.app_version
            && latest.endpoint.dialect != Dialect::Oauth2
            && self.endpoint.dialect != Dialect::Oauth2
        {
            client.endpoint.invalidate_token_in = latest.endpoint.invalidate_token_in;
        }
        client
    }

    /// A token goes only to the URLs that its app had when it was minted.
    pub fn succeeds(&self, earlier: &Self) -> bool {
        (self.credentials_version != earlier.credentials_version
            || self.endpoint.client_auth != earlier.endpoint.client_auth)
            && self.endpoint.token_url == earlier.endpoint.token_url
            && self.endpoint.revocation_url == earlier.endpoint.revocation_url
    }
}

pub(crate) struct PendingRevocation {
    pub mint: MintId,
    pub app: AppId,
    pub tries: u32,
    /// `None` if it does not open.
    pub token: Option<Revocable>,
    /// The app's client when it was revoked, for when SEI has replaced the one that minted.
    pub last_client: Option<OAuthClient>,
}

#[derive(Debug, PartialEq)]
pub(crate) struct RevocationProgress {
    pub pending: u64,
    pub untried: u64,
}

/// An app whose live tokens have been marked to be killed.
#[derive(Clone, Copy)]
pub(crate) struct Revoked {
    pub app: AppId,
    pub tokens: u64,
}

pub(crate) struct Saved {
    pub revoked: Option<Revoked>,
    /// The other apps that got the new password.
    pub siblings: Vec<Name>,
}

/// A password's history as one store has it.
pub(crate) struct StoredHistory {
    pub history: PasswordHistory,
    /// What a replacement must find there. It means nothing outside that store.
    pub version: Option<Vec<u8>>,
}

impl StoredHistory {
    /// One that does not open is empty, and is replaced in due course.
    pub(super) fn open(sealed: Option<Vec<u8>>, login: Login, key: &DataKey) -> Self {
        let open = |bytes| key.open(&Sealed(bytes), &history_binding(login)).ok();
        Self {
            history: sealed.clone().and_then(open).unwrap_or_default(),
            version: sealed,
        }
    }

    pub(super) fn seal(history: &PasswordHistory, login: Login, key: &DataKey) -> Option<Vec<u8>> {
        Some(key.seal(history, &history_binding(login)).ok()?.0)
    }
}

fn history_binding(login: Login) -> Binding {
    Binding::new(Purpose::PasswordHistory, login.tenant).and(login.password.0)
}

/// Whose trials are counted together.
#[derive(Clone, PartialEq)]
pub(crate) struct TrialAccount {
    pub tenant: TenantId,
    /// A keyed hash of the username, or of the AppKey where there is none.
    pub name: Vec<u8>,
    /// The same under the tenant's retired keys.
    pub former_names: Vec<Vec<u8>>,
    pub origin: String,
}

impl TrialAccount {
    pub fn new(app: &App, credentials: &Credentials, key: &DataKey) -> Self {
        let account = credentials.account.as_ref();
        let name = account.map_or(&credentials.app_key, |account| &account.username);
        let hash = |key: &Key| key.keyed_hash("account", name.expose().to_lowercase().as_bytes());
        Self {
            tenant: app.tenant_id,
            name: hash(key.current()),
            former_names: key.all().skip(1).map(hash).collect(),
            origin: app.token_origin(),
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct TrialLimit {
    pub refusals: u32,
    pub window: Duration,
    /// A trial with no end after this long was cut short, and may have been refused.
    pub abandoned_after: Duration,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Admission {
    Admitted,
    /// Trials that are still under way could use up the limit.
    Queued,
    /// The limit is used up for this long.
    Exhausted(Duration),
}
