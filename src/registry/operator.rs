//! Operators: the people and tools that administer or watch a tenant, or the whole platform.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use sqlx::types::Json;
use utoipa::ToSchema;

use super::identity::issuer_id;
use super::{
    Change, Error, Filter, IdentityRule, IfMatch, Patch, Record, Registry, Result, Tenant, Version,
};
use crate::audit::{Action, Origin, Owner};
use crate::id::{OperatorId, TenantId};
use crate::name::Name;

/// An admin may do all that a viewer may.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, sqlx::Type, ToSchema,
)]
#[serde(rename_all = "snake_case")]
#[sqlx(type_name = "operator_role", rename_all = "snake_case")]
pub(crate) enum Role {
    Viewer,
    Admin,
}

#[derive(Serialize, sqlx::FromRow, ToSchema)]
pub(crate) struct Operator {
    #[serde(skip)]
    pub id: OperatorId,
    #[serde(skip)]
    pub tenant_id: Option<TenantId>,
    pub name: Name,
    pub role: Role,
    /// Null for an operator of the whole platform.
    pub tenant: Option<Name>,
    #[sqlx(json)]
    pub identities: Vec<IdentityRule>,
    pub created_at: DateTime<Utc>,
    #[serde(skip)]
    version: i64,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"name": "demo-admin", "role": "admin", "tenant": "demo"}))]
pub(crate) struct NewOperator {
    name: Name,
    role: Role,
    /// Leave it out for an operator of the whole platform. It cannot be changed later.
    tenant: Option<Name>,
    #[serde(default)]
    identities: Vec<IdentityRule>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"role": "viewer"}))]
pub(crate) struct OperatorPatch {
    #[serde(default)]
    #[schema(value_type = Role)]
    role: Patch<Role>,
    #[serde(default)]
    #[schema(value_type = Option<Vec<IdentityRule>>)]
    identities: Patch<Vec<IdentityRule>>,
}

impl Record for Operator {
    const KIND: &'static str = "operator";
    // A rule from before paths is `literal` if a name has a dot that would now separate.
    const SELECT: &'static str = "
        SELECT t.*, tenants.name AS tenant, (
            SELECT coalesce(jsonb_agg(o.rule || jsonb_build_object(
                'issuer', i.name,
                'literal', coalesce(o.literal, EXISTS (
                    SELECT FROM jsonb_object_keys(nullif(o.rule -> 'claims', 'null')) AS claim
                    WHERE regexp_replace(claim, '^[^.:]*://[^/]*', '') LIKE '%.%'))
            ) ORDER BY o.position), '[]')
            FROM operator_identities o JOIN issuers i ON i.id = o.issuer_id WHERE o.operator_id = t.id
        ) AS identities
        FROM operators t LEFT JOIN tenants ON tenants.id = t.tenant_id";

    fn sort_key(&self) -> String {
        self.name.to_string()
    }

    fn version(&self) -> Version {
        Version::new(self.id.0, self.version)
    }

    fn events_owner(&self) -> Option<Owner> {
        self.owner()
    }
}

impl Operator {
    pub fn owner(&self) -> Option<Owner> {
        let (id, name) = self.tenant_id.zip(self.tenant.clone())?;
        Some(Owner { id, name })
    }
}

impl Registry {
    pub async fn create_operator(&self, new: NewOperator, origin: &Origin) -> Result<Operator> {
        let id = OperatorId::random();
        self.change(origin, async |change| {
            let same_name = Filter::named(&new.name);
            change.ensure_free::<Operator>(same_name).await?;
            let tenant = match &new.tenant {
                Some(name) => match change.find::<Tenant>(Filter::named(name)).await {
                    Err(Error::NotFound(_)) => {
                        return Err(Error::invalid("tenant", "names no tenant"));
                    }
                    found => Some(found?.id),
                },
                None => None,
            };
            sqlx::query(
                "INSERT INTO operators (id, tenant_id, name, role) VALUES ($1, $2, $3, $4)",
            )
            .bind(id)
            .bind(tenant)
            .bind(&new.name)
            .bind(new.role)
            .execute(change.db())
            .await?;
            let operator = add_identities(change, id, &new.identities).await?;
            Ok(change.saved(Action::OperatorCreated, None, operator))
        })
        .await
    }

    pub async fn update_operator(
        &self,
        id: OperatorId,
        patch: OperatorPatch,
        if_match: &IfMatch,
        origin: &Origin,
    ) -> Result<Operator> {
        self.change(origin, async |change| {
            let before: Operator = change.target(Filter::id(&id.0), if_match).await?;
            sqlx::query(
                "WITH identities AS (DELETE FROM operator_identities WHERE operator_id = $1)
                 UPDATE operators SET role = $2, version = version + 1 WHERE id = $1",
            )
            .bind(id)
            .bind(patch.role.required("role", before.role)?)
            .execute(change.db())
            .await?;
            let identities = patch.identities.or_default(before.identities.clone());
            let after = add_identities(change, id, &identities).await?;
            Ok(change.saved(Action::OperatorUpdated, Some(&before), after))
        })
        .await
    }

    pub async fn delete_operator(
        &self,
        id: OperatorId,
        if_match: &IfMatch,
        origin: &Origin,
    ) -> Result<()> {
        self.change(origin, async |change| {
            let operator: Operator = change.target(Filter::id(&id.0), if_match).await?;
            let delete = sqlx::query("DELETE FROM operators WHERE id = $1").bind(id);
            delete.execute(change.db()).await?;
            Ok(((), change.event_about(Action::OperatorDeleted, &operator)))
        })
        .await
    }
}

async fn add_identities(
    change: &mut Change,
    id: OperatorId,
    rules: &[IdentityRule],
) -> Result<Operator> {
    for (position, rule) in rules.iter().enumerate() {
        rule.check(position)?;
        let issuer = issuer_id(change, &rule.issuer, "identities", position).await?;
        sqlx::query(
            "INSERT INTO operator_identities VALUES ($1, $2, $3, $4 - 'issuer' - 'literal', $5)",
        )
        .bind(id)
        .bind(position as i64)
        .bind(issuer)
        .bind(Json(rule))
        .bind(rule.literal)
        .execute(change.db())
        .await?;
    }
    change.find(Filter::id(&id.0)).await
}
