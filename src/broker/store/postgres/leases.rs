//! Leases in Postgres. A lease is a row and not a lock, so a replica that freezes loses it.

use async_trait::async_trait;

use super::Postgres;
use crate::broker::policy::Fence;
use crate::broker::store::{Claim, ClaimAnswer, LeaseStore, Subject};

// Each takes the row's id, the owner, the fence, the term in seconds, and what the subject must
// still be part of. It answers whether the subject is, whether the lease is granted, and the fence
// to beat if that is all that stands in the way. Only the holder may repeat a fence.
const CLAIM_APP: &str = "
    WITH subject AS (SELECT id FROM apps WHERE id = $1 AND generation = $5),
    claim AS (
        INSERT INTO app_health AS t (app_id, lease_owner, lease_fence, lease_until)
        SELECT id, $2, $3, now() + make_interval(secs => $4) FROM subject
        ON CONFLICT (app_id) DO UPDATE
        SET lease_owner = $2, lease_fence = $3, lease_until = excluded.lease_until
        WHERE lease_is_free(t.lease_owner, t.lease_until, $2, $4)
            AND greatest(t.lease_fence, t.token_fence, t.setback_fence)
                < $3 + (t.lease_owner IS NOT DISTINCT FROM $2)::integer
        RETURNING true)
    SELECT EXISTS (SELECT FROM subject), EXISTS (SELECT FROM claim), (
        SELECT greatest(lease_fence, token_fence, setback_fence) FROM app_health
        WHERE app_id = $1 AND lease_is_free(lease_owner, lease_until, $2, $4))";
const CLAIM_PASSWORD: &str = "
    WITH subject AS (SELECT id FROM tenants WHERE id = $5),
    claim AS (
        INSERT INTO passwords AS t (id, tenant_id, lease_owner, lease_fence, lease_until)
        SELECT $1, id, $2, $3, now() + make_interval(secs => $4) FROM subject
        ON CONFLICT (id) DO UPDATE
        SET lease_owner = $2, lease_fence = $3, lease_until = excluded.lease_until
        WHERE lease_is_free(t.lease_owner, t.lease_until, $2, $4)
            AND t.lease_fence < $3 + (t.lease_owner IS NOT DISTINCT FROM $2)::integer
        RETURNING true)
    SELECT EXISTS (SELECT FROM subject), EXISTS (SELECT FROM claim), (
        SELECT lease_fence FROM passwords
        WHERE id = $1 AND lease_is_free(lease_owner, lease_until, $2, $4))";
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
            (.., Some(highest)) if highest >= claim.fence => ClaimAnswer::Superseded(highest),
            _ => ClaimAnswer::Busy,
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
