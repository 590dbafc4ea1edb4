//! Callers: the services that read tokens.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use sqlx::types::Json;
use utoipa::ToSchema;

use super::identity::{Assigner, Identity, issuer_id};
use super::quota::Quota;
use super::{
    Change, Error, Filter, Grant, IfMatch, Patch, Record, Registry, Result, Tenant, Version,
};
use crate::audit::{Action, Origin, Owner};
use crate::id::{CallerId, TenantId};
use crate::name::Name;

#[derive(Serialize, sqlx::FromRow, ToSchema)]
pub(crate) struct Caller {
    #[serde(skip)]
    pub id: CallerId,
    #[serde(skip)]
    pub tenant_id: TenantId,
    pub tenant: Name,
    pub name: Name,
    /// Sorted by app.
    #[sqlx(json)]
    pub grants: Vec<Grant>,
    #[sqlx(json)]
    pub identities: Vec<Identity>,
    pub created_at: DateTime<Utc>,
    #[serde(skip)]
    version: i64,
}

#[cfg(test)]
impl Caller {
    pub fn example() -> Self {
        Self {
            id: CallerId::random(),
            tenant_id: TenantId::random(),
            tenant: "acme".parse().unwrap(),
            name: "billing".parse().unwrap(),
            grants: Vec::new(),
            identities: Vec::new(),
            created_at: DateTime::UNIX_EPOCH,
            version: 1,
        }
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"name": "reporting", "grants": [{"app": "investors"}]}))]
pub(crate) struct NewCaller {
    name: Name,
    #[serde(default)]
    grants: Vec<Grant>,
    /// The JWT subjects that authenticate as this caller.
    #[serde(default)]
    identities: Vec<Identity>,
}

/// A list that is given replaces the whole list.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"grants": [{"app": "investors", "actions": ["token", "proxy"]}]}))]
pub(crate) struct CallerPatch {
    #[serde(default)]
    #[schema(value_type = Option<Vec<Grant>>)]
    grants: Patch<Vec<Grant>>,
    #[serde(default)]
    #[schema(value_type = Option<Vec<Identity>>)]
    identities: Patch<Vec<Identity>>,
}

impl Record for Caller {
    const KIND: &'static str = "caller";
    const SELECT: &'static str = "
        SELECT t.*, tenants.name AS tenant, (
            SELECT coalesce(jsonb_agg(g.terms || g.limits || jsonb_build_object('app', a.name) ORDER BY a.name), '[]')
            FROM grants g JOIN apps a ON a.id = g.app_id WHERE g.caller_id = t.id
        ) AS grants, (
            SELECT coalesce(jsonb_agg(
                jsonb_build_object('issuer', i.name, 'subject', c.subject)
                ORDER BY i.name, c.subject), '[]')
            FROM caller_identities c JOIN issuers i ON i.id = c.issuer_id WHERE c.caller_id = t.id
        ) AS identities
        FROM callers t JOIN tenants ON tenants.id = t.tenant_id";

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

impl Caller {
    pub fn owner(&self) -> Owner {
        Owner {
            id: self.tenant_id,
            name: self.tenant.clone(),
        }
    }

    pub fn grant(&self, app: &Name) -> Option<&Grant> {
        let position = self.grants.binary_search_by(|grant| grant.app.cmp(app));
        self.grants.get(position.ok()?)
    }
}

impl Registry {
    pub async fn create_caller(
        &self,
        tenant: TenantId,
        new: NewCaller,
        assigner: Assigner,
        origin: &Origin,
    ) -> Result<Caller> {
        let id = CallerId::random();
        self.change(origin, async |change| {
            let same_name = Filter::named(&new.name).within(&tenant);
            change.ensure_free::<Caller>(same_name).await?;
            Quota::Callers.ensure_room(change.db(), tenant).await?;
            sqlx::query("INSERT INTO callers (id, tenant_id, name) VALUES ($1, $2, $3)")
                .bind(id)
                .bind(tenant)
                .bind(&new.name)
                .execute(change.db())
                .await?;
            let empty = change.find(Filter::id(&id.0)).await?;
            let caller = fill(change, &empty, &new.grants, &new.identities, assigner).await?;
            Ok(change.saved(Action::CallerCreated, None, caller))
        })
        .await
    }

    pub async fn update_caller(
        &self,
        which: Filter<'_>,
        patch: CallerPatch,
        assigner: Assigner,
        if_match: &IfMatch,
        origin: &Origin,
    ) -> Result<Caller> {
        self.change(origin, async |change| {
            let before: Caller = change.target(which, if_match).await?;
            sqlx::query(
                "WITH grants AS (DELETE FROM grants WHERE caller_id = $1),
                      identities AS (DELETE FROM caller_identities WHERE caller_id = $1)
                 UPDATE callers SET version = version + 1 WHERE id = $1",
            )
            .bind(before.id)
            .execute(change.db())
            .await?;
            let grants = patch.grants.or_default(before.grants.clone());
            let identities = patch.identities.or_default(before.identities.clone());
            let after = fill(change, &before, &grants, &identities, assigner).await?;
            Ok(change.saved(Action::CallerUpdated, Some(&before), after))
        })
        .await
    }

    pub async fn delete_caller(
        &self,
        which: Filter<'_>,
        if_match: &IfMatch,
        origin: &Origin,
    ) -> Result<()> {
        self.change(origin, async |change| {
            let caller: Caller = change.target(which, if_match).await?;
            let delete = sqlx::query("DELETE FROM callers WHERE id = $1").bind(caller.id);
            delete.execute(change.db()).await?;
            Ok(((), change.event_about(Action::CallerDeleted, &caller)))
        })
        .await
    }
}

/// Writes the grants and identities of a caller that has none stored, and reads it back.
async fn fill(
    change: &mut Change,
    before: &Caller,
    grants: &[Grant],
    identities: &[Identity],
    assigner: Assigner,
) -> Result<Caller> {
    for (position, grant) in grants.iter().enumerate() {
        grant.check(position)?;
        let field = format!("grants[{position}].app");
        if grants[..position]
            .iter()
            .any(|earlier| earlier.app == grant.app)
        {
            return Err(Error::invalid(field, "is granted twice"));
        }
        let inserted = sqlx::query(
            "INSERT INTO grants (tenant_id, caller_id, app_id, terms, limits)
             SELECT tenant_id, $1, id, $2 - ARRAY['app', 'max_concurrent', 'max_per_second'],
                    jsonb_strip_nulls($5)
             FROM apps WHERE tenant_id = $3 AND name = $4",
        )
        .persistent(false)
        .bind(before.id)
        .bind(Json(grant))
        .bind(before.tenant_id)
        .bind(&grant.app)
        .bind(Json(grant.limits()))
        .execute(change.db())
        .await?;
        if inserted.rows_affected() == 0 {
            return Err(Error::invalid(field, "names no app of this tenant"));
        }
    }
    if assigner == Assigner::Tenant {
        check_scopes(change, before, identities).await?;
    }
    for (position, identity) in identities.iter().enumerate() {
        if !identities[..position].contains(identity) {
            claim(change, before.id, identity, position).await?;
        }
    }
    change.find(Filter::id(&before.id.0)).await
}

/// Runs before any look-up of issuers or subjects, whose errors would tell of other tenants.
async fn check_scopes(change: &mut Change, before: &Caller, identities: &[Identity]) -> Result<()> {
    let tenant: Tenant = change.find(Filter::id(&before.tenant_id.0)).await?;
    // What a platform admin gave earlier may stay.
    let allowed = |identity| {
        before.identities.contains(identity)
            || tenant
                .identity_scopes
                .iter()
                .any(|scope| scope.covers(identity))
    };
    match identities.iter().position(|identity| !allowed(identity)) {
        Some(position) => Err(Error::Forbidden(format!(
            "`identities[{position}]` is outside the tenant's `identity_scopes`; ask a platform \
             admin to widen them"
        ))),
        None => Ok(()),
    }
}

async fn claim(
    change: &mut Change,
    caller: CallerId,
    identity: &Identity,
    position: usize,
) -> Result<()> {
    let issuer = issuer_id(change, &identity.issuer, "identities", position).await?;
    let inserted =
        sqlx::query("INSERT INTO caller_identities VALUES ($1, $2, $3) ON CONFLICT DO NOTHING")
            .bind(caller)
            .bind(issuer)
            .bind(&identity.subject)
            .execute(change.db())
            .await?;
    match inserted.rows_affected() {
        0 => Err(Error::Conflict(format!(
            "`identities[{position}]` belongs to another caller"
        ))),
        _ => Ok(()),
    }
}
