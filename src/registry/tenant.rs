//! Tenants: the teams or companies whose things are kept apart.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::data_key::StoredKey;
use super::identity::{IdentityScope, issuer_id};
use super::{Change, Error, Filter, IfMatch, Patch, Record, Registry, Result, Version};
use crate::audit::{Action, Origin, Owner};
use crate::id::TenantId;
use crate::name::Name;

#[derive(Serialize, sqlx::FromRow, ToSchema)]
pub(crate) struct Tenant {
    #[serde(skip)]
    pub id: TenantId,
    pub name: Name,
    /// The JWT subjects that the tenant's admins may give to callers.
    #[sqlx(json)]
    pub identity_scopes: Vec<IdentityScope>,
    /// The most apps that it may have. Without it, any number.
    #[serde(skip_serializing_if = "Option::is_none")]
    max_apps: Option<i64>,
    /// The most callers that it may have. Without it, any number.
    #[serde(skip_serializing_if = "Option::is_none")]
    max_callers: Option<i64>,
    pub created_at: DateTime<Utc>,
    #[serde(skip)]
    #[sqlx(flatten)]
    pub(super) data_key: StoredKey,
    #[serde(skip)]
    version: i64,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"name": "wealth"}))]
pub(crate) struct NewTenant {
    name: Name,
    #[serde(default)]
    identity_scopes: Vec<IdentityScope>,
    /// The most apps that it may have. Without it, any number.
    #[schema(value_type = Option<u32>, maximum = 4_294_967_295u32, format = Int64)]
    max_apps: Option<u32>,
    /// The most callers that it may have. Without it, any number.
    #[schema(value_type = Option<u32>, maximum = 4_294_967_295u32, format = Int64)]
    max_callers: Option<u32>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"identity_scopes": []}))]
pub(crate) struct TenantPatch {
    #[serde(default)]
    #[schema(value_type = Option<Vec<IdentityScope>>)]
    identity_scopes: Patch<Vec<IdentityScope>>,
    /// Null removes the quota.
    #[serde(default)]
    #[schema(value_type = Option<u32>, maximum = 4_294_967_295u32, format = Int64)]
    max_apps: Patch<u32>,
    /// Null removes the quota.
    #[serde(default)]
    #[schema(value_type = Option<u32>, maximum = 4_294_967_295u32, format = Int64)]
    max_callers: Patch<u32>,
}

impl Record for Tenant {
    const KIND: &'static str = "tenant";
    const SELECT: &'static str = "
        SELECT t.*, k.tenant_id, k.key_id, k.sealed, k.retired, (
            SELECT coalesce(jsonb_agg(
                jsonb_build_object('issuer', i.name, 'subject_prefix', s.subject_prefix)
                ORDER BY i.name, s.subject_prefix), '[]')
            FROM identity_scopes s JOIN issuers i ON i.id = s.issuer_id WHERE s.tenant_id = t.id
        ) AS identity_scopes
        FROM tenants t JOIN data_keys k ON k.tenant_id = t.id";
    const TENANT_COLUMN: &'static str = "t.id";

    fn sort_key(&self) -> String {
        self.name.to_string()
    }

    fn version(&self) -> Version {
        Version::new(self.id.0, self.version)
    }

    fn events_owner(&self) -> Option<Owner> {
        Some(self.owner())
    }
}

impl Tenant {
    pub fn owner(&self) -> Owner {
        Owner {
            id: self.id,
            name: self.name.clone(),
        }
    }
}

impl Registry {
    pub async fn create_tenant(&self, new: NewTenant, origin: &Origin) -> Result<Tenant> {
        let id = TenantId::random();
        let data_key = self.keys.generate(id, None).await?;
        self.change(origin, async |change| {
            let same_name = Filter::named(&new.name);
            change.ensure_free::<Tenant>(same_name).await?;
            change.insert_data_key(&data_key).await?;
            sqlx::query(
                "INSERT INTO tenants (id, name, max_apps, max_callers) VALUES ($1, $2, $3, $4)",
            )
            .bind(id)
            .bind(&new.name)
            .bind(new.max_apps.map(i64::from))
            .bind(new.max_callers.map(i64::from))
            .execute(change.db())
            .await?;
            let tenant = set_scopes(change, id, &new.identity_scopes).await?;
            Ok(change.saved(Action::TenantCreated, None, tenant))
        })
        .await
    }

    pub async fn update_tenant(
        &self,
        id: TenantId,
        patch: TenantPatch,
        if_match: &IfMatch,
        origin: &Origin,
    ) -> Result<Tenant> {
        self.change(origin, async |change| {
            let before: Tenant = change.target(Filter::id(&id.0), if_match).await?;
            sqlx::query("UPDATE tenants SET max_apps = $2, max_callers = $3, version = version + 1 WHERE id = $1")
                .bind(id)
                .bind(patch.max_apps.map(i64::from).optional(before.max_apps))
                .bind(patch.max_callers.map(i64::from).optional(before.max_callers))
                .execute(change.db())
                .await?;
            let scopes = patch
                .identity_scopes
                .or_default(before.identity_scopes.clone());
            let after = set_scopes(change, id, &scopes).await?;
            Ok(change.saved(Action::TenantUpdated, Some(&before), after))
        })
        .await
    }

    /// Takes the tenant's callers, operators and keys with it.
    pub async fn delete_tenant(
        &self,
        id: TenantId,
        if_match: &IfMatch,
        origin: &Origin,
    ) -> Result<()> {
        self.change(origin, async |change| {
            let tenant: Tenant = change.target(Filter::id(&id.0), if_match).await?;
            let deleted = sqlx::query(
                "DELETE FROM tenants
                 WHERE id = $1 AND NOT EXISTS (SELECT FROM apps WHERE tenant_id = $1)",
            )
            .bind(id)
            .execute(change.db())
            .await?;
            if deleted.rows_affected() == 0 {
                return Err(Error::Conflict(
                    "the tenant still has apps; delete them first".into(),
                ));
            }
            Ok(((), change.event_about(Action::TenantDeleted, &tenant)))
        })
        .await
    }
}

async fn set_scopes(change: &mut Change, id: TenantId, scopes: &[IdentityScope]) -> Result<Tenant> {
    sqlx::query("DELETE FROM identity_scopes WHERE tenant_id = $1")
        .bind(id)
        .execute(change.db())
        .await?;
    for (position, scope) in scopes.iter().enumerate() {
        scope.check(position)?;
        let issuer = issuer_id(change, &scope.issuer, "identity_scopes", position).await?;
        sqlx::query("INSERT INTO identity_scopes VALUES ($1, $2, $3) ON CONFLICT DO NOTHING")
            .bind(id)
            .bind(issuer)
            .bind(&scope.subject_prefix)
            .execute(change.db())
            .await?;
    }
    change.find(Filter::id(&id.0)).await
}
