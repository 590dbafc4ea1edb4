//! How many apps and callers a tenant may have. Lowering a quota removes nothing.

use sqlx::PgExecutor;

use super::{Error, Result};
use crate::id::TenantId;

#[derive(Clone, Copy)]
pub(super) enum Quota {
    Apps,
    Callers,
}

impl Quota {
    /// Certain only within a change, where nobody else can add one meanwhile.
    pub async fn ensure_room(self, db: impl PgExecutor<'_>, tenant: TenantId) -> Result<()> {
        let (things, sql) = match self {
            Self::Apps => (
                "apps",
                "SELECT max_apps FROM tenants WHERE id = $1 AND CASE WHEN max_apps IS NOT NULL
                 THEN max_apps <= (SELECT count(*) FROM apps WHERE tenant_id = $1) END",
            ),
            Self::Callers => (
                "callers",
                "SELECT max_callers FROM tenants WHERE id = $1 AND CASE WHEN max_callers IS NOT NULL
                 THEN max_callers <= (SELECT count(*) FROM callers WHERE tenant_id = $1) END",
            ),
        };
        let reached = sqlx::query_scalar::<_, i64>(sql).bind(tenant);
        match reached.fetch_optional(db).await? {
            None => Ok(()),
            Some(quota) => Err(Error::Conflict(format!(
                "the tenant has reached its quota of {things}, {quota}; delete one, or ask a \
                 platform admin to raise `max_{things}`"
            ))),
        }
    }
}
