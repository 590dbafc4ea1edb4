//! A database for each test, in the one Postgres that the test binary shares.

use std::sync::LazyLock;

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sqlx::{AssertSqlSafe, Connection, PgConnection, PgPool};
use tokio::task::spawn_blocking;
use url::Url;
use uuid::Uuid;

use super::BACKGROUND;
use super::backend::Backend;

static POSTGRES: LazyLock<Backend> = LazyLock::new(|| {
    let postgres = Backend::postgres();
    BACKGROUND.block_on(make_logins_cheap(&postgres.url));
    postgres
});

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

async fn make_logins_cheap(url: &Url) {
    let verifier = cheap_verifier(url.password().unwrap());
    let statement = format!("ALTER ROLE CURRENT_USER PASSWORD '{verifier}'");
    execute(url, statement).await.unwrap();
}

/// The password under one round of SCRAM (RFC 5802) in place of 4,096. Unoptimised, those take so
/// long on a busy machine that logging in looks like an outage.
pub fn cheap_verifier(password: &str) -> String {
    let mac = |key: &[u8], text: &[u8]| hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), text);
    let salted = mac(password.as_bytes(), b"salt\0\0\0\x01");
    let client_key = mac(salted.as_ref(), b"Client Key");
    format!(
        "SCRAM-SHA-256$1:{}${}:{}",
        STANDARD.encode("salt"),
        STANDARD.encode(digest(&SHA256, client_key.as_ref())),
        STANDARD.encode(mac(salted.as_ref(), b"Server Key")),
    )
}

async fn administer(statement: String) -> sqlx::Result<()> {
    execute(&POSTGRES.url, statement).await
}

async fn execute(url: &Url, statement: String) -> sqlx::Result<()> {
    let mut connection = PgConnection::connect(url.as_str()).await?;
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
