//! The steps before any secret is sent.

use base64::prelude::*;
use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpSocket};

use super::*;
use crate::ways_in::wire::Mock;

impl Rig {
    fn mutual() -> Self {
        Self::with_tls(Tls::Mutual { client_ca: None })
    }

    fn holding_certificate(mut self, name: Option<&str>, days: u16) -> Self {
        let pem = self
            .sei
            .client_certificate(name.unwrap_or(&self.credentials.username), days);
        self.app["credentials"]["certificate"] = json!({"pem": pem.unwrap()});
        self
    }

    async fn probe_at(self, origin: &str) -> Run {
        let rig = self.with(("token_url", format!("{origin}/v2/oauthtoken")));
        rig.probe_with("BROKER_ALLOWED_UPSTREAMS", origin).await
    }
}

#[tokio::test]
async fn mutual_tls_through_a_proxy_passes_and_the_proxys_login_is_not_shown() {
    let rig = Rig::mutual().holding_certificate(None, 730);
    let proxy = Tunnel::to(&rig.sei).await;

    let run = rig.probe_with("HTTPS_PROXY", &proxy.url).await;

    run.exits(0)
        .expect("proxy", "ok", proxy.url.split_once('@').unwrap().1)
        .expect("tls", "ok", "TLS 1.3")
        .expect("certificate", "ok", "its CN is the username")
        .assumes("SEI asks for the client certificate", "ok")
        .assumes("SEI offers TLS", "ok")
        .assumes("The mutual-TLS hosts", "not_checked");
    assert!(!run.report.to_string().contains("broker:"));
    let requests = proxy.requests.lock();
    // The `proxy` step's tunnel carries no handshake, so the sandbox does not count it.
    assert_eq!(requests.len() as u64, rig.counters().connections + 1);
    assert_says(&requests[0], &BASE64_STANDARD.encode("broker:p@ss"));
}

#[tokio::test]
async fn a_proxy_that_refuses_stops_the_probe_and_its_words_are_not_repeated() {
    let (rig, proxy) = (Rig::with_tls(Tls::Server), Mock::start().await);
    let url = proxy.url.replace("//", "//someone:hunter2@");

    let refusing = proxy.serve("407 someone:hunter2", "someone:hunter2");
    let (run, _) = tokio::join!(rig.probe_with("HTTPS_PROXY", &url), refusing);

    run.exits(1)
        .expect("proxy", "failed", "HTTPS_PROXY")
        .expect("mint", "not_checked", "");
    let report = run.report.to_string();
    assert!(
        report.contains("answered 407")
            && !report.contains("someone")
            && !report.contains("hunter2")
    );
    assert_eq!(rig.counters().connections, 0);
}

#[tokio::test]
async fn an_origin_off_the_list_is_not_even_dialled() {
    let stranger = Sandbox::start(Options::default()).unwrap();
    for field in ["token_url", "api_url"] {
        let rig = Rig::start().with((field, stranger.token_url()));

        let run = rig.probe(API).await;

        run.exits(1)
            .expect("allow_list", "failed", field)
            .expect("dns", "not_checked", "");
        assert_eq!(
            rig.counters().connections + stranger.counters().connections,
            0
        );
    }
}

#[tokio::test]
async fn a_name_is_looked_up() {
    let rig = Rig::with_tls(Tls::Server);
    let origin = rig.sei.url().replace("127.0.0.1", "localhost");

    rig.probe_at(&origin)
        .await
        .exits(0)
        .expect("dns", "ok", "127.0.0.1");
}

#[tokio::test]
async fn a_closed_port_and_a_broken_handshake_each_fail_their_own_step() {
    let closed = TcpSocket::new_v4().unwrap();
    closed.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let run = Rig::start()
        .probe_at(&format!("https://{}", closed.local_addr().unwrap()))
        .await;
    run.expect("connection", "failed", "firewalls")
        .expect("tls", "not_checked", "");

    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let origin = format!("https://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((mut stream, _)) = listener.accept().await {
            stream.read_u8().await.ok();
        }
    });
    let run = Rig::start().probe_at(&origin).await;
    run.expect("connection", "ok", "")
        .expect("tls", "failed", "CBC")
        .assumes("SEI offers TLS", "not_checked");
}

#[tokio::test]
async fn a_server_under_an_unknown_root_gets_no_request() {
    let (rig, other) = (Rig::with_tls(Tls::Server), Rig::start());
    fs::write(rig.folder.path().join("ca.pem"), other.sei.ca_pem()).unwrap();

    rig.probe(API)
        .await
        .exits(1)
        .expect("tls", "failed", "BROKER_UPSTREAM_CA_FILE");

    assert_eq!(rig.counters().token_requests, 0);
}

#[tokio::test]
async fn each_fault_of_a_certificate_is_named() {
    let run = Rig::mutual()
        .holding_certificate(Some("other"), 730)
        .probe(API)
        .await;
    run.exits(1).expect(
        "certificate",
        "failed",
        "is not the service account's username",
    );
    assert_eq!(run.cause("mint"), "certificate_name_mismatch");

    let run = Rig::mutual().probe(API).await;
    run.exits(1)
        .expect("certificate", "warning", "the app has none");
    assert_eq!(run.cause("mint"), "wrong_host");

    let run = Rig::mutual().holding_certificate(None, 7).probe(API).await;
    run.exits(0)
        .expect("certificate", "warning", "within 30 days");

    let run = Rig::with_tls(Tls::Server)
        .holding_certificate(None, 730)
        .probe(API)
        .await;
    run.exits(0)
        .expect("certificate", "warning", "does not ask for it")
        .assumes("SEI asks for the client certificate", "not_checked");
}

#[tokio::test]
async fn an_expired_certificate_fails_its_step_and_no_secret_is_sent() {
    let mut rig = Rig::mutual();
    rig.app["credentials"]["certificate"] =
        json!({"pem": include_str!("../../fixtures/certificates/expired.pem")});

    let run = rig.probe(API).await;

    run.exits(1)
        .expect("certificate", "failed", "expired at 2021-01-01");
    assert_eq!(rig.counters().token_requests, 0);
}
