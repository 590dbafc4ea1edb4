//! nginx as the yardstick, and as SEI's API: one process, no access log, connections kept alive.

use serde_json::json;

use crate::process::{LOAD_CORE, SERVER_CORE, Server, Transport, free_address, pinned};
use crate::stage::Stage;

pub const DOWNLOAD_PATH: &str = "/statements.zip";
pub const DOWNLOAD_BYTES: u64 = 100_000_000;

/// Answers every request with `json`, under the same headers as a token.
pub async fn returning(
    stage: &Stage<'_>,
    transport: Transport,
    json: &str,
) -> anyhow::Result<Server> {
    start(stage, SERVER_CORE, transport, "", &returns(json)).await
}

/// Returns 1 kB, or the download. Under TLS it wants a client certificate.
pub async fn backend(stage: &Stage<'_>, transport: Transport) -> anyhow::Result<Server> {
    let (file, root) = (stage.scratch_path(), stage.authority.root_file.display());
    std::fs::File::create(&file)?.set_len(DOWNLOAD_BYTES)?;
    let server = format!(
        "ssl_verify_client on; ssl_client_certificate {root};
         location = {DOWNLOAD_PATH} {{ alias {}; output_buffers 2 256k; }}
         {}",
        file.display(),
        returns(&json!({"investors": "x".repeat(1000)}).to_string()),
    );
    start(stage, LOAD_CORE, transport, "", &server).await
}

/// Sends what the broker would, though it checks no caller. Its buffers are tuned for downloads.
pub async fn proxying(stage: &Stage<'_>, backend: &Server) -> anyhow::Result<Server> {
    let upstream = format!(
        "upstream backend {{ server {}; keepalive 1024; keepalive_requests 1000000000; }}",
        backend.address
    );
    let (root, identity) = (
        stage.authority.root_file.display(),
        stage.authority.client_file.display(),
    );
    let server = format!(
        "location /proxy/app0/ {{
             proxy_pass {}://backend/; proxy_http_version 1.1; proxy_set_header Connection '';
             proxy_set_header Authorization 'Bearer {CREDENTIAL}'; proxy_set_header AppKey {CREDENTIAL};
             proxy_max_temp_file_size 0; proxy_buffers 8 64k;
             proxy_ssl_protocols TLSv1.3; proxy_ssl_verify on; proxy_ssl_name localhost;
             proxy_ssl_trusted_certificate {root};
             proxy_ssl_certificate {identity}; proxy_ssl_certificate_key {identity};
         }}",
        backend.transport.scheme(),
    );
    start(stage, SERVER_CORE, backend.transport, &upstream, &server).await
}

/// Stands for a token or an AppKey, in the broker's peers.
pub const CREDENTIAL: &str = "0123456789abcdefghijklmnopqrstuv";

fn returns(json: &str) -> String {
    format!(
        "location / {{
             default_type application/json;
             add_header Cache-Control no-store;
             add_header X-Request-Id 00000000-0000-4000-8000-000000000000;
             return 200 '{json}';
         }}"
    )
}

async fn start(
    stage: &Stage<'_>,
    core: &str,
    transport: Transport,
    upstream: &str,
    server: &str,
) -> anyhow::Result<Server> {
    let (home, address) = (stage.scratch_path(), free_address()?);
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {kind};"))
        .concat();
    let ssl = match transport {
        Transport::Plain => "",
        Transport::Tls => "ssl",
    };
    let identity = stage.authority.identity_file.display();
    let configuration = format!(
        "daemon off; master_process off; pid pid;
         events {{ worker_connections 16384; }}
         http {{
             access_log off; server_tokens off; keepalive_requests 1000000000; {temporary}
             ssl_protocols TLSv1.3; ssl_certificate {identity}; ssl_certificate_key {identity};
             {upstream}
             server {{ listen {address} {ssl} backlog=4096; {server} }}
         }}"
    );
    std::fs::create_dir(&home)?;
    std::fs::write(home.join("nginx.conf"), configuration)?;
    let mut nginx = pinned(core, "nginx");
    nginx
        .arg("-p")
        .arg(home)
        .args(["-c", "nginx.conf", "-e", "stderr"]);
    Server::start(&mut nginx, address, transport).await
}
