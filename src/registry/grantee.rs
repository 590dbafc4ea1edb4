//! Grants, seen from the app's side.

use chrono::{DateTime, Utc};

use super::{GrantAction, Registry};
use crate::id::AppId;
use crate::name::Name;

/// A caller that may use an app.
#[derive(sqlx::FromRow)]
pub(crate) struct Grantee {
    pub name: Name,
    #[sqlx(json)]
    pub actions: Vec<GrantAction>,
    pub created_at: DateTime<Utc>,
}

impl Registry {
    /// In order of name.
    pub async fn grantees(&self, app: AppId) -> sqlx::Result<Vec<Grantee>> {
        let query = sqlx::query_as(
            "SELECT c.name, g.terms -> 'actions' AS actions, c.created_at
             FROM grants g JOIN callers c ON c.id = g.caller_id WHERE g.app_id = $1 ORDER BY c.name",
        );
        query.bind(app).fetch_all(&self.pool).await
    }
}
