//! What every case starts with: its own Postgres, Redis and sandbox.

use std::fs::File;
use std::path::PathBuf;

use anyhow::Context;
use base64::prelude::*;
use sei_token_broker::internal::local::{Folder, Postgres, Redis};
use serde_json::Value;
use sqlx::{AssertSqlSafe, PgPool};
use uuid::Uuid;

use crate::Options;
use crate::process::{LOAD_CORE, SERVER_CORE, Server, free_address, pinned};

pub struct Stage<'a> {
    pub options: &'a Options,
    pub sandbox: Server,
    pub http: reqwest::Client,
    pub admin_key: String,
    pub db: PgPool,
    master_key: String,
    postgres: Postgres,
    redis: Redis,
    folder: Folder,
}

/// The name of one deployment's database.
pub struct Database(String);

impl<'a> Stage<'a> {
    pub async fn set(options: &'a Options) -> anyhow::Result<Self> {
        let folder = Folder::temporary()?;
        let (postgres, redis) = (Postgres::start(&folder)?, Redis::start(&folder)?);
        let address = free_address()?;
        let mut sandbox = pinned(LOAD_CORE, &options.binary);
        sandbox.args([
            "sandbox",
            "--log",
            "error",
            "--listen",
            &address.to_string(),
        ]);
        Ok(Self {
            options,
            sandbox: Server::start(&mut sandbox, address).await?,
            http: reqwest::Client::builder().no_proxy().build()?,
            admin_key: Uuid::new_v4().to_string(),
            db: PgPool::connect(&postgres.url()).await?,
            master_key: BASE64_STANDARD.encode(rand::random::<[u8; 32]>()),
            postgres,
            redis,
            folder,
        })
    }

    pub async fn database(&self) -> anyhow::Result<Database> {
        let name = format!("bench_{}", Uuid::new_v4().simple());
        sqlx::query(AssertSqlSafe(format!("CREATE DATABASE {name}")))
            .execute(&self.db)
            .await?;
        Ok(Database(name))
    }

    /// A replica with default settings, but for the upstreams: the sandbox, and `backend`.
    pub async fn broker(
        &self,
        database: &Database,
        backend: Option<&Server>,
    ) -> anyhow::Result<Server> {
        let mut database_url = url::Url::parse(&self.postgres.url())?;
        database_url.set_path(&database.0);
        let upstreams: Vec<_> = backend
            .into_iter()
            .chain([&self.sandbox])
            .map(|server| server.url(""))
            .collect();
        let address = free_address()?;
        let mut broker = pinned(SERVER_CORE, &self.options.binary);
        broker
            .arg("serve")
            .env("DATABASE_URL", database_url.as_str())
            .env("REDIS_URL", self.redis.url())
            .env("BROKER_MASTER_KEYS", &self.master_key)
            .env("BROKER_ADMIN_KEY", &self.admin_key)
            .env("BROKER_ALLOWED_UPSTREAMS", upstreams.join(","))
            .env("BROKER_LISTEN", address.to_string())
            .stderr(File::create(self.scratch_path())?);
        Server::start(&mut broker, address).await
    }

    pub fn scratch_path(&self) -> PathBuf {
        self.folder.path().join(Uuid::new_v4().to_string())
    }

    pub async fn mints(&self) -> anyhow::Result<u64> {
        let counters: Value = self
            .http
            .get(self.sandbox.url("/sandbox/counters"))
            .send()
            .await?
            .json()
            .await?;
        counters["mints"]
            .as_u64()
            .context("the sandbox gave no count")
    }

    /// Postgres's transactions and Redis's commands so far. The first lags by up to a second.
    pub async fn store_commands(&self, database: &Database) -> anyhow::Result<[f64; 2]> {
        let postgres: i64 = sqlx::query_scalar(
            "SELECT xact_commit + xact_rollback FROM pg_stat_database WHERE datname = $1",
        )
        .bind(&database.0)
        .fetch_one(&self.db)
        .await?;
        let mut redis = redis::Client::open(self.redis.url())?
            .get_multiplexed_async_connection()
            .await?;
        let info: redis::InfoDict = redis::cmd("INFO")
            .arg("stats")
            .query_async(&mut redis)
            .await?;
        Ok([
            postgres as f64,
            info.get("total_commands_processed")
                .context("Redis gave no count")?,
        ])
    }

    /// Commands a second to each store while `work` runs.
    pub async fn store_load<T>(
        &self,
        database: &Database,
        work: impl Future<Output = anyhow::Result<T>>,
    ) -> anyhow::Result<(T, [f64; 2])> {
        let (before, began) = (
            self.store_commands(database).await?,
            std::time::Instant::now(),
        );
        let outcome = work.await?;
        let after = self.store_commands(database).await?;
        Ok((
            outcome,
            [0, 1].map(|store| (after[store] - before[store]) / began.elapsed().as_secs_f64()),
        ))
    }
}
