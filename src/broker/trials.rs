//! Keeps admins from locking a service account with trials of wrong passwords.
//!
//! A trial is counted before it is sent and forgiven when it is not refused, so concurrent trials
//! on any number of replicas cannot slip past the limit together.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::{AdminError, Broker};
use crate::crypto::Key;
use crate::database::bounded;
use crate::id::TrialId;
use crate::sei::Credentials;

const MAX_REFUSALS: i64 = 3;
pub(super) const WINDOW: Duration = Duration::from_secs(15 * 60);
/// The wait between looks doubles, so that a long queue does not take up the connection pool.
const FIRST_POLL: Duration = Duration::from_millis(25);
const LONGEST_POLL: Duration = Duration::from_secs(1);
const LONGEST_QUEUE: Duration = Duration::from_secs(60);

#[derive(sqlx::FromRow)]
struct Tally {
    admitted: bool,
    refused: i64,
    /// Seconds until the oldest trial no longer counts.
    relief_in: Option<f64>,
}

impl Broker {
    /// Waits while trials that are still under way could use up the limit.
    pub(super) async fn admit_trial(
        &self,
        key: &Key,
        credentials: &Credentials,
    ) -> Result<TrialId, AdminError> {
        let name = credentials
            .account
            .as_ref()
            .map_or(&credentials.app_key, |account| &account.username);
        let account = key.keyed_hash("account", name.expose().to_lowercase().as_bytes());
        let (id, deadline) = (TrialId::random(), Instant::now() + LONGEST_QUEUE);
        let mut poll = FIRST_POLL;
        loop {
            let tally = bounded(self.tally(id, &account)).await?;
            if tally.admitted {
                return Ok(id);
            }
            if tally.refused >= MAX_REFUSALS {
                let wait = Duration::try_from_secs_f64(tally.relief_in.unwrap_or_default());
                return Err(AdminError::TooManyRefusals(wait.unwrap_or_default()));
            }
            if Instant::now() > deadline {
                return Err(AdminError::TooManyActions(self.upstream_timeout));
            }
            sleep(poll.mul_f64(rand::random_range(0.5..1.0))).await;
            poll = LONGEST_POLL.min(poll * 2);
        }
    }

    /// If Postgres does not take this, the trial stays counted, which errs on the safe side.
    pub(super) async fn conclude_trial(&self, id: TrialId, refused: bool) {
        let sql = match refused {
            true => "UPDATE trials SET refused = true WHERE id = $1",
            false => "DELETE FROM trials WHERE id = $1",
        };
        if let Err(error) = bounded(sqlx::query(sql).bind(id).execute(&self.pool)).await {
            tracing::warn!(%error, "cannot record the end of a trial");
        }
    }

    async fn tally(&self, id: TrialId, account: &[u8]) -> sqlx::Result<Tally> {
        let begin = "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '5s'";
        let mut db = self.pool.begin_with(begin).await?;
        sqlx::query("SELECT pg_advisory_xact_lock(0, hashtext(encode($1, 'hex')))")
            .bind(account)
            .execute(&mut *db)
            .await?;
        // A trial with no end after a long time was cut short, and may have been refused.
        let tally = sqlx::query_as(
            "WITH recent AS (
                 SELECT * FROM trials WHERE account = $2 AND at > now() - make_interval(secs => $3)),
             admitted AS (
                 INSERT INTO trials (id, account, at) SELECT $1, $2, now()
                 WHERE (SELECT count(*) FROM recent) < $4 RETURNING id)
             SELECT EXISTS (SELECT FROM admitted) AS admitted,
                    count(*) FILTER (WHERE refused OR at < now() - make_interval(secs => $5)) AS refused,
                    $3 - extract(epoch FROM now() - min(at))::float8 AS relief_in
             FROM recent",
        )
        .bind(id)
        .bind(account)
        .bind(WINDOW.as_secs_f64())
        .bind(MAX_REFUSALS)
        .bind((LONGEST_QUEUE + self.upstream_timeout).as_secs_f64())
        .fetch_one(&mut *db)
        .await?;
        db.commit().await?;
        Ok(tally)
    }
}
