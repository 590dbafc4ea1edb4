//! A real OpenBao or Vault of a test's own, set up by the manual's own policy.

use std::net::TcpListener;
use std::path::PathBuf;
use std::process::Command;

use sei_token_broker::internal::local::Folder;

use super::*;
use crate::postgres::tools::certificates::{Authority, HOST};
pub(super) use crate::postgres::tools::need;
use crate::postgres::tools::skip;

const MANUAL: &str = include_str!("../../../docs/vault.md");
pub const TRANSIT: &str = "transit:transit/sei-token-broker";

pub struct Vault {
    /// With the root token.
    pub root: Client,
    /// The way from every replica, unless it is given another.
    pub link: Relay,
    /// Has the manual's policy, and not even the default one beside it.
    pub token: String,
    pub ca_file: String,
    unseal_key: Value,
    _server: Binary,
    _folder: Folder,
}

impl Vault {
    pub async fn start() -> Option<Self> {
        Self::start_first_of(["vault", "bao"]).await
    }

    pub async fn start_first_of(programs: [&str; 2]) -> Option<Self> {
        let Some(program) = programs.into_iter().find_map(on_path) else {
            return skip("there is no bao or vault on PATH; scripts/test installs one");
        };
        let (folder, authority) = (Folder::temporary().unwrap(), Authority::root("vault's CA"));
        let write = |name: &str, text: &str| {
            let path = folder.path().join(name);
            std::fs::write(&path, text).unwrap();
            path.to_str().unwrap().to_owned()
        };
        let identity = authority.issue(HOST);
        let (chain, key) = (write("chain", &identity.chain), write("key", &identity.key));
        // Another test can take the port first.
        let (server, url) = eventually_some("Vault listens", async || {
            let address = TcpListener::bind((HOST, 0)).unwrap().local_addr().unwrap();
            let config = json!({
                "storage": {"inmem": {}}, "disable_mlock": true, "disable_clustering": true,
                "listener": [{"tcp": {"address": address, "tls_cert_file": chain, "tls_key_file": key}}],
            });
            let mut command = Command::new(&program);
            command.env_clear().env("HOME", folder.path());
            let config = write("config.json", &config.to_string());
            let server = Binary::spawn(command.args(["server", "-config", &config]));
            let has_started = eventually_some("Vault starts or fails", async || {
                let has_started = server.stdout().contains("server started");
                (has_started || server.logs().contains("Error")).then_some(has_started)
            });
            has_started.await.then(|| (server, format!("https://{address}")))
        })
        .await;

        let anonymous = Client::with_tls(&url, &authority.pem(), None);
        let shares = json!({"secret_shares": 1, "secret_threshold": 1});
        let made = anonymous.put("/v1/sys/init", shares).await.expect(200);
        let mut vault = Self {
            root: anonymous.with_key(&made.string("root_token")),
            link: Relay::to(&url.parse().unwrap()),
            token: String::new(),
            ca_file: write("ca.pem", &authority.pem()),
            unseal_key: made.body["keys"][0].clone(),
            _server: server,
            _folder: folder,
        };
        vault.unseal().await;
        vault.token = vault.set_up("").await;
        Some(vault)
    }

    /// Makes the engine, the key and the policy in a namespace, and returns a token for them.
    pub async fn set_up(&self, namespace: &str) -> String {
        let policy = MANUAL.split("```hcl").nth(1).unwrap().split("```").next();
        for (path, body) in [
            ("sys/mounts/transit", json!({"type": "transit"})),
            ("transit/keys/sei-token-broker", json!({})),
            (
                "sys/policies/acl/sei-token-broker",
                json!({"policy": policy}),
            ),
        ] {
            self.write(&format!("{namespace}{path}"), body).await;
        }
        self.new_token(namespace, json!({"no_default_policy": true}))
            .await
    }

    pub async fn new_token(&self, namespace: &str, mut fields: Value) -> String {
        fields["policies"] = json!(["sei-token-broker"]);
        let made = self
            .write(&format!("{namespace}auth/token/create"), fields)
            .await;
        made["auth"]["client_token"].as_str().unwrap().into()
    }

    pub async fn write(&self, path: &str, body: Value) -> Value {
        let answer = self.root.post(&format!("/v1/{path}"), body).await;
        assert!(answer.status < 300, "{path}: {answer:?}");
        answer.body
    }

    pub async fn seal(&self) {
        self.write("sys/seal", json!({})).await;
    }

    pub async fn unseal(&self) {
        self.write("sys/unseal", json!({"key": self.unseal_key}))
            .await;
    }

    /// A world whose only master key is in this Vault.
    pub fn world(&self) -> Builder {
        World::builder()
            .set("BROKER_MASTER_KEYS", TRANSIT)
            .set("VAULT_ADDR", self.link.url())
            .set("VAULT_CACERT", &self.ca_file)
            .set("VAULT_TOKEN", &self.token)
    }
}

fn on_path(name: &str) -> Option<PathBuf> {
    let folders = std::env::var_os("PATH")?;
    let mut programs = std::env::split_paths(&folders).map(|folder| folder.join(name));
    programs.find(|program| program.is_file())
}

/// Waits until the status says so of Vault, and returns the status.
pub async fn await_vault(admin: &Client, up: bool) -> Value {
    eventually_some("the status follows Vault", async || {
        let status = admin.get("/admin/status").await.expect(200).body;
        (status["vault"]["up"] == up).then_some(status)
    })
    .await
}

pub async fn refusal_to_start(replica: &Replica) -> String {
    format!("{:#}", replica.try_start().await.unwrap_err())
}
