//! The shared cache, on Redis.

mod announcements;
mod connection;
mod fault;
mod leases;
mod link;
mod locate;
mod passwords;
mod probe;
mod tokens;

use std::sync::Arc;
use std::time::Duration;

use redis::{Cmd, cmd};

use self::link::Link;
use super::{Cache, Catalog, Subject};
use crate::config::RedisSettings;

/// Carries the format's version, so that another format can run beside this one.
const PREFIX: &str = "sei-token-broker:v1";
/// Postgres keeps fences and back-offs for good. These copies only have to outlast its outage.
const COPY_TTL: Duration = Duration::from_secs(24 * 60 * 60);

pub(crate) struct Redis {
    link: Link,
    /// For the tenants' keys: every value but a number is sealed.
    catalog: Arc<dyn Catalog>,
    /// The last entry read from the stream of announcements.
    bookmark: tokio::sync::Mutex<Option<String>>,
}

impl Redis {
    /// Starts without Redis if that is down, but not if it refuses the password.
    pub(in crate::broker) async fn open(
        settings: RedisSettings,
        timeout: Duration,
        catalog: Arc<dyn Catalog>,
    ) -> anyhow::Result<Self> {
        let redis = Self {
            link: Link::open(settings, timeout).await?,
            catalog,
            bookmark: Default::default(),
        };
        redis.read_announcements().await;
        Ok(redis)
    }
}

impl Cache for Redis {}

/// A Lua script, to be run on these kinds of a subject's keys.
///
/// Scripts read with MGET, which unlike GET takes a value of the wrong type for none.
struct Script {
    keys: &'static [&'static str],
    source: &'static str,
}

impl Script {
    /// The braces keep one subject's keys on one node of a Cluster.
    fn on(&self, subject: Subject<'_>) -> Cmd {
        let stem = match subject {
            Subject::App(app) => format!("{}:{{{}}}:{}", app.tenant_id, app.id, app.generation),
            Subject::Password(login) => format!("{}:{{{}}}", login.tenant, login.password),
        };
        let mut eval = cmd("EVAL");
        eval.arg(self.source).arg(self.keys.len());
        for kind in self.keys {
            eval.arg(format!("{PREFIX}:{stem}:{kind}"));
        }
        eval
    }
}

fn millis(time: Duration) -> u64 {
    time.as_millis().try_into().unwrap_or(u64::MAX)
}
