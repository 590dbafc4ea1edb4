//! The count of each account's trials.

use std::time::Duration;

use async_trait::async_trait;

use super::Postgres;
use crate::broker::store::{Admission, Result, TrialAccount, TrialLimit, TrialLog};
use crate::database::bounded;
use crate::id::TrialId;

#[derive(sqlx::FromRow)]
struct Tally {
    admitted: bool,
    refused: i64,
    /// Seconds until the oldest trial no longer counts.
    relief_in: Option<f64>,
}

#[async_trait]
impl TrialLog for Postgres {
    async fn admit(
        &self,
        id: TrialId,
        account: &TrialAccount,
        limit: TrialLimit,
    ) -> Result<Admission> {
        let tally = bounded(self.tally(id, account, limit)).await?;
        Ok(if tally.admitted {
            Admission::Admitted
        } else if tally.refused < limit.refusals.into() {
            Admission::Queued
        } else {
            let wait = Duration::try_from_secs_f64(tally.relief_in.unwrap_or_default());
            Admission::Exhausted(wait.unwrap_or_default())
        })
    }

    async fn conclude(&self, id: TrialId, refused: bool) -> Result<()> {
        let sql = match refused {
            true => "UPDATE trials SET refused = true WHERE id = $1",
            false => "DELETE FROM trials WHERE id = $1",
        };
        let conclude = sqlx::query(sql).bind(id).execute(&self.pool);
        self.while_connected(conclude).await.map(drop)
    }
}

impl Postgres {
    async fn tally(&self, id: TrialId, account: &TrialAccount, limit: TrialLimit) -> Result<Tally> {
        let mut db = self.pool.begin().await?;
        sqlx::query("SELECT pg_advisory_xact_lock(0, hashtext(encode($1, 'hex')))")
            .bind(&account.name)
            .execute(&mut *db)
            .await?;
        let tally = sqlx::query_as(
            "WITH recent AS (
                 SELECT * FROM trials
                 WHERE account = ANY (array_append($8, $2)) AND coalesce(origin, $7) = $7
                     AND at > now() - make_interval(secs => $3)),
             admitted AS (
                 INSERT INTO trials (id, tenant_id, account, origin, at) SELECT $1, $6, $2, $7, now()
                 WHERE (SELECT count(*) FROM recent) < $4 RETURNING id)
             SELECT EXISTS (SELECT FROM admitted) AS admitted,
                    count(*) FILTER (WHERE refused OR at < now() - make_interval(secs => $5)) AS refused,
                    $3 - extract(epoch FROM now() - min(at))::float8 AS relief_in
             FROM recent",
        )
        .bind(id)
        .bind(&account.name)
        .bind(limit.window.as_secs_f64())
        .bind(i64::from(limit.refusals))
        .bind(limit.abandoned_after.as_secs_f64())
        .bind(account.tenant)
        .bind(&account.origin)
        .bind(&account.former_names)
        .fetch_one(&mut *db)
        .await?;
        db.commit().await?;
        Ok(tally)
    }
}
