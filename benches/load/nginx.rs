//! nginx as the yardstick: one process, no access log, connections kept alive.

use crate::process::{Server, free_address, pinned};
use crate::stage::Stage;

/// Answers every request with `json`, under the same headers as a token.
pub async fn returning(stage: &Stage<'_>, core: &str, json: &str) -> anyhow::Result<Server> {
    let location = format!(
        "default_type application/json;
         add_header Cache-Control no-store;
         add_header X-Request-Id 00000000-0000-4000-8000-000000000000;
         return 200 '{json}';"
    );
    start(stage, core, "", &location).await
}

pub async fn proxying(stage: &Stage<'_>, core: &str, backend: &Server) -> anyhow::Result<Server> {
    let upstream = format!(
        "upstream backend {{ server {}; keepalive 128; keepalive_requests 1000000000; }}",
        backend.address
    );
    let location =
        "proxy_pass http://backend; proxy_http_version 1.1; proxy_set_header Connection '';";
    start(stage, core, &upstream, location).await
}

async fn start(
    stage: &Stage<'_>,
    core: &str,
    upstream: &str,
    location: &str,
) -> anyhow::Result<Server> {
    let (home, address) = (stage.scratch_path(), free_address()?);
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {kind};"))
        .concat();
    let configuration = format!(
        "daemon off; master_process off; pid pid;
         events {{ worker_connections 1024; }}
         http {{
             access_log off; server_tokens off; keepalive_requests 1000000000; {temporary}
             {upstream}
             server {{ listen {address}; location / {{ {location} }} }}
         }}"
    );
    std::fs::create_dir(&home)?;
    std::fs::write(home.join("nginx.conf"), configuration)?;
    let mut nginx = pinned(core, "nginx");
    nginx
        .arg("-p")
        .arg(home)
        .args(["-c", "nginx.conf", "-e", "stderr"]);
    Server::start(&mut nginx, address).await
}
