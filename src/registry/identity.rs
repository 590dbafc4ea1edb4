//! How the subjects and claims of JWTs are tied to callers and operators.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::{Change, Error, Line, Result, claims};
use crate::id::IssuerId;
use crate::name::Name;
use crate::text::check_line;

/// One subject of one issuer. It belongs to at most one caller.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Identity {
    /// The issuer's name in this broker.
    pub issuer: Name,
    pub subject: Line,
}

/// The subjects of one issuer that start with a prefix.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct IdentityScope {
    /// The issuer's name in this broker.
    pub issuer: Name,
    /// End it with the separator, or `team:a` covers `team:ab` too. Empty covers every subject.
    #[schema(example = "system:serviceaccount:wealth:", max_length = 1024)]
    pub subject_prefix: String,
}

impl IdentityScope {
    pub(super) fn check(&self, position: usize) -> Result<()> {
        if self.subject_prefix.is_empty() {
            return Ok(());
        }
        check_line(&self.subject_prefix).map_err(|reason| {
            Error::invalid(
                format!("identity_scopes[{position}].subject_prefix"),
                reason,
            )
        })
    }

    pub(super) fn covers(&self, identity: &Identity) -> bool {
        self.issuer == identity.issuer && identity.subject.starts_with(&self.subject_prefix)
    }
}

/// Who is giving identities to a caller.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Assigner {
    /// May give any.
    Platform,
    /// May give only those within the tenant's `identity_scopes`.
    Tenant,
}

/// The JWTs that stand for an operator: those with this subject, or with all of these claims.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = OperatorIdentity)]
pub(crate) struct IdentityRule {
    /// The issuer's name in this broker.
    pub issuer: Name,
    #[serde(skip_serializing_if = "Option::is_none")]
    subject: Option<Line>,
    /// Each must equal the JWT's claim, or be in it where that is a list. Name a nested claim by a
    /// path, such as `realm_access.roles`, or by nested objects.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>, example = json!({"groups": "platform-team"}))]
    claims: Option<BTreeMap<String, Value>>,
    /// Whether the names in `claims` are never paths, as in a rule that an earlier release stored.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) literal: bool,
}

impl IdentityRule {
    pub(super) fn check(&self, position: usize) -> Result<()> {
        let invalid = |reason| Err(Error::invalid(format!("identities[{position}]"), reason));
        match (&self.subject, &self.claims) {
            (Some(_), None) => Ok(()),
            (None, Some(claims)) if claims.is_empty() => invalid("must have at least one claim"),
            (None, Some(claims)) if claims.values().all(claims::is_well_formed) => Ok(()),
            (None, Some(_)) => invalid(
                "may have only strings, numbers, booleans and objects of those as claims; for a \
                 claim that is a list, give the one item that it must contain",
            ),
            _ => invalid("must have either `subject` or `claims`"),
        }
    }

    /// Whether verified claims from `issuer` meet this rule.
    pub fn matches(&self, issuer: &Name, claims: &Map<String, Value>) -> bool {
        let has =
            |(name, wanted): (&String, &Value)| claims::has(claims, name, wanted, self.literal);
        self.issuer == *issuer
            && match (&self.subject, &self.claims) {
                (Some(subject), _) => claims.get("sub").and_then(Value::as_str) == Some(subject),
                (None, Some(wanted)) => !wanted.is_empty() && wanted.iter().all(has),
                (None, None) => false,
            }
    }
}

pub(super) async fn issuer_id(
    change: &mut Change,
    name: &Name,
    list: &str,
    position: usize,
) -> Result<IssuerId> {
    sqlx::query_scalar("SELECT id FROM issuers WHERE name = $1")
        .bind(name)
        .fetch_optional(change.db())
        .await?
        .ok_or_else(|| Error::invalid(format!("{list}[{position}].issuer"), "names no issuer"))
}
