//! Certificates and API keys that are about to expire. Postgres's clock decides, so that every
//! replica lists the same ones.

use chrono::{DateTime, Utc};

use super::Registry;
use crate::id::{KeyId, TenantId};
use crate::name::Name;

/// A replaced key is often left to run out, so an expired one is news for a week only. An expired
/// certificate stops its app, and is listed until it is replaced or the app is disabled.
const SELECT: &str = "
    SELECT e.*, t.name AS tenant, e.expires_at <= now() AS expired, count(*) OVER () AS total
    FROM (
        SELECT 'certificate' AS what, tenant_id, name, NULL::uuid AS key_id,
               (certificate ->> 'expires_at')::timestamptz AS expires_at
        FROM apps WHERE certificate IS NOT NULL AND (settings -> 'enabled')::boolean
        UNION ALL
        SELECT CASE WHEN c.id IS NULL THEN 'operator_key' ELSE 'caller_key' END,
               coalesce(c.tenant_id, o.tenant_id), coalesce(c.name, o.name), k.id, k.expires_at
        FROM api_keys k
            LEFT JOIN callers c ON c.id = k.caller_id
            LEFT JOIN operators o ON o.id = k.operator_id
        WHERE k.expires_at > now() - interval '7 days'
    ) AS e LEFT JOIN tenants t ON t.id = e.tenant_id
    WHERE e.expires_at < now() + interval '30 days' AND ($1::uuid[] IS NULL OR e.tenant_id = ANY($1))
    ORDER BY e.expires_at, t.name, e.name, e.key_id
    LIMIT $2";

#[derive(Clone, Copy, sqlx::Type)]
#[sqlx(type_name = "text", rename_all = "snake_case")]
pub(crate) enum Expiring {
    Certificate,
    CallerKey,
    OperatorKey,
}

#[derive(sqlx::FromRow)]
pub(crate) struct Expiry {
    pub what: Expiring,
    /// `None` for the key of a platform operator.
    pub tenant: Option<Name>,
    name: Name,
    pub key_id: Option<KeyId>,
    pub expires_at: DateTime<Utc>,
    pub expired: bool,
    /// How many there are in all, whatever the limit.
    pub total: i64,
}

impl Expiry {
    /// Whose it is, as the audit trail names them.
    pub fn target(&self) -> String {
        let kind = match self.what {
            Expiring::Certificate => "app",
            Expiring::CallerKey => "caller",
            Expiring::OperatorKey => "operator",
        };
        format!("{kind}/{}", self.name)
    }
}

impl Registry {
    /// What expires within 30 days, soonest first.
    pub async fn expiries(
        &self,
        tenants: Option<&[TenantId]>,
        limit: Option<u32>,
    ) -> sqlx::Result<Vec<Expiry>> {
        let query = sqlx::query_as(SELECT)
            .bind(tenants)
            .bind(limit.map(i64::from));
        query.fetch_all(&self.pool).await
    }
}
