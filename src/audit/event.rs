//! What an audit event says. Details name fields and tokens, and never hold their values.

use std::fmt;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::Origin;
use crate::id::{AppId, EventId, TenantId};
use crate::name::Name;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, sqlx::Type, utoipa::ToSchema,
)]
#[serde(rename_all = "snake_case")]
#[sqlx(type_name = "text", rename_all = "snake_case")]
#[schema(as = AuditAction)]
pub(crate) enum Action {
    TenantCreated,
    TenantUpdated,
    TenantDeleted,
    AppCreated,
    AppUpdated,
    AppDeleted,
    AppVerified,
    AppRevoked,
    CredentialsReplaced,
    CredentialsRolledBack,
    CallerCreated,
    CallerUpdated,
    CallerDeleted,
    OperatorCreated,
    OperatorUpdated,
    OperatorDeleted,
    IssuerCreated,
    IssuerUpdated,
    IssuerDeleted,
    KeyCreated,
    KeyUpdated,
    KeyDeleted,
    DataKeyRewrapped,
    TokenMinted,
    MintFailed,
    // These two numbers go into their events' ids, on which all releases must agree.
    TokenReceived = 25,
    TokenRejected = 26,
    TokenRevoked,
    RevocationFailed,
    ProxyCalled,
    RequestRefused,
    DataKeyRotated,
}

/// The tenant whose operators may see an event.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Owner {
    pub id: TenantId,
    pub name: Name,
}

#[derive(Clone, Debug)]
pub(crate) struct Event {
    pub(super) id: EventId,
    pub(super) at: DateTime<Utc>,
    pub(super) origin: Origin,
    pub(super) action: Action,
    pub(super) owner: Option<Owner>,
    pub(super) app: Option<AppId>,
    pub(super) target: Option<String>,
    pub(super) details: Map<String, Value>,
}

impl Event {
    pub fn new(action: Action, origin: Origin, at: DateTime<Utc>) -> Self {
        Self {
            id: EventId::random(),
            at,
            origin,
            action,
            owner: None,
            app: None,
            target: None,
            details: Map::new(),
        }
    }

    pub fn within(mut self, owner: impl Into<Option<Owner>>) -> Self {
        self.owner = owner.into();
        self
    }

    /// Names what the event is about, such as `caller/billing`.
    pub fn about(mut self, kind: &str, name: impl fmt::Display) -> Self {
        self.target = Some(format!("{kind}/{name}"));
        self
    }

    pub fn about_app(mut self, id: AppId, name: &Name) -> Self {
        self.app = Some(id);
        self.about("app", name)
    }

    /// Adds a detail, unless it is absent.
    pub fn with(mut self, key: &str, value: impl Serialize) -> Self {
        if let Some(value) = serde_json::to_value(value)
            .ok()
            .filter(|value| !value.is_null())
        {
            self.details.insert(key.to_owned(), value);
        }
        self
    }

    /// Of all events with this `identity`, from any replica, only the first is kept.
    pub fn once_for(mut self, identity: [u8; 32]) -> Self {
        let (halves, _) = identity.as_chunks::<16>();
        self.id = EventId(uuid::Builder::from_custom_bytes(halves[0]).into_uuid());
        self
    }
}
