//! What an operator may see and change.

use std::sync::Arc;

use chrono::{DateTime, Utc};

use crate::audit::{Actor, ActorClaims, Owner};
use crate::id::TenantId;
use crate::registry::{Operator, Role};

/// The rights of one key, or of all the operators that one JWT matches.
#[derive(Clone)]
pub(crate) struct Rights {
    pub actor: Actor,
    /// Who the person is, if a JWT says.
    pub claims: Option<Arc<ActorClaims>>,
    /// The tenant in whose audit trail this operator's refusals belong.
    pub home: Option<Owner>,
    /// By name. The admin key is none of them.
    pub operators: Vec<Arc<Operator>>,
    roles: Vec<(Option<TenantId>, Role)>,
    /// When the key or JWT runs out.
    pub expires_at: Option<DateTime<Utc>>,
}

impl Rights {
    pub(super) fn of_admin_key() -> Self {
        Self {
            actor: Actor::AdminKey,
            claims: None,
            home: None,
            operators: Vec::new(),
            roles: vec![(None, Role::Admin)],
            expires_at: None,
        }
    }

    /// `None` when there is no operator.
    pub(super) fn of(mut operators: Vec<Arc<Operator>>) -> Option<Self> {
        operators.sort_by(|a, b| a.name.cmp(&b.name));
        let first = operators.first()?;
        Some(Self {
            actor: Actor::Operator(first.name.clone()),
            claims: None,
            home: first.owner().filter(|_| {
                operators
                    .iter()
                    .all(|other| other.tenant_id == first.tenant_id)
            }),
            roles: operators
                .iter()
                .map(|operator| (operator.tenant_id, operator.role))
                .collect(),
            operators,
            expires_at: None,
        })
    }

    pub(super) fn until(self, expires_at: Option<DateTime<Utc>>) -> Self {
        Self { expires_at, ..self }
    }

    /// The strongest role over a tenant, or with `None` over the platform itself.
    pub fn role_over(&self, tenant: Option<TenantId>) -> Option<Role> {
        let reaching = self
            .roles
            .iter()
            .filter(|(scope, _)| scope.is_none() || *scope == tenant);
        reaching.map(|&(_, role)| role).max()
    }

    /// The tenants that may be seen; `None` is all of them, and the platform's own things.
    pub fn scope(&self) -> Option<Vec<TenantId>> {
        self.roles.iter().map(|&(tenant, _)| tenant).collect()
    }
}
