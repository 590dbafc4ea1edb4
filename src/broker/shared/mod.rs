//! What replicas share through Redis: each app's current token and setback, its mint lease, and a
//! stream that announces new tokens.
//!
//! Nothing here can fail a read. When Redis is down every call returns at once with nothing, and
//! a value that does not open is a miss.

mod connect;
mod link;
mod news;

use std::time::Duration;

use redis::{Cmd, cmd};

use self::link::Link;
pub(super) use self::news::News;
use super::setback::Setback;
use super::token::{Facts, Token};
use crate::clock::Clock;
use crate::config::RedisSettings;
use crate::crypto::{Binding, Key, Purpose, Sealed};
use crate::id::LeaseOwner;
use crate::registry::App;

/// Carries the format's version, so that another format can run beside this one.
const PREFIX: &str = "sei-token-broker:v1";
/// Postgres keeps a setback for good. This copy only has to outlast an outage of Postgres.
const SETBACK_TTL: Duration = Duration::from_secs(24 * 60 * 60);

// Each script gets the keys of the token, the setback and the lease, in that order.
/// Unlike GET, MGET takes a value of the wrong type for none.
const LOOK: &str = "
    local values = redis.call('MGET', KEYS[1], KEYS[2])
    return {values[1], redis.call('PTTL', KEYS[1]), values[2]}";
const PUT_SETBACK: &str = "redis.call('SET', KEYS[2], ARGV[1], 'PX', ARGV[2])";
/// A write that arrives after its lease has ended must not replace a newer token.
const PUBLISH: &str = "
    if redis.call('GET', KEYS[3]) ~= ARGV[1] and redis.call('EXISTS', KEYS[1]) == 1 then return 0 end
    redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3])
    redis.call('DEL', KEYS[2])
    return 1";
/// Holds no lease, so it yields to a token that lasts longer, and ends no setback.
const OFFER: &str = "
    if redis.call('PTTL', KEYS[1]) >= tonumber(ARGV[2]) then return 0 end
    redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
    return 1";
const CLAIM_LEASE: &str = "
    local holder = redis.call('GET', KEYS[3])
    if holder and holder ~= ARGV[1] and redis.call('PTTL', KEYS[3]) >= 0
        and redis.call('PTTL', KEYS[3]) <= tonumber(ARGV[2]) then return 0 end
    redis.call('SET', KEYS[3], ARGV[1], 'PX', ARGV[2])
    return 1";
const RELEASE_LEASE: &str =
    "if redis.call('GET', KEYS[3]) == ARGV[1] then redis.call('DEL', KEYS[3]) end";

pub(super) struct Shared {
    link: Link,
    /// The last entry read from the stream.
    bookmark: tokio::sync::Mutex<Option<String>>,
}

#[derive(Default)]
pub(super) struct Seen {
    /// With the time that Redis gives it.
    pub token: Option<(Facts, Duration)>,
    pub setback: Option<Setback>,
}

impl Shared {
    pub async fn open(settings: RedisSettings, timeout: Duration) -> anyhow::Result<Self> {
        let shared = Self {
            link: Link::open(settings, timeout).await?,
            bookmark: Default::default(),
        };
        shared.news().await;
        Ok(shared)
    }

    pub fn is_connected(&self) -> bool {
        self.link.is_connected()
    }

    pub async fn look(&self, app: &App, key: &Key) -> Option<Seen> {
        let (token, ttl_ms, setback): (Option<Vec<u8>>, i64, Option<Vec<u8>>) =
            self.link.run(&script(LOOK, app)).await?;
        let facts =
            token.and_then(|bytes| key.open(&Sealed(bytes), &binding(Purpose::Token, app)).ok());
        Some(Seen {
            token: facts.zip(ttl_ms.try_into().ok().map(Duration::from_millis)),
            setback: setback.and_then(|bytes| {
                key.open(&Sealed(bytes), &binding(Purpose::Setback, app))
                    .ok()
            }),
        })
    }

    /// Makes the token current for the rest of its life, and tells the other replicas.
    pub async fn publish(
        &self,
        app: &App,
        key: &Key,
        token: &Token,
        lease: Option<LeaseOwner>,
        clock: &Clock,
    ) -> Option<()> {
        let mut publish = script(PUBLISH, app);
        publish.arg(lease.map(|owner| owner.to_string()).unwrap_or_default());
        self.put_token(publish, app, key, token, clock).await
    }

    /// Publishes a token that Redis has missed or lost, unless it has a better one by now.
    pub async fn offer(&self, app: &App, key: &Key, token: &Token, clock: &Clock) -> Option<()> {
        self.put_token(script(OFFER, app), app, key, token, clock)
            .await
    }

    async fn put_token(
        &self,
        mut script: Cmd,
        app: &App,
        key: &Key,
        token: &Token,
        clock: &Clock,
    ) -> Option<()> {
        let sealed = key.seal(&token.facts, &binding(Purpose::Token, app)).ok()?;
        let ttl_ms = Some(millis(token.remaining(clock.now()))).filter(|&ms| ms > 0)?;
        if self.link.run(script.arg(sealed.0).arg(ttl_ms)).await? {
            self.announce(app, token.facts.id).await?;
        }
        Some(())
    }

    pub async fn put_setback(&self, app: &App, key: &Key, setback: &Setback) -> Option<()> {
        let sealed = key.seal(setback, &binding(Purpose::Setback, app)).ok()?;
        self.link
            .run(
                script(PUT_SETBACK, app)
                    .arg(sealed.0)
                    .arg(millis(SETBACK_TTL)),
            )
            .await
    }

    /// Takes or extends the lease. One with more than a term left is from before a clock change.
    pub async fn claim_lease(&self, app: &App, owner: LeaseOwner, term: Duration) -> Option<bool> {
        self.link
            .run(
                script(CLAIM_LEASE, app)
                    .arg(owner.to_string())
                    .arg(millis(term)),
            )
            .await
    }

    pub async fn release_lease(&self, app: &App, owner: LeaseOwner) -> Option<()> {
        self.link
            .run(script(RELEASE_LEASE, app).arg(owner.to_string()))
            .await
    }
}

/// The braces keep one app's keys on one node of a Cluster.
fn script(source: &str, app: &App) -> Cmd {
    let key = |kind| {
        format!(
            "{PREFIX}:{}:{{{}}}:{}:{kind}",
            app.tenant_id, app.id, app.generation
        )
    };
    let mut eval = cmd("EVAL");
    eval.arg(source)
        .arg(3)
        .arg(&["token", "setback", "lease"].map(key));
    eval
}

fn binding(purpose: Purpose, app: &App) -> Binding {
    Binding::new(purpose, app.tenant_id)
        .and(app.id.0)
        .and(app.generation.0)
}

fn millis(time: Duration) -> u64 {
    time.as_millis().try_into().unwrap_or(u64::MAX)
}
