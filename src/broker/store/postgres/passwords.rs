//! The lasting copy of each password's history.

use async_trait::async_trait;
use foldhash::HashSet;

use super::Postgres;
use crate::broker::policy::PasswordHistory;
use crate::broker::store::{Catalog, PasswordStore, Result, StoredHistory};
use crate::id::{PasswordId, TenantId};
use crate::registry::Login;

#[async_trait]
impl PasswordStore for Postgres {
    async fn history(&self, login: Login) -> Option<StoredHistory> {
        let key = self.data_key(login.tenant).ok()?;
        let query = sqlx::query_scalar("SELECT history FROM passwords WHERE id = $1");
        let row = query.bind(login.password).fetch_optional(&self.pool);
        let sealed: Option<Option<_>> = self.while_connected(row).await.ok()?;
        Some(StoredHistory::open(sealed.flatten(), login, &key))
    }

    async fn replace(
        &self,
        login: Login,
        old: &StoredHistory,
        new: &PasswordHistory,
    ) -> Option<bool> {
        let key = self.data_key(login.tenant).ok()?;
        let swap = sqlx::query(
            "INSERT INTO passwords AS p (id, tenant_id, history, troubled) VALUES ($1, $2, $4, $5)
             ON CONFLICT (id) DO UPDATE SET history = $4, troubled = $5
             WHERE p.history IS NOT DISTINCT FROM $3",
        )
        .bind(login.password)
        .bind(login.tenant)
        .bind(&old.version)
        .bind(StoredHistory::seal(new, login, &key)?)
        .bind(new.is_troubled())
        .execute(&self.pool);
        Some(self.while_connected(swap).await.ok()?.rows_affected() == 1)
    }
}

impl Postgres {
    /// Looks at each row once a day, since only a replica can tell which app holds which password.
    pub(super) async fn prune_passwords(&self) -> Result<()> {
        let due = sqlx::query_as::<_, (PasswordId, TenantId)>(
            "UPDATE passwords SET checked_at = now() WHERE id IN (
                 SELECT id FROM passwords WHERE checked_at < now() - interval '1 day'
                 LIMIT 1000 FOR UPDATE SKIP LOCKED)
             RETURNING id, tenant_id",
        );
        let mut due = self.while_connected(due.fetch_all(&self.pool)).await?;
        due.retain(|&(_, tenant)| self.data_key(tenant).is_ok());
        if due.is_empty() {
            return Ok(());
        }
        let mut unused: HashSet<_> = due.into_iter().map(|(password, _)| password).collect();
        for login in self.logins().into_iter().flat_map(Login::filings) {
            unused.remove(&login.password);
        }
        let delete = sqlx::query("DELETE FROM passwords WHERE id = ANY ($1)");
        delete
            .bind(Vec::from_iter(unused))
            .execute(&self.pool)
            .await
            .map(drop)
    }
}
