//! One test's whole system: a clock, SEI, a database, a Redis and any number of replicas.

use std::fs;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use redis::aio::MultiplexedConnection;
use sei_token_broker::internal::Clock;
use sei_token_broker::internal::local::Folder;
use sei_token_broker::internal::sandbox::{Limits, Options, Sandbox, Tls};
use sqlx::PgPool;
use tokio::task::spawn_blocking;

use super::BACKGROUND;
use super::backend::Backend;
use super::client::Client;
use super::database::{self, Database};
use super::replica::{Replica, Settings};
use super::wait::DEADLINE;

pub const ADMIN_KEY: &str = "the-admin-key-of-the-integration-tests";
pub const MASTER_KEY: &str = "dGhlIG1hc3RlciBrZXkgb2YgdGhlIHRlc3RzIDAwMDE=";

pub struct World {
    /// First, so that they are gone before what they depend on.
    pub replicas: Vec<Replica>,
    /// Advancing it moves time for SEI and every replica, but not for Postgres and Redis: see `pass`.
    pub clock: Clock,
    pub sei: Arc<Sandbox>,
    /// The platform admin of `BROKER_ADMIN_KEY`, on the first replica.
    pub admin: Client,
    /// Someone with no key, on the first replica.
    pub anonymous: Client,
    /// The database, by no relay.
    pub db: PgPool,
    pub(super) mutual_tls: bool,
    pub(super) settings: Settings,
    database: Database,
    redis: Backend,
    files: Folder,
}

pub struct Builder {
    replicas: usize,
    settings: Settings,
    limits: Limits,
    tls: Tls,
    other_upstreams: Vec<String>,
}

impl World {
    /// One replica, with default settings.
    pub async fn start() -> Self {
        Self::builder().start().await
    }

    pub fn builder() -> Builder {
        let settings = [
            ("BROKER_ADMIN_KEY", ADMIN_KEY),
            ("BROKER_MASTER_KEYS", MASTER_KEY),
            ("BROKER_LISTEN", "127.0.0.1:0"),
            ("BROKER_WORKERS", "1"),
            ("BROKER_DATABASE_CONNECTIONS", "4"),
            // A busy machine must not look like an outage.
            ("BROKER_REDIS_TIMEOUT", "2s"),
        ];
        Builder {
            replicas: 1,
            settings: settings
                .map(|(name, value)| (name.into(), value.into()))
                .into(),
            limits: Limits::default(),
            tls: Tls::Off,
            other_upstreams: Vec::new(),
        }
    }

    pub fn replica(&self, index: usize) -> &Replica {
        &self.replicas[index]
    }

    /// Another replica, to `set` up and `start`.
    pub fn new_replica(&self) -> Replica {
        Replica::new(
            &self.clock,
            &self.database.url,
            &self.redis.url,
            self.settings.clone(),
        )
    }

    /// Someone with this API key or JWT, on the first replica.
    pub fn client(&self, key: &str) -> Client {
        self.anonymous.with_key(key)
    }

    pub fn database_url(&self) -> &str {
        self.database.url.as_str()
    }

    pub fn redis_url(&self) -> &str {
        self.redis.url.as_str()
    }

    /// Every row of every table as text, with `bytea` in hex.
    pub async fn dump_database(&self) -> String {
        database::dump(&self.db).await
    }

    /// A connection to Redis, by no relay.
    pub async fn redis(&self) -> MultiplexedConnection {
        let config = redis::AsyncConnectionConfig::new()
            .set_connection_timeout(Some(DEADLINE))
            .set_response_timeout(Some(DEADLINE));
        let client = redis::Client::open(self.redis_url()).unwrap();
        client
            .get_multiplexed_async_connection_with_config(&config)
            .await
            .unwrap()
    }

    /// One Redis command, such as `["KEYS", "*"]`.
    pub async fn redis_command<T: redis::FromRedisValue>(&self, words: &[&str]) -> T {
        redis::Cmd::new()
            .arg(words)
            .query_async(&mut self.redis().await)
            .await
            .unwrap()
    }

    /// Lets time pass for the whole system. Postgres and Redis keep their own clocks, so what they
    /// hold is made older instead.
    pub async fn pass(&self, time: Duration) {
        const AGE_KEYS: &str = "
            for _, key in ipairs(redis.call('KEYS', '*')) do
                local left = redis.call('PTTL', key)
                if left > 0 and not key:find(':lease$') then
                    redis.call('PEXPIRE', key, left - ARGV[1])
                end
            end";
        let millis = time.as_millis().to_string();
        self.redis_command::<()>(&["EVAL", AGE_KEYS, "0", &millis])
            .await;
        for sql in [
            "UPDATE mints SET expires_at = expires_at - $1, kill_at = kill_at - $1, taken_until = taken_until - $1",
            "UPDATE app_health SET last_mint_at = last_mint_at - $1, token_expires_at = token_expires_at - $1",
            "UPDATE trials SET at = at - $1",
        ] {
            sqlx::query(sql).bind(time).execute(&self.db).await.unwrap();
        }
        self.clock.advance(time);
    }

    pub async fn empty_redis(&self) {
        self.redis_command(&["FLUSHALL"]).await
    }

    /// Writes a file that lasts as long as the world, and returns its path.
    pub fn file(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        let path = self.files.path().join(name);
        fs::write(&path, contents).unwrap();
        path.to_str().unwrap().to_owned()
    }
}

impl Builder {
    /// With none, the database stays empty until a replica or the binary is started.
    pub fn replicas(self, replicas: usize) -> Self {
        Self { replicas, ..self }
    }

    /// Sets one of the broker's variables, for every replica.
    pub fn set(mut self, name: &str, value: &str) -> Self {
        self.settings.insert(name.into(), value.into());
        self
    }

    /// SEI's limits.
    pub fn limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// How SEI listens. The replicas trust its CA.
    pub fn tls(self, tls: Tls) -> Self {
        Self { tls, ..self }
    }

    /// SEI wants client certificates, and the fixtures' apps have them.
    pub fn mutual_tls(self) -> Self {
        self.tls(Tls::Mutual { client_ca: None })
    }

    /// Allows an upstream beside the sandbox.
    pub fn allow_upstream(mut self, origin: &str) -> Self {
        self.other_upstreams.push(origin.into());
        self
    }

    pub async fn start(self) -> World {
        let Self {
            replicas,
            settings,
            limits,
            tls,
            other_upstreams: mut upstreams,
        } = self;
        show_logs_if_asked();
        let clock = Clock::system();
        let (database, redis) = tokio::join!(Database::create(), spawn_blocking(Backend::redis));
        let sei = {
            let _runtime = BACKGROUND.enter();
            let (clock, tls) = (clock.another_machine(), tls.clone());
            Sandbox::start(Options {
                clock,
                limits,
                tls,
                ..Options::default()
            })
            .unwrap()
        };
        upstreams.push(sei.url().into());

        let anonymous = Client::new("");
        let mut world = World {
            replicas: Vec::new(),
            clock,
            sei: Arc::new(sei),
            admin: anonymous.with_key(ADMIN_KEY),
            anonymous,
            db: PgPool::connect_lazy(database.url.as_str()).unwrap(),
            mutual_tls: matches!(tls, Tls::Mutual { .. }),
            settings: [("BROKER_ALLOWED_UPSTREAMS".into(), upstreams.join(","))].into(),
            database,
            redis: redis.unwrap(),
            files: Folder::temporary().unwrap(),
        };
        if !matches!(tls, Tls::Off) {
            let ca = world.file("sandbox-ca.pem", world.sei.ca_pem());
            world.settings.insert("BROKER_UPSTREAM_CA_FILE".into(), ca);
        }
        world.settings.extend(settings);

        world.replicas = (0..replicas).map(|_| world.new_replica()).collect();
        join_all(world.replicas.iter().map(Replica::start)).await;
        if let Some(first) = world.replicas.first() {
            world.admin = world.admin.on(first);
            world.anonymous = world.anonymous.on(first);
        }
        world
    }
}

fn show_logs_if_asked() {
    if let Ok(Ok(level)) = std::env::var("RUST_LOG").map(|level| level.parse::<tracing::Level>()) {
        // Only the first test to get here succeeds, which is enough.
        tracing_subscriber::fmt()
            .with_max_level(level)
            .with_test_writer()
            .try_init()
            .ok();
    }
}
