//! Both kinds of store, and things to put in them.

// The end-to-end tests' way of starting Postgres and Redis, from programs or from containers.
#[path = "../../../../tests/it/harness/backend.rs"]
mod backend;
#[path = "../../../../tests/it/harness/reaper.rs"]
#[expect(dead_code, reason = "only the end-to-end tests use all of it")]
mod reaper;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use clap::Parser;
use parking_lot::Mutex;
use tokio::runtime::Runtime;
use tokio::task::spawn_blocking;

use self::backend::Backend;
use crate::audit::{Origin, Owner};
use crate::broker::policy::{Backoff, Fence, Lifetime, Stamp};
use crate::broker::store::memory::*;
use crate::broker::store::*;
use crate::broker::token::TokenData;
use crate::clock::Clock;
use crate::config::{Flags, Secrets, Settings};
use crate::crypto::{DataKey, Keyring};
use crate::id::{BackoffId, MintId};
use crate::registry::{App, AppEdit, CredentialsPatch, Patch, Registry, SettingsPatch, StoredApp};
use crate::secret::Secret;
use crate::sei::{Cause, Failure};

pub const HOUR: Duration = Duration::from_secs(3600);

static BACKGROUND: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());

pub struct Stores {
    pub database: Arc<dyn Database>,
    pub cache: Arc<dyn Cache>,
    pub tenant: (Owner, Arc<DataKey>),
    pub clock: Clock,
    apps: AtomicUsize,
    _servers: Vec<Backend>,
}

impl Stores {
    pub fn in_memory() -> Self {
        let perfect = || {
            Box::new(|_| Delivery {
                arrives_after: Some(Duration::ZERO),
                takes: Duration::ZERO,
                is_answered: true,
            })
        };
        let cache = Arc::new(Mutex::new(CacheState::new(None)));
        Self {
            database: Arc::new(MemoryDatabase::connect(Arc::default(), perfect())),
            cache: Arc::new(MemoryCache::connect(cache, perfect())),
            tenant: TENANT.clone(),
            clock: Clock::system(),
            apps: AtomicUsize::new(0),
            _servers: Vec::new(),
        }
    }

    pub async fn real() -> Self {
        let servers = spawn_blocking(|| vec![Backend::postgres(), Backend::redis()])
            .await
            .unwrap();
        let secrets = Secrets::from_pairs([
            ("DATABASE_URL", servers[0].url.as_str()),
            ("REDIS_URL", servers[1].url.as_str()),
            (
                "BROKER_MASTER_KEYS",
                "dGhlIG1hc3RlciBrZXkgb2YgdGhlIHRlc3RzIDAwMDE=",
            ),
        ]);
        let settings = Settings::new(Flags::parse_from(["serve"]), &secrets).unwrap();
        let (clock, keyring) = (
            Clock::system(),
            Keyring::new(settings.master_keys, |_| unreachable!()).unwrap(),
        );
        let pool = crate::database::open(settings.database, 1).await.unwrap();
        let keys = crate::registry::DataKeys::open(&pool, keyring)
            .await
            .unwrap();
        let registry = Registry::open(pool.clone(), keys, clock.clone(), HOUR).await;
        let registry = Arc::new(registry.unwrap());
        let follower = registry.clone();
        tokio::spawn(async move { follower.mirror().follow().await });

        let new = serde_json::from_value(serde_json::json!({"name": "acme"})).unwrap();
        let id = registry
            .create_tenant(new, &Origin::BROKER)
            .await
            .unwrap()
            .id;
        eventually(async || registry.mirror().data_key(id).is_ok()).await;
        let owner = registry.mirror().latest().tenant("acme").unwrap();
        let database = Arc::new(Postgres::new(pool, registry, clock.clone()));
        let cache = Redis::open(settings.redis, HOUR, database.clone())
            .await
            .unwrap();
        Self {
            tenant: (owner, database.data_key(id).unwrap()),
            database,
            cache: Arc::new(cache),
            clock,
            apps: AtomicUsize::new(0),
            _servers: servers,
        }
    }

    /// A stored app on an account of its own.
    pub async fn app(&self) -> Arc<App> {
        self.app_of(&format!("svc{}", self.apps.load(Ordering::Relaxed)))
            .await
    }

    pub async fn app_of(&self, username: &str) -> Arc<App> {
        let edit = self.draft(username);
        self.database.ensure_new(&edit.after).await.unwrap();
        let (app, _) = self.save(edit).await;
        assert!(self.database.ensure_new(&app).await.is_err());
        app
    }

    pub fn draft(&self, username: &str) -> AppEdit {
        let secret = |text| Patch::Set(Secret::new(text));
        let settings = SettingsPatch {
            token_url: Patch::Set("https://sei.invalid/token".to_owned().try_into().unwrap()),
            ..SettingsPatch::default()
        };
        let credentials = CredentialsPatch {
            app_key: secret("key"),
            app_secret: secret("secret"),
            username: secret(username),
            password: secret("password"),
            certificate: Patch::Keep,
        };
        let number = self.apps.fetch_add(1, Ordering::Relaxed);
        draft_app(&self.tenant, number, settings, credentials)
    }

    pub fn stored(&self, app: &App) -> StoredApp {
        StoredApp::new(app.clone(), self.tenant.1.clone())
    }

    pub async fn save(&self, edit: AppEdit) -> (Arc<App>, Saved) {
        let saved = self
            .database
            .save(&edit, None, &Origin::BROKER)
            .await
            .unwrap();
        (Arc::new(edit.after), saved)
    }

    pub fn mint(&self, app: &Arc<App>, fence: i64) -> MintRecord {
        let (credentials, now) = (
            app.open_credentials(&self.tenant.1).unwrap(),
            self.clock.now(),
        );
        MintRecord {
            id: MintId::random(),
            app: app.clone(),
            fence: Some(Fence(fence)),
            revocable: Revocable {
                owner: app.owner(),
                app: app.name.clone(),
                access_token: Secret::new(format!("t{fence}")),
                refresh_token: Some(Secret::new(format!("r{fence}"))),
                client: OAuthClient::new(app, credentials),
            },
            sent: now,
            life: HOUR,
            alive_until: now.plus(HOUR),
        }
    }

    pub fn token(&self, fence: i64) -> TokenData {
        TokenData {
            id: MintId::random(),
            fence: Some(Fence(fence)),
            access_token: Secret::new(format!("t{fence}")),
            scope: String::new(),
            api_products: Vec::new(),
            app_key: None,
            refreshable: None,
            life: Lifetime::new(None, 3600, 0),
            sent_at: self.clock.utc(),
            age_on_arrival: Duration::ZERO,
        }
    }

    pub fn pause(&self, fence: i64) -> Backoff {
        let stamp = Stamp {
            fence: Fence(fence),
            id: BackoffId::random(),
            at: self.clock.utc(),
        };
        let failure = Failure::of(Cause::CredentialsRejected);
        Backoff::after(failure, None, stamp, &"never".parse().unwrap())
    }
}

pub async fn eventually(mut holds: impl AsyncFnMut() -> bool) {
    let waiting = async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), waiting)
        .await
        .unwrap();
}
