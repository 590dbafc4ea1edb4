//! An upstream that answers an upload without reading it, and hangs up.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use super::*;
use crate::ways_in::wire::Wire;

const CERTIFICATES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/certificates");
const REFUSAL: &str = "HTTP/1.1 413 Too Large\r\ncontent-length: 6\r\n\r\nenough";

/// A caller of an API that gives every request's head this answer.
async fn caller_of(scheme: &'static str, answer: &'static str) -> (World, Client) {
    fn refuse(mut stream: impl Read + Write, answer: &str) {
        let lines = BufReader::new(&mut stream).lines().map_while(Result::ok);
        lines.take_while(|line| !line.is_empty()).for_each(drop);
        stream.write_all(answer.as_bytes()).unwrap();
        stream.flush().unwrap();
    }
    let pem = format!("{CERTIFICATES}/server.pem");
    let chain = vec![CertificateDer::from_pem_file(&pem).unwrap()];
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let tls = ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let tls = tls.unwrap().with_no_client_auth();
    let tls = tls.with_single_cert(chain, PrivateKeyDer::from_pem_file(&pem).unwrap());
    let (tls, listener) = (
        Arc::new(tls.unwrap()),
        TcpListener::bind("127.0.0.1:0").unwrap(),
    );
    let url = format!("{scheme}://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            // The reset would discard an answer that was still held back.
            stream.set_nodelay(true).unwrap();
            let session = ServerConnection::new(tls.clone()).unwrap();
            match scheme {
                "https" => refuse(StreamOwned::new(session, stream), answer),
                _ => refuse(stream, answer),
            }
        }
    });

    let builder =
        World::builder().set("BROKER_UPSTREAM_CA_FILE", &format!("{CERTIFICATES}/ca.pem"));
    let world = builder.allow_upstream(&url).start().await;
    let tenant = world.tenant("acme").await;
    let app = tenant
        .app_with("investors", json!({ "api_url": url }))
        .await;
    let caller = tenant.caller("billing", &[&app]).await;
    (world, caller)
}

async fn begin_upload(caller: &Client, size: usize) -> Wire {
    let length = format!("content-length: {size}");
    Wire::open(caller, "POST /proxy/investors/orders", &[&length]).await
}

#[tokio::test]
async fn an_early_answer_is_relayed_for_held_and_streamed_bodies() {
    for scheme in ["http", "https"] {
        let (_world, caller) = caller_of(scheme, REFUSAL).await;
        for size in [MIB, 8 * MIB].repeat(25) {
            let mut upload = begin_upload(&caller, size).await;
            upload.send(vec![b'x'; size]).await;

            let answer = upload.receive().await;

            assert_eq!((answer.status(), &answer.body[..]), (413, &b"enough"[..]));
        }
    }
}

#[tokio::test]
async fn an_early_answer_that_is_cut_short_keeps_its_status() {
    let (_world, caller) = caller_of("http", REFUSAL.trim_end_matches("ugh")).await;
    let mut upload = begin_upload(&caller, MIB).await;
    upload.send(vec![b'x'; MIB]).await;

    let answer = upload.receive().await;

    let status = r#"sei-token-broker; received-status=413; details="body withheld""#;
    assert_eq!(answer.header("proxy-status"), Some(status));
}

#[tokio::test]
async fn a_slow_caller_that_reads_only_after_sending_gets_the_early_answer() {
    let world = World::start().await;
    let (_, caller) = world.app_and_caller().await;
    let length = format!("content-length: {}", 30 * MIB);
    let start = "POST /proxy/investors/v1/status/413";
    let mut upload = Wire::open(&caller, start, &[&length]).await;

    for _ in 0..30 {
        upload.send(vec![b'x'; MIB]).await;
        tokio::time::sleep(seconds(1) / 10).await;
    }

    assert_eq!(upload.receive().await.status(), 413);
}
