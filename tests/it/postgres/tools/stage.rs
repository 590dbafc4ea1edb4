//! The broker on a given Postgres: in this process, or as the executable where its log matters.

use futures_util::future::join_all;

use super::{Scene, patient};
use crate::harness::*;

pub const READ_ONLY: &str = "default_transaction_read_only";
pub const UNREACHABLE: &str = "cannot reach Postgres";

/// Replicas on this database. The scene's `db` and `pass` know nothing of it.
pub fn replicas_at(url: &str, replicas: usize) -> Builder {
    patient(replicas)
        .set("DATABASE_URL", url)
        .set("BROKER_ADMIN_RATE", "100000")
}

pub async fn scene_at(url: &str, replicas: usize) -> Scene {
    Scene::of(replicas_at(url, replicas)).await
}

/// One executable, one app, and a caller who may read it.
pub struct Stage {
    pub binary: Binary,
    pub world: World,
    pub tenant: Tenant,
    pub app: App,
    pub caller: Client,
}

impl Stage {
    pub async fn at(url: &str, variables: &[(&str, &str)]) -> Self {
        let mut world = replicas_at(url, 0).start().await;
        let binary = world.serve_binary(variables).await;
        let tenant = world.tenant("acme").await;
        let app = tenant.app("investors").await;
        let caller = tenant.caller("billing", &[&app]).await;
        Self {
            binary,
            world,
            tenant,
            app,
            caller,
        }
    }

    /// The log's lines whose message starts with this text.
    pub fn lines(&self, start: &str) -> Vec<Value> {
        let mut lines = self.binary.log_lines();
        lines.retain(|line| line["message"].as_str().unwrap_or("").starts_with(start));
        lines
    }

    pub async fn logs(&self, start: &str) {
        let logged = async || !self.lines(start).is_empty();
        eventually(&format!("the log says `{start}`"), logged).await;
    }

    /// The `error` of each line that says that Postgres cannot be reached.
    pub fn causes(&self) -> Vec<String> {
        let cause = |line: &Value| line["error"].as_str().unwrap_or("").to_owned();
        self.lines(UNREACHABLE).iter().map(cause).collect()
    }

    /// Waits until the latest cause has this text.
    pub async fn blames(&self, text: &str) {
        let blamed = async || self.causes().pop().is_some_and(|last| last.contains(text));
        eventually(&format!("the log blames `{text}`"), blamed).await;
    }
}

pub async fn status(viewer: &Client) -> Answer {
    viewer.get("/admin/status").await.expect(200)
}

/// Waits for a status of which `holds`, and returns it.
pub async fn status_when(viewer: &Client, what: &str, holds: impl Fn(&Answer) -> bool) -> Answer {
    eventually_some(what, async || Some(status(viewer).await).filter(&holds)).await
}

/// Runs `migrate`, which logs in as `serve` does. The error is its log.
pub async fn migrate(url: &str, variables: &[(&str, &str)]) -> Result<(), String> {
    let mut command = Binary::command(&["migrate"]);
    command.env("DATABASE_URL", url);
    let mut binary = Binary::spawn(command.envs(variables.iter().copied()));
    match binary.wait().await.success() {
        true => Ok(()),
        false => Err(binary.logs()),
    }
}

/// Starts three replicas and three `migrate`s at once. All must succeed.
pub async fn start_together(url: &str) {
    let migrations = join_all([(); 3].map(|()| migrate(url, &[])));
    let (outcomes, world) = tokio::join!(migrations, replicas_at(url, 3).start());
    assert!(outcomes.iter().all(Result::is_ok), "{outcomes:#?}");
    world.tenant("acme").await;
}

/// The message with which `serve` refuses to start.
pub async fn refusal_to_start(url: &str) -> String {
    let world = replicas_at(url, 0).start().await;
    let mut binary = Binary::spawn(&mut world.command(&["serve"]));
    eventually("it starts or gives up", async || {
        let logs = binary.logs();
        assert!(!logs.contains("\"listening\""), "it started");
        logs.lines().any(|line| line.starts_with("error: "))
    })
    .await;
    assert!(!binary.wait().await.success());
    let logs = binary.logs();
    assert!(!logs.contains(&*super::PASSWORD), "{logs}");
    logs[logs.find("error: ").unwrap()..].to_owned()
}
