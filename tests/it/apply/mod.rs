//! `apply` and `export`, run as the real executable against a real broker.

mod accounts;
mod changes;
mod comparison;
mod example;
mod export;
mod failures;
mod files;
mod mistakes;
mod platform;
mod prune;

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use crate::harness::*;
use crate::security::provider::some_jwks;

const APPS: &str = "/admin/tenants/wealth/apps";
const CALLERS: &str = "/admin/tenants/wealth/callers";

/// A broker, and a folder in which someone keeps its files.
struct Desk {
    world: World,
    folder: TempDir,
    /// Whoever runs the commands.
    key: String,
    variables: Vec<(String, String)>,
}

#[derive(Debug)]
struct Ran {
    code: i32,
    stdout: String,
    stderr: String,
}

impl Desk {
    async fn start() -> Self {
        Self::at(World::start().await)
    }

    fn at(world: World) -> Self {
        Self {
            world,
            folder: TempDir::new().unwrap(),
            key: ADMIN_KEY.into(),
            variables: Vec::new(),
        }
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        let path = self.folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    fn set(&mut self, name: &str, value: &str) {
        self.variables.push((name.into(), value.into()));
    }

    /// An entry for `apps`, with new credentials that SEI knows.
    fn app(&self, name: &str) -> Value {
        let (url, credentials) = (
            self.world.sei.token_url(),
            Credentials::issue(&self.world.sei),
        );
        json!({"name": name, "token_url": url, "credentials": credentials})
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Binary::command(&Vec::from_iter(line.split_whitespace()));
        command
            .current_dir(self.folder.path())
            .env("BROKER_URL", self.world.admin.url())
            .env("BROKER_KEY", &self.key)
            .envs(self.variables.iter().cloned());
        command
    }

    async fn run(&self, line: &str) -> Ran {
        Ran::of(Binary::spawn(&mut self.command(line))).await
    }

    async fn apply(&self, manifest: &Value, flags: &str) -> Ran {
        self.write("wealth.json", format!("{manifest:#}"));
        self.run(&format!("apply -f wealth.json {flags}")).await
    }

    /// Applies it, and shows that a second run would find nothing to do.
    async fn settle(&self, manifest: &Value, flags: &str) -> Ran {
        let first = self.apply(manifest, flags).await.exits(0);
        let again = format!("{flags} --dry-run --exit-code");
        self.apply(manifest, &again).await.exits(0);
        first
    }

    async fn get(&self, path: &str) -> Value {
        self.world.admin.get(path).await.expect(200).body
    }

    async fn names(&self, collection: &str) -> Vec<String> {
        let items = self.world.admin.get(collection).await.expect(200).items();
        items
            .iter()
            .map(|item| text(&item["name"]).into())
            .collect()
    }

    /// Rises with every change to the registry and every request for a token at SEI.
    async fn activity(&self) -> (i64, u64) {
        let changes = sqlx::query_scalar("SELECT count(*) FROM changes").fetch_one(&self.world.db);
        (
            changes.await.unwrap(),
            self.world.sei.counters().token_requests,
        )
    }
}

impl Ran {
    async fn of(mut binary: Binary) -> Self {
        Self {
            code: binary.wait().await.code().unwrap(),
            stdout: binary.stdout(),
            stderr: binary.logs(),
        }
    }

    #[track_caller]
    fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{}{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    fn says(self, phrase: &str) -> Self {
        assert_says(&format!("{}{}", self.stdout, self.stderr), phrase);
        self
    }

    #[track_caller]
    fn hides(self, credentials: &Value) -> Self {
        for secret in credentials
            .as_object()
            .unwrap()
            .values()
            .filter_map(Value::as_str)
        {
            assert!(!format!("{self:?}").contains(secret), "{self:?}");
        }
        self
    }
}

fn wealth(apps: &[&Value]) -> Value {
    json!({"tenant": "wealth", "apps": apps})
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

fn certificate(name: &str) -> Vec<u8> {
    fs::read(in_repository("tests/fixtures/certificates").join(name)).unwrap()
}

/// One of the test certificates with its root, as `client.p12` has them.
fn pem(name: &str) -> Value {
    let chain = [certificate(name), certificate("ca.pem")].concat();
    json!({"pem": String::from_utf8(chain).unwrap()})
}

/// Its keys are inline, so nothing is fetched.
fn issuer(name: &str) -> Value {
    json!({"name": name, "issuer": "https://idp.invalid", "audience": name, "jwks": some_jwks()})
}
