//! Envoy with its credential injector, as a peer of the proxy: one worker, TLS in, mutual TLS out.

use std::net::SocketAddr;

use serde_json::{Value, json};

use crate::nginx::CREDENTIAL;
use crate::process::{SERVER_CORE, Server, Transport, free_address, pinned};
use crate::stage::Stage;

pub async fn proxying(stage: &Stage<'_>, backend: &Server) -> anyhow::Result<Server> {
    let (file, address) = (stage.scratch_path().with_extension("json"), free_address()?);
    let presenting = |file| {
        json!({
            "tls_params": {"tls_minimum_protocol_version": "TLSv1_3", "tls_maximum_protocol_version": "TLSv1_3"},
            "tls_certificates": [{"certificate_chain": {"filename": file}, "private_key": {"filename": file}}],
        })
    };
    let tls = presenting(&stage.authority.identity_file);
    let mut verifying = presenting(&stage.authority.client_file);
    verifying["validation_context"] =
        json!({"trusted_ca": {"filename": stage.authority.root_file}});
    let socket = |side, tls| {
        let kind = format!("transport_sockets.tls.v3.{side}TlsContext");
        extension(&kind, json!({"common_tls_context": tls}))
    };
    let resources = json!({
        "secrets": [{"name": "token", "generic_secret": {"secret": {"inline_string": format!("Bearer {CREDENTIAL}")}}}],
        "listeners": [{
            "address": place(address),
            "filter_chains": [{"filters": [http()], "transport_socket": socket("Downstream", tls)}],
        }],
        "clusters": [{
            "name": "backend",
            "load_assignment": {
                "cluster_name": "backend",
                "endpoints": [{"lb_endpoints": [{"endpoint": {"address": place(backend.address)}}]}],
            },
            "transport_socket": socket("Upstream", verifying),
        }],
    });
    std::fs::write(&file, json!({"static_resources": resources}).to_string())?;
    let mut envoy = pinned(SERVER_CORE, "envoy");
    envoy
        .args(["--concurrency", "1", "--disable-hot-restart"])
        .args(["--log-level", "error", "--config-path"])
        .arg(file);
    Server::start(&mut envoy, address, Transport::Tls).await
}

fn http() -> Value {
    let token = extension(
        "http.injected_credentials.generic.v3.Generic",
        json!({"credential": {"name": "token"}}),
    );
    let injector = extension(
        "filters.http.credential_injector.v3.CredentialInjector",
        json!({"overwrite": true, "credential": token}),
    );
    let route = json!({
        "match": {"prefix": "/proxy/app0/"},
        "route": {"cluster": "backend", "prefix_rewrite": "/"},
        "request_headers_to_add": [{"header": {"key": "appkey", "value": CREDENTIAL}}],
    });
    extension(
        "filters.network.http_connection_manager.v3.HttpConnectionManager",
        json!({
            "stat_prefix": "proxy",
            "route_config": {"virtual_hosts": [{"name": "all", "domains": ["*"], "routes": [route]}]},
            "http_filters": [injector, extension("filters.http.router.v3.Router", json!({}))],
        }),
    )
}

fn extension(kind: &str, mut settings: Value) -> Value {
    settings["@type"] = json!(format!("type.googleapis.com/envoy.extensions.{kind}"));
    json!({"name": kind, "typed_config": settings})
}

fn place(address: SocketAddr) -> Value {
    json!({"socket_address": {"address": address.ip(), "port_value": address.port()}})
}
