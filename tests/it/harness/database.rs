//! A database for each test, in the one Postgres that the test binary shares.

use std::sync::LazyLock;

use sqlx::{AssertSqlSafe, Connection, PgConnection, PgPool};
use tokio::task::spawn_blocking;
use url::Url;
use uuid::Uuid;

use super::BACKGROUND;
use super::backend::Backend;

static POSTGRES: LazyLock<Backend> = LazyLock::new(Backend::postgres);

/// An empty database, dropped with this value.
pub struct Database {
    pub url: Url,
    name: String,
}

impl Database {
    pub async fn create() -> Self {
        let mut url = spawn_blocking(|| POSTGRES.url.clone()).await.unwrap();
        let name = format!("test_{}", Uuid::new_v4().simple());
        administer(format!("CREATE DATABASE {name}")).await.unwrap();
        url.set_path(&name);
        Self { url, name }
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        // Only to save disk during the run: the whole server goes at its end.
        BACKGROUND.spawn(administer(format!(
            "DROP DATABASE {} WITH (FORCE)",
            self.name
        )));
    }
}

async fn administer(statement: String) -> sqlx::Result<()> {
    let mut connection = PgConnection::connect(POSTGRES.url.as_str()).await?;
    sqlx::query(AssertSqlSafe(statement))
        .execute(&mut connection)
        .await?;
    connection.close().await
}

/// Every row of every table as text, with `bytea` in hex.
pub async fn dump(pool: &PgPool) -> String {
    let tables = "SELECT format('%I.%I', schemaname, relname) FROM pg_stat_user_tables ORDER BY 1";
    let mut dump = String::new();
    for table in sqlx::query_scalar::<_, String>(tables)
        .fetch_all(pool)
        .await
        .unwrap()
    {
        let rows = AssertSqlSafe(format!(
            "SELECT to_jsonb(entry)::text FROM {table} AS entry"
        ));
        for row in sqlx::query_scalar::<_, String>(rows)
            .fetch_all(pool)
            .await
            .unwrap()
        {
            dump += &format!("{table} {row}\n");
        }
    }
    dump
}
