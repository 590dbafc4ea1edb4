//! What replicas show of Redis in their answers and their logs.

use super::redis_deployment::PASSWORD;
use super::redis_node::Node;
use super::scene::*;
use crate::harness::*;

const BACK: &str = "Redis is back";

pub async fn scene_on(url: &str) -> Scene {
    Scene::of(patient(2).set("REDIS_URL", url)).await
}

pub async fn redis_is_up(admin: &Client) -> bool {
    admin.get("/admin/status").await.expect(200)["redis"]["up"] == true
}

/// Only through Redis can one replica hear of the token that another got.
pub async fn replace_and_share(scene: &Scene, old: &String) -> String {
    let mints = scene.app.counters().mints;
    scene.clock.advance(PAST_YOUTH);
    scene.on(1).renew(&scene.app, old).await.expect(200);
    let new = scene.successor_of(&[old]).await;
    assert_eq!(scene.app.counters().mints, mints + 1);
    new
}

/// Waits until both replicas use Redis and agree, and has them share a new token. No read may fail.
pub async fn sharing_works(scene: &Scene) {
    for replica in &scene.replicas {
        eventually("the replica uses Redis", async || {
            scene.tokens(2).await;
            redis_is_up(&scene.admin.on(replica)).await
        })
        .await;
    }
    replace_and_share(scene, &scene.successor_of(&[]).await).await;
}

/// Reads until both replicas poll this server. No read may fail.
pub async fn both_follow(scene: &Scene, master: &Node) {
    eventually("both replicas follow the new master", async || {
        scene.tokens(2).await;
        master.report("CLIENT LIST").matches("cmd=xrange").count() == 2
            && master.report("INFO").contains("role:master")
    })
    .await;
}

/// One replica in a process of its own, so that its log can be read.
pub struct Observed {
    pub world: World,
    pub binary: Binary,
    tenant: Tenant,
    /// How many lines of the log have been accounted for.
    seen: usize,
}

impl Observed {
    pub async fn start(url: &str, variables: &[(&str, &str)]) -> Self {
        let mut world = World::builder().replicas(0).start().await;
        let variables = [&[("REDIS_URL", url), ("BROKER_LOG", "debug")], variables].concat();
        Self {
            binary: world.serve_binary(&variables).await,
            tenant: world.tenant("acme").await,
            world,
            seen: 0,
        }
    }

    /// Reads a new app's token, which takes each command that the broker has. It must be served.
    pub async fn mint(&self) {
        let name = uuid::Uuid::new_v4().to_string();
        let app = self.tenant.app(&name).await;
        self.tenant.caller(&name, &[&app]).await.token(&app).await;
    }

    pub async fn is_up(&self) -> bool {
        redis_is_up(&self.world.admin).await
    }

    /// Waits until it has logged an error with all of these words, and has met that twice more.
    /// Meanwhile Redis may not be back, and no cause may be logged twice.
    pub async fn stays_down_with(&mut self, words: &[&str]) {
        eventually("the replica does without Redis", async || {
            self.mint().await;
            !self.is_up().await
        })
        .await;
        let lines = eventually_some(&format!("the log settles on {words:?}"), async || {
            let lines = self.binary.log_lines().split_off(self.seen);
            let is_back = lines.iter().any(|line| line["message"] == BACK);
            assert!(!is_back, "Redis is said to be back");
            let last = lines.iter().rposition(is_news)?;
            let error = lines[last]["error"].as_str()?;
            let repeats = lines[last..].iter().filter(|line| is_repeat(line)).count();
            (repeats >= 2 && words.iter().all(|word| error.contains(word))).then_some(lines)
        })
        .await;
        self.seen += lines.len();
        let news = Vec::from_iter(lines.iter().filter(|line| is_news(line)));
        // The connection that was in use can end in another way than those that follow.
        assert!(news.len() <= 3, "{news:?}");
        assert!(
            news.windows(2)
                .all(|two| two[0]["error"] != two[1]["error"])
        );
        let last_try = lines.rsplit(is_repeat).nth(1).unwrap();
        assert!(!last_try.iter().any(is_the_clients), "{last_try:?}");

        self.mint().await;
        assert!(!self.is_up().await);
        let metrics = self.world.admin.get("/metrics").await.text();
        assert!(metrics.contains("dependency_up{dependency=\"redis\"} 0"));
        self.world.anonymous.get("/readyz").await.expect(200);
        assert!(!self.binary.logs().contains(PASSWORD));
    }

    pub async fn recovers(&mut self) {
        let before = eventually_some(BACK, async || {
            let lines = self.binary.log_lines().split_off(self.seen);
            lines.iter().position(|line| line["message"] == BACK)
        })
        .await;
        self.seen += before + 1;
        self.mint().await;
        assert!(self.is_up().await);
    }
}

fn is_news(line: &Value) -> bool {
    let message = line["message"].as_str().unwrap_or_default();
    line["level"] == "ERROR" && message.starts_with("cannot use Redis")
}

fn is_repeat(line: &Value) -> bool {
    line["message"] == "cannot use Redis"
}

/// The Cluster's client has warnings of its own, which it would repeat at each try.
fn is_the_clients(line: &Value) -> bool {
    let target = line["log.target"].as_str().unwrap_or_default();
    target.starts_with("redis::")
}
