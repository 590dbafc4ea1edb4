//! `dev`, as someone who tries the broker for the first time meets it.

use std::fs::File;

use rustix::process::Signal;
use sei_token_broker::internal::local::{Folder, Postgres, Redis};

use super::*;

struct Dev {
    binary: Binary,
    welcome: String,
}

impl Dev {
    async fn start(data: &Path) -> Self {
        let ports = [
            "dev",
            "--listen=127.0.0.1:0",
            "--sandbox-listen=127.0.0.1:0",
        ];
        let mut binary = Binary::spawn(Binary::command(&ports).arg("--data-dir").arg(data));
        binary.url().await;
        let welcome = eventually_some("it has said its welcome", async || {
            Some(binary.stdout()).filter(|text| text.contains("Ctrl-C"))
        })
        .await;
        Self { binary, welcome }
    }

    /// The rest of the line that starts with `label`.
    fn printed(&self, label: &str) -> &str {
        let mut lines = self.welcome.lines();
        lines
            .find_map(|line| line.trim().strip_prefix(label))
            .unwrap()
            .trim()
    }

    async fn client(&mut self, label: &str) -> Client {
        Client::new(&self.binary.url().await).with_key(self.printed(label))
    }

    /// Pastes the printed variables into a shell, and then these lines.
    async fn paste(&self, lines: &str) -> String {
        let exports = self.welcome.lines().filter(|line| line.contains("export "));
        let script = format!("{}\n{lines}", exports.collect::<Vec<_>>().join("\n"));
        output_of(&mut crate::cli::shell(&script)).await
    }

    /// Runs the printed line in a shell, and asks the sandbox about the token that it gives.
    async fn curl_gives_a_live_token(&self) -> bool {
        let line = format!("curl {}", self.printed("curl "));
        let answer = output_of(Command::new("sh").args(["-c", &line]).env("no_proxy", "*")).await;
        let token = json!({"token": answer.parse::<Value>().unwrap()["access_token"]});
        let sandbox = Client::new(self.printed("Sandbox").trim_end_matches("/v2/oauthtoken"));
        sandbox.post("/sandbox/tokens/inspect", token).await["alive"] == true
    }
}

/// Every child inherits the folder's lock, so it is free only when the last has ended.
fn has_no_children(data: &Path) -> bool {
    File::open(data.join("lock")).unwrap().try_lock().is_ok()
}

#[tokio::test]
async fn dev_prints_lines_that_work_stops_its_children_and_keeps_its_data() {
    if Postgres::programs().is_none() || Redis::program().is_none() {
        return eprintln!("skipped: Postgres and Redis are not installed");
    }
    let folder = Folder::temporary().unwrap();
    let data = folder.path().join("my data");

    let mut first = Dev::start(&data).await;
    assert!(first.curl_gives_a_live_token().await);
    let token = first
        .paste(&format!("BROKER_KEY={}", first.printed("BROKER_KEY=")))
        .await;
    let line = first.printed("curl ");
    assert!(token.len() > 10);
    assert_says(&first.paste(&format!("curl {line}")).await, token.trim());
    Client::new(first.printed("Swagger UI"))
        .get("")
        .await
        .expect(200);
    let admin = first.client("Admin key").await;
    admin
        .post("/admin/tenants", json!({"name": "kept"}))
        .await
        .expect(201);
    assert!(!has_no_children(&data));
    first.binary.signal(Signal::INT);
    assert!(first.binary.wait().await.success());
    assert!(has_no_children(&data));

    let mut second = Dev::start(&data).await;
    assert!(second.curl_gives_a_live_token().await);
    for key in ["Caller key", "Viewer key", "Admin key"] {
        assert_eq!(second.printed(key), first.printed(key));
    }
    let viewer = second.client("Viewer key").await;
    viewer.get("/admin/tenants/kept").await.expect(200);

    second.binary.signal(Signal::KILL);
    eventually("even SIGKILL has left no child", async || {
        has_no_children(&data)
    })
    .await;
}
