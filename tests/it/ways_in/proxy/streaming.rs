//! Bodies too large to hold.

use aws_lc_rs::digest::{SHA256, digest};
use tokio::join;

use super::*;
use crate::ways_in::wire::Wire;

#[cfg(target_os = "linux")]
#[tokio::test]
async fn two_hundred_megabytes_each_way_add_under_twenty_of_memory() {
    use futures_util::stream;

    const SIZE: usize = 200 * MIB;
    let mut world = World::builder().replicas(0).start().await;
    let binary = world.serve_binary(&[]).await;
    let (_, caller) = world.app_and_caller().await;
    caller.get("/proxy/investors/ping").await.expect(200);
    let memory = |field: &str| {
        let status = std::fs::read_to_string(format!("/proc/{}/status", binary.pid())).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix(field));
        let kibibytes = line.unwrap().trim_end_matches("kB").trim();
        1024 * kibibytes.parse::<usize>().unwrap()
    };
    let before = memory("VmRSS:");

    let request = caller.request("GET", &format!("/proxy/investors/v1/download/{SIZE}"));
    let mut download = request.send().await.unwrap();
    // A proxy that ignored this caller's pace would gather the download during the uploads.
    for is_chunked in [true, false] {
        let chunks = (0..SIZE / MIB).map(|_| std::io::Result::Ok(vec![b'x'; MIB]));
        let mut request = caller.request("PUT", "/proxy/investors/v1/upload");
        if !is_chunked {
            request = request.header("content-length", SIZE);
        }
        let body = reqwest::Body::wrap_stream(stream::iter(chunks));
        assert_eq!(request.body(body).answer().await["bytes"], SIZE);
    }
    let mut downloaded = 0;
    while let Some(chunk) = download.chunk().await.unwrap() {
        downloaded += chunk.len();
    }

    assert_eq!(downloaded, SIZE);
    let added = memory("VmHWM:") - before;
    println!("the peak was {added} bytes higher");
    assert!(added < 20_000_000, "{added} bytes");
}

#[tokio::test]
async fn a_streamed_body_arrives_intact_even_with_a_get() {
    let world = World::start().await;
    let (_, caller) = world.app_and_caller().await;
    let body: Vec<u8> = (0..3 * MIB).map(|n| (n % 251) as u8).collect();
    let start = "GET /proxy/investors/v1/upload";
    let mut wire = Wire::open(&caller, start, &["transfer-encoding: chunked"]).await;

    for chunk in body.chunks(100_000).chain([&[][..]]) {
        let size = format!("{:x}\r\n", chunk.len());
        wire.send([size.as_bytes(), chunk, b"\r\n"].concat()).await;
    }

    let sha256 = hex::encode(digest(&SHA256, &body));
    assert_eq!(wire.receive().await.json()["sha256"], sha256);
}

#[tokio::test]
async fn an_answer_begins_before_sei_has_finished_it() {
    let world = World::start().await;
    let (_, caller) = world.app_and_caller().await;
    let request = caller.request("GET", "/proxy/investors/v1/stall-body");
    let mut answer = request.send().await.unwrap();

    assert_eq!(answer.chunk().await.unwrap().unwrap(), "x");
    let is_waiting = async || world.sei.counters().waiting == 1;
    eventually("SEI holds back the rest", is_waiting).await;
    world.sei.release();
    assert_eq!(answer.bytes().await.unwrap(), "x");
}

#[tokio::test]
async fn an_error_too_large_to_hold_is_relayed_whole() {
    let (_world, _, caller, api) = with_mock_api(World::builder()).await;
    let body: Vec<u8> = (0..3 * MIB).map(|n| (n % 251) as u8).collect();

    let call = caller.get("/proxy/investors/ping");
    let (answer, _) = join!(call, api.serve("422 No", &body));

    assert_relayed(&answer, 422);
    assert!(answer.bytes == body);
}

#[tokio::test]
async fn an_upload_that_is_cut_short_does_not_look_whole_to_sei() {
    let (_world, _, caller, api) = with_mock_api(World::builder()).await;
    let start = "POST /proxy/investors/orders";
    let mut upload = Wire::open(&caller, start, &["transfer-encoding: chunked"]).await;
    let size = MIB + 1;
    let chunk = format!("{size:x}\r\n{}\r\n", "x".repeat(size));
    upload.send(chunk).await;
    let mut sei = api.accept().await;
    let request = sei.receive().await;

    drop(upload);

    assert_eq!(request.header("transfer-encoding"), Some("chunked"));
    assert!(!sei.rest().await.ends_with(b"0\r\n\r\n"));
}

#[tokio::test]
async fn an_answer_that_comes_before_the_upload_ends_is_relayed() {
    let (_world, _, caller, api) = with_mock_api(World::builder()).await;
    let start = "POST /proxy/investors/orders";
    let mut upload = Wire::open(&caller, start, &["transfer-encoding: chunked"]).await;
    let size = MIB + 1;
    let chunk = format!("{size:x}\r\n{}\r\n", "x".repeat(size));
    upload.send(chunk).await;

    let mut sei = api.accept().await;
    sei.receive().await;
    sei.answer("413 Too Large", "enough").await;

    let answer = upload.receive().await;
    assert_eq!((answer.status(), &answer.body[..]), (413, &b"enough"[..]));
}
