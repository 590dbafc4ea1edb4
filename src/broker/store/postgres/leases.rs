//! Leases in Postgres. Each claim is one statement, so a replica that freezes holds no lock.

use async_trait::async_trait;

use super::Postgres;
use crate::broker::policy::Fence;
use crate::broker::store::{Claim, ClaimAnswer, LeaseStore, Subject};

/// Claims row `$1` of a table for owner `$2`, with fence `$3`, for `$4` seconds, if `$exists`.
/// A lease that ends far beyond the term is from before a change of Postgres's clock.
macro_rules! claim {
    (table $table:literal, key $key:literal, columns $columns:literal, highest $highest:literal, exists $exists:literal) => {
        concat!(
            "WITH subject AS (",
            $exists,
            "),
             claim AS (
                 INSERT INTO ",
            $table,
            " AS t (",
            $columns,
            ", lease_owner, lease_fence, lease_until)
                 SELECT *, $2, $3, now() + make_interval(secs => $4) FROM subject
                 ON CONFLICT (",
            $key,
            ") DO UPDATE
                 SET lease_owner = $2, lease_fence = $3, lease_until = excluded.lease_until
                 WHERE ",
            claim!(free),
            "
                     AND (",
            $highest,
            " < $3 OR ",
            $highest,
            " = $3 AND t.lease_owner = $2)
                 RETURNING true)
             SELECT EXISTS (SELECT FROM subject), EXISTS (SELECT FROM claim), (
                 SELECT ",
            $highest,
            " FROM ",
            $table,
            " t
                 WHERE ",
            $key,
            " = $1 AND ",
            claim!(free),
            " AND ",
            $highest,
            " >= $3)"
        )
    };
    (free) => {
        "(t.lease_until IS NULL OR t.lease_owner = $2
             OR t.lease_until NOT BETWEEN now() AND now() + make_interval(secs => $4 + 10))"
    };
}

const CLAIM_APP: &str = claim!(
    table "app_health",
    key "app_id",
    columns "app_id",
    highest "greatest(t.lease_fence, t.token_fence, t.setback_fence)",
    exists "SELECT id FROM apps WHERE id = $1 AND generation = $5"
);
const CLAIM_PASSWORD: &str = claim!(
    table "passwords",
    key "id",
    columns "id, tenant_id",
    highest "t.lease_fence",
    exists "SELECT $1 AS password, id FROM tenants WHERE id = $5"
);
const RELEASE_PASSWORD: &str = "
    UPDATE passwords SET lease_until = NULL, lease_owner = NULL WHERE id = $1 AND lease_owner = $2";
const RELEASE_APP: &str = "
    UPDATE app_health SET lease_until = NULL, lease_owner = NULL
    WHERE app_id = $1 AND lease_owner = $2";

#[async_trait]
impl LeaseStore for Postgres {
    async fn claim(&self, claim: &Claim<'_>) -> Option<ClaimAnswer> {
        let (sql, id, within) = match claim.subject {
            Subject::App(app) => (CLAIM_APP, app.id.0, app.generation.0),
            Subject::Password(login) => (CLAIM_PASSWORD, login.password.0, login.tenant.0),
        };
        let query = sqlx::query_as::<_, (bool, bool, Option<Fence>)>(sql)
            .bind(id)
            .bind(claim.owner)
            .bind(claim.fence)
            .bind(claim.term.as_secs_f64())
            .bind(within)
            .fetch_one(&self.pool);
        Some(match self.while_connected(query).await.ok()? {
            (false, ..) => ClaimAnswer::Outdated,
            (_, true, _) => ClaimAnswer::Granted,
            (.., Some(highest)) => ClaimAnswer::Superseded(highest),
            (.., None) => ClaimAnswer::Busy,
        })
    }

    async fn release(&self, claim: &Claim<'_>) {
        let (sql, id) = match claim.subject {
            Subject::App(app) => (RELEASE_APP, app.id.0),
            Subject::Password(login) => (RELEASE_PASSWORD, login.password.0),
        };
        let query = sqlx::query(sql).bind(id).bind(claim.owner);
        // A release that fails only makes the next holder wait for the term's end.
        let _ = self.while_connected(query.execute(&self.pool)).await;
    }
}
