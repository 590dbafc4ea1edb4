//! Who set an event off, and by which request.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use serde::Serialize;
use serde_json::{Map, Value};

use super::TraceId;
use crate::id::RequestId;
use crate::name::Name;
use crate::text::{printable, shorten};

/// Room for any e-mail address (RFC 5321 §4.5.3.1).
const MAX_CLAIM_BYTES: usize = 256;

#[derive(Clone, Debug)]
pub(crate) struct Origin {
    pub actor: Actor,
    pub claims: Option<Arc<ActorClaims>>,
    pub request: Option<RequestContext>,
}

impl Origin {
    pub const BROKER: Self = Self {
        actor: Actor::Broker,
        claims: None,
        request: None,
    };
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Actor {
    Anonymous,
    /// The broker's own background work, or one of its commands.
    Broker,
    /// The holder of `BROKER_ADMIN_KEY`.
    AdminKey,
    Caller(Name),
    Operator(Name),
    /// Someone signed in with a JWT, as `<issuer>/<subject>`. Many people can match one operator.
    Person(String),
}

impl fmt::Display for Actor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Anonymous => f.write_str("anonymous"),
            Self::Broker => f.write_str("broker"),
            Self::AdminKey => f.write_str("admin-key"),
            Self::Caller(name) => write!(f, "caller/{name}"),
            Self::Operator(name) => write!(f, "operator/{name}"),
            Self::Person(subject) => write!(f, "jwt/{}", subject.escape_debug()),
        }
    }
}

/// Who a person is, as far as their JWT says. Entra's `sub` differs for each application, and so
/// names nobody.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub(crate) struct ActorClaims {
    /// The person's object id in Entra. Unlike the others, it never changes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub oid: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(example = "dana@example.com")]
    pub preferred_username: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub email: Option<String>,
}

impl ActorClaims {
    /// `None` if the JWT has none of them. People can often choose these texts themselves.
    pub fn of(jwt: &Map<String, Value>) -> Option<Arc<Self>> {
        let claim = |name| {
            let text = jwt.get(name)?.as_str().filter(|text| !text.is_empty())?;
            Some(shorten(&printable(text), MAX_CLAIM_BYTES))
        };
        match ["oid", "preferred_username", "email"].map(claim) {
            [None, None, None] => None,
            [oid, preferred_username, email] => Some(Arc::new(Self {
                oid,
                preferred_username,
                email,
            })),
        }
    }

    pub fn name(&self) -> Option<&str> {
        self.preferred_username.as_deref().or(self.email.as_deref())
    }
}

/// What ties a request's events and its line in the log to others' records of it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RequestContext {
    pub id: RequestId,
    pub client_address: Option<IpAddr>,
    pub trace_id: Option<TraceId>,
}
