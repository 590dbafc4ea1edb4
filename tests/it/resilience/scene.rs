//! What most of these tests start from: some replicas, one app, and a caller who may read it.

use std::collections::BTreeSet;
use std::ops::Deref;
use std::time::Duration;

use futures_util::future::join_all;
use uuid::Uuid;

use crate::harness::*;

/// A token's life under the default settings.
pub const LIFE: Duration = minutes(30);
/// An age at which a token's successor is due, whatever the jitter.
pub const RENEWAL_AGE: Duration = minutes(25);
/// An age at which a caller can have a token replaced.
pub const PAST_YOUTH: Duration = minutes(2);

pub struct Scene {
    world: World,
    pub tenant: Tenant,
    pub app: App,
    pub caller: Client,
}

impl Deref for Scene {
    type Target = World;

    fn deref(&self) -> &World {
        &self.world
    }
}

/// Replicas that neither passing hours nor a held answer can make give up.
pub fn patient(replicas: usize) -> Builder {
    World::builder()
        .replicas(replicas)
        .set("BROKER_MAX_STALE", "30d")
        .set("BROKER_UPSTREAM_TIMEOUT", "90s")
}

impl Scene {
    pub async fn start(replicas: usize) -> Self {
        Self::of(patient(replicas)).await
    }

    pub async fn of(builder: Builder) -> Self {
        let world = builder.start().await;
        let tenant = world.tenant("acme").await;
        let app = tenant.app("investors").await;
        let caller = tenant.caller("billing", &[&app]).await;
        let scene = Self {
            world,
            tenant,
            app,
            caller,
        };
        scene.catch_up().await;
        scene
    }

    /// The caller, on this replica.
    pub fn on(&self, replica: usize) -> Client {
        self.caller.on(self.replica(replica))
    }

    pub async fn token_on(&self, replica: usize) -> String {
        self.on(replica).token(&self.app).await
    }

    /// Another app of the tenant, with a caller of its own.
    pub async fn another_app(&self, fields: Value) -> (App, Client) {
        let name = Uuid::new_v4().to_string();
        let app = self.tenant.app_with(&name, fields).await;
        let caller = self.tenant.caller(&name, &[&app]).await;
        (app, caller)
    }

    /// Reads all at once, spread over the replicas.
    pub async fn burst(&self, reads: usize) -> Vec<Answer> {
        let read = async |index| self.on(index % self.replicas.len()).read(&self.app).await;
        join_all((0..reads).map(read)).await
    }

    /// The different tokens that a burst gets. No read may fail.
    pub async fn tokens(&self, reads: usize) -> BTreeSet<String> {
        let answers = self.burst(reads).await.into_iter();
        answers
            .map(|answer| answer.expect(200).string("access_token"))
            .collect()
    }

    /// The token that every replica serves right now.
    pub async fn shared_token(&self) -> String {
        let mut tokens = self.tokens(self.replicas.len()).await;
        assert_eq!(tokens.len(), 1, "the replicas serve different tokens");
        tokens.pop_first().unwrap()
    }

    /// Reads until all replicas serve one token that is not among `old`. No read may fail.
    pub async fn successor_of(&self, old: &[&String]) -> String {
        eventually_some("all replicas serve one new token", async || {
            let mut tokens = self.tokens(self.replicas.len()).await;
            let token = tokens.pop_first()?;
            (tokens.is_empty() && !old.contains(&&token)).then_some(token)
        })
        .await
    }

    /// Reads, and if that gives a token, checks that SEI will honour it for all of `expires_in`.
    pub async fn checked_read(&self, replica: usize) -> Answer {
        let asked = self.clock.utc();
        let answer = self.on(replica).read(&self.app).await;
        if answer.status == 200 {
            let left = self.sei.time_left(&answer.string("access_token"));
            let death = self.clock.utc() + left.expect("a dead token was served");
            let promised = answer.number("expires_in");
            assert!(promised >= 1, "{answer:?}");
            assert!(
                asked + seconds(promised) <= death,
                "{answer:?} has only {left:?}"
            );
        }
        answer
    }

    /// Waits until every replica is in touch with Postgres, and knows all that is stored there.
    pub async fn catch_up(&self) {
        let keys = format!("{}/callers/billing/keys", self.tenant.path);
        let key = eventually_some("a key is issued", async || {
            let answer = self.admin.post(&keys, json!({})).await;
            answer["key"].as_str().map(String::from)
        })
        .await;
        for replica in &self.replicas {
            let holder = self.client(&key).on(replica);
            eventually("the replica knows the key", async || {
                holder.get("/tokens").await.status == 200
            })
            .await;
        }
    }

    /// Waits until every replica is following Redis.
    pub async fn redis_is_followed(&self) {
        eventually("all replicas follow Redis", async || {
            let clients: String = self.redis_command(&["CLIENT", "LIST"]).await;
            clients.matches("cmd=xrange").count() == self.replicas.len()
        })
        .await;
    }

    /// The names of the keys in Redis of one kind: `token`, `setback` or `lease`.
    pub async fn redis_keys(&self, kind: &str) -> Vec<String> {
        self.redis_command(&["KEYS", &format!("*:{kind}")]).await
    }

    /// Makes SEI keep back its answers to requests for this app's tokens, until released.
    pub fn hold_mints(&self) {
        let rule = Rule::token(Fault::Hold).grant(Grant::ClientCredentials);
        self.sei.inject(rule.app(self.app.key()));
    }

    pub async fn a_mint_is_held(&self) {
        eventually("SEI holds a mint", async || {
            self.app.counters().waiting >= 1
        })
        .await;
    }

    /// One of the app's admin actions, such as `revoke`.
    pub async fn act(&self, action: &str) -> Answer {
        let path = format!("{}/{action}", self.app.path);
        self.admin.post(&path, json!({})).await
    }

    /// Replaces these fields of the app's credentials, with a trial.
    pub async fn replace_credentials(&self, fields: Value) {
        let path = format!("{}/credentials", self.app.path);
        self.admin.patch(&path, fields).await.expect(200);
    }

    pub async fn state(&self) -> Value {
        self.admin.get(&self.app.path).await.expect(200)["status"]["state"].clone()
    }

    /// The value of an SQL query for one number.
    pub async fn count(&self, query: &'static str) -> i64 {
        sqlx::query_scalar(query).fetch_one(&self.db).await.unwrap()
    }
}

/// Makes SEI answer every token request with a 503, until its faults are cleared.
pub fn take_sei_down(world: &World) {
    world
        .sei
        .inject(Rule::token(Fault::Refuse(Refusal::OutagePage)));
}

#[track_caller]
pub fn retry_after(answer: &Answer) -> u64 {
    let header = answer.header("retry-after");
    header.expect("no Retry-After").parse().unwrap()
}
