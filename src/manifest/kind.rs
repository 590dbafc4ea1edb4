//! The kinds of thing that a manifest holds, and what each one is called.

use std::fmt;

use serde::Serialize;
use serde_json::Value;

use super::fields::{APP, CALLER, ISSUER, OPERATOR, TENANT};
use super::normal;
use super::shape::{Field, Object};
use crate::name::Name;

/// Each may name only those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Kind {
    Issuer,
    Tenant,
    Operator,
    App,
    Caller,
}

impl Kind {
    /// Its collection in the API, and its section in a file.
    pub fn plural(self) -> &'static str {
        match self {
            Self::Issuer => "issuers",
            Self::Tenant => "tenants",
            Self::Operator => "operators",
            Self::App => "apps",
            Self::Caller => "callers",
        }
    }

    /// The others belong to the platform, and their names are unique in all of it.
    pub fn is_within_tenant(self) -> bool {
        matches!(self, Self::App | Self::Caller)
    }

    pub(super) fn fields(self) -> &'static [Field] {
        match self {
            Self::Issuer => ISSUER,
            Self::Tenant => TENANT,
            Self::Operator => OPERATOR,
            Self::App => APP,
            Self::Caller => CALLER,
        }
    }

    /// One spelling for all that mean the same, whether they come from a file or from the API.
    pub fn normalise(self, fields: &Value) -> Object {
        match self {
            Self::App => normal::app(fields),
            _ => normal::record(fields, self.fields()),
        }
    }
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Id {
    pub kind: Kind,
    /// For the kinds that are within one.
    pub tenant: Option<Name>,
    pub name: Name,
}

impl Id {
    pub fn new(kind: Kind, tenant: Option<&Name>, name: Name) -> Self {
        let tenant = tenant.filter(|_| kind.is_within_tenant()).cloned();
        Self { kind, tenant, name }
    }

    pub fn of_tenant(name: &Name) -> Self {
        Self::new(Kind::Tenant, None, name.clone())
    }
}

/// Such as `app wealth/investors`.
impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = self.kind.plural().trim_end_matches('s');
        match &self.tenant {
            Some(tenant) => write!(f, "{kind} {tenant}/{}", self.name),
            None => write!(f, "{kind} {}", self.name),
        }
    }
}
