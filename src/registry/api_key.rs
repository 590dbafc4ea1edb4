//! The stored side of API keys: a hash, a holder, and when each expires and was last used.

use chrono::{DateTime, Datelike, Utc};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::change::with_difference;
use super::{
    Caller, Change, Error, Filter, Holder, IfMatch, Operator, Patch, Record, Registry, Result,
    Version,
};
use crate::audit::{Action, Event, Origin, Owner};
use crate::id::{CallerId, KeyId, OperatorId};
use crate::name::Name;

const MAX_KEYS_PER_HOLDER: i64 = 20;

/// The SHA-256 of a key.
pub(crate) type KeyHash = [u8; 32];

/// A holder, with what an audit event says about it.
pub(crate) struct KeyOwner {
    pub holder: Holder,
    kind: &'static str,
    name: Name,
    tenant: Option<Owner>,
}

#[derive(Serialize, sqlx::FromRow, ToSchema)]
pub(crate) struct ApiKey {
    pub id: KeyId,
    pub created_at: DateTime<Utc>,
    pub expires_at: Option<DateTime<Utc>>,
    /// Up to a minute behind.
    pub last_used_at: Option<DateTime<Utc>>,
    #[serde(skip)]
    pub(super) hash: KeyHash,
    #[serde(skip)]
    caller_id: Option<CallerId>,
    #[serde(skip)]
    operator_id: Option<OperatorId>,
    #[serde(skip)]
    version: i64,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = KeyTerms, example = json!({}))]
pub(crate) struct KeyPatch {
    /// When the key stops working; null is never.
    #[serde(default)]
    #[schema(value_type = Option<DateTime<Utc>>)]
    expires_at: Patch<DateTime<Utc>>,
}

impl Record for ApiKey {
    const KIND: &'static str = "key";
    const SELECT: &'static str = "SELECT t.* FROM api_keys t";
    const SORT_KEY: &'static str = "t.id::text COLLATE \"C\"";

    fn sort_key(&self) -> String {
        self.id.to_string()
    }

    fn version(&self) -> Version {
        Version::new(self.id.0, self.version)
    }
}

impl ApiKey {
    pub(super) fn holder(&self) -> Option<Holder> {
        self.caller_id
            .map(Holder::Caller)
            .or(self.operator_id.map(Holder::Operator))
    }
}

impl From<Caller> for KeyOwner {
    fn from(caller: Caller) -> Self {
        Self {
            holder: Holder::Caller(caller.id),
            kind: Caller::KIND,
            tenant: Some(caller.owner()),
            name: caller.name,
        }
    }
}

impl From<&Operator> for KeyOwner {
    fn from(operator: &Operator) -> Self {
        Self {
            holder: Holder::Operator(operator.id),
            kind: Operator::KIND,
            tenant: operator.owner(),
            name: operator.name.clone(),
        }
    }
}

impl KeyOwner {
    pub fn key<'a>(&self, id: &'a KeyId) -> Filter<'a> {
        Filter {
            holder: Some(self.holder),
            ..Filter::id(&id.0)
        }
    }

    fn event(&self, change: &Change, action: Action, key: KeyId) -> Event {
        let event = change.event(action).within(self.tenant.clone());
        event.about(self.kind, &self.name).with("key_id", key)
    }
}

impl Registry {
    pub async fn create_key(
        &self,
        owner: &KeyOwner,
        hash: KeyHash,
        terms: KeyPatch,
        origin: &Origin,
    ) -> Result<ApiKey> {
        let id = KeyId::random();
        let expires_at = self.expiry(terms, None)?;
        let (caller, operator) = match owner.holder {
            Holder::Caller(id) => (Some(id), None),
            Holder::Operator(id) => (None, Some(id)),
        };
        self.change(origin, async |change| {
            let key: ApiKey = sqlx::query_as(
                "INSERT INTO api_keys (id, caller_id, operator_id, hash, expires_at)
                 SELECT $1, $2, $3, $4, $5
                 WHERE (SELECT count(*) FROM api_keys WHERE caller_id = $2 OR operator_id = $3) < $6
                 RETURNING *",
            )
            .persistent(false)
            .bind(id)
            .bind(caller)
            .bind(operator)
            .bind(hash)
            .bind(expires_at)
            .bind(MAX_KEYS_PER_HOLDER)
            .fetch_optional(change.db())
            .await?
            .ok_or_else(|| {
                Error::Conflict(format!(
                    "a holder has at most {MAX_KEYS_PER_HOLDER} keys; delete one first"
                ))
            })?;
            let event = owner
                .event(change, Action::KeyCreated, id)
                .with("expires_at", expires_at);
            Ok((key, event))
        })
        .await
    }

    pub async fn update_key(
        &self,
        owner: &KeyOwner,
        id: KeyId,
        patch: KeyPatch,
        if_match: &IfMatch,
        origin: &Origin,
    ) -> Result<ApiKey> {
        self.change(origin, async |change| {
            let before: ApiKey = change.target(owner.key(&id), if_match).await?;
            let after = sqlx::query_as(
                "UPDATE api_keys SET expires_at = $2, version = version + 1 WHERE id = $1 RETURNING *",
            )
            .bind(id)
            .bind(self.expiry(patch, before.expires_at)?)
            .fetch_one(change.db())
            .await?;
            let event = with_difference(owner.event(change, Action::KeyUpdated, id), Some(&before), &after);
            Ok((after, event))
        })
        .await
    }

    pub async fn delete_key(
        &self,
        owner: &KeyOwner,
        id: KeyId,
        if_match: &IfMatch,
        origin: &Origin,
    ) -> Result<()> {
        self.change(origin, async |change| {
            change.target::<ApiKey>(owner.key(&id), if_match).await?;
            let delete = sqlx::query("DELETE FROM api_keys WHERE id = $1").bind(id);
            delete.execute(change.db()).await?;
            Ok(((), owner.event(change, Action::KeyDeleted, id)))
        })
        .await
    }

    /// Skips rows that a change holds, with which it could otherwise deadlock.
    pub async fn note_key_uses(&self, uses: &[(KeyId, DateTime<Utc>)]) -> sqlx::Result<()> {
        let (ids, times): (Vec<_>, Vec<_>) = uses.iter().copied().unzip();
        let update = sqlx::query(
            "UPDATE api_keys k SET last_used_at = greatest(k.last_used_at, used.at)
             FROM unnest($1, $2) AS used (id, at)
             WHERE k.id = used.id
               AND k.id IN (SELECT id FROM api_keys WHERE id = ANY($1) FOR NO KEY UPDATE SKIP LOCKED)",
        );
        update
            .persistent(false)
            .bind(ids)
            .bind(times)
            .execute(&self.pool)
            .await?;
        Ok(())
    }

    fn expiry(
        &self,
        patch: KeyPatch,
        current: Option<DateTime<Utc>>,
    ) -> Result<Option<DateTime<Utc>>> {
        match patch.expires_at {
            Patch::Set(at) if at <= self.clock.utc() || at.year() > 9999 => Err(Error::invalid(
                "expires_at",
                "must be in the future, and before the year 10000",
            )),
            expires_at => Ok(expires_at.optional(current)),
        }
    }
}
