//! What every case starts with: its own Postgres, Redis, sandboxes and certificate authority.

use std::fs::{self, File};
use std::path::PathBuf;

use anyhow::Context;
use base64::prelude::*;
use reqwest::Certificate;
use sei_token_broker::internal::local::{Folder, Postgres, Redis};
use serde_json::Value;
use sqlx::{AssertSqlSafe, PgPool};
use uuid::Uuid;

use crate::Options;
use crate::authority::Authority;
use crate::process::{LOAD_CORE, SERVER_CORE, Server, Transport, free_address, pinned};

pub struct Stage<'a> {
    pub options: &'a Options,
    pub authority: Authority,
    pub sandbox: Server,
    /// For apps that have a certificate.
    pub mutual_sandbox: Server,
    pub http: reqwest::Client,
    pub admin_key: String,
    pub db: PgPool,
    master_key: String,
    /// The authority's, and the mutual sandbox's.
    roots_file: PathBuf,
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
        let (authority, roots_file) = (
            Authority::generate(folder.path())?,
            folder.path().join("roots.pem"),
        );
        let start_sandbox = async |transport| {
            let (address, mut sandbox) = (free_address()?, pinned(LOAD_CORE, &options.binary));
            sandbox.args([
                "sandbox",
                "--log",
                "error",
                "--listen",
                &address.to_string(),
            ]);
            if let Transport::Tls = transport {
                sandbox.args(["--mutual-tls", "--client-ca"]);
                sandbox
                    .arg(&authority.root_file)
                    .arg("--tls-ca-out")
                    .arg(&roots_file);
            }
            Server::start(&mut sandbox, address, transport).await
        };
        // In this order, the first has written its root by the time that the second listens.
        let mutual_sandbox = start_sandbox(Transport::Tls).await?;
        let sandbox = start_sandbox(Transport::Plain).await?;
        fs::write(
            &roots_file,
            fs::read_to_string(&roots_file)? + &authority.root(),
        )?;
        let roots = Certificate::from_pem_bundle(&fs::read(&roots_file)?)?;
        Ok(Self {
            options,
            authority,
            sandbox,
            mutual_sandbox,
            http: reqwest::Client::builder()
                .no_proxy()
                .tls_certs_only(roots)
                .build()?,
            admin_key: Uuid::new_v4().to_string(),
            db: PgPool::connect(&postgres.url()).await?,
            master_key: BASE64_STANDARD.encode(rand::random::<[u8; 32]>()),
            roots_file,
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

    pub fn database_url(&self, database: &Database) -> anyhow::Result<String> {
        let mut url = url::Url::parse(&self.postgres.url())?;
        url.set_path(&database.0);
        Ok(url.into())
    }

    /// A replica that serves TLS, and otherwise has default settings.
    pub async fn broker(&self, database: &Database) -> anyhow::Result<Server> {
        self.broker_with(database, Transport::Tls, &[]).await
    }

    /// Its upstreams are the sandboxes, and `backends`.
    pub async fn broker_with(
        &self,
        database: &Database,
        transport: Transport,
        backends: &[String],
    ) -> anyhow::Result<Server> {
        let sandboxes = [&self.sandbox, &self.mutual_sandbox].map(|sandbox| sandbox.url(""));
        let address = free_address()?;
        let mut broker = pinned(SERVER_CORE, &self.options.binary);
        broker
            .arg("serve")
            .env("DATABASE_URL", self.database_url(database)?)
            .env("REDIS_URL", self.redis.url())
            .env("BROKER_MASTER_KEYS", &self.master_key)
            .env("BROKER_ADMIN_KEY", &self.admin_key)
            .env(
                "BROKER_ALLOWED_UPSTREAMS",
                [&sandboxes, backends].concat().join(","),
            )
            .env("BROKER_UPSTREAM_CA_FILE", &self.roots_file)
            .env("BROKER_LISTEN", address.to_string())
            .stderr(File::create(self.scratch_path())?);
        if let Transport::Tls = transport {
            broker
                .env("BROKER_TLS_CERT_FILE", &self.authority.identity_file)
                .env("BROKER_TLS_KEY_FILE", &self.authority.identity_file);
        }
        Server::start(&mut broker, address, transport).await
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
