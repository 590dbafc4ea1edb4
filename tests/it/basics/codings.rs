//! Token answers that are compressed unasked, oddly framed, or not quite JSON.

use std::io::Read;

use flate2::Compression;
use flate2::read::GzEncoder;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use super::*;

const TOKEN: &str = r#"{"access_token": "a-good-token", "name": "NAME"}"#;

fn gzip(plain: impl AsRef<[u8]>) -> Vec<u8> {
    let mut packed = Vec::new();
    GzEncoder::new(plain.as_ref(), Compression::fast())
        .read_to_end(&mut packed)
        .unwrap();
    packed
}

/// Registers an app for each answer, which is a status with any headers, and a body.
async fn trials(answers: Vec<(&str, Vec<u8>)>) -> Vec<Answer> {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let origin = format!("http://{}", listener.local_addr().unwrap());
    let world = World::builder().allow_upstream(&origin).start().await;
    let tenant = world.tenant("acme").await;
    let mut outcomes = Vec::new();
    for (number, (head, body)) in answers.into_iter().enumerate() {
        let app = with(
            &tenant.draft_app(&number.to_string()).1,
            json!({"token_url": origin, "credentials": {"password": "pâssword"}}),
        );
        let serving = async {
            let (mut stream, _) = listener.accept().await.unwrap();
            stream.read_u8().await.unwrap();
            let head = format!("HTTP/1.1 {head}\r\nconnection: close\r\n\r\n");
            stream
                .write_all(&[head.as_bytes(), &body].concat())
                .await
                .unwrap();
            stream.shutdown().await.unwrap();
            stream.read_to_end(&mut Vec::new()).await.ok();
        };
        outcomes.push(tokio::join!(world.admin.post(APPS, app), serving).0);
    }
    outcomes
}

#[tokio::test]
async fn no_coding_and_no_ignored_field_loses_a_token() {
    let chunk = |data: &[u8]| [format!("{:x}\r\n", data.len()).as_bytes(), data, b"\r\n"].concat();
    let (before, after) = TOKEN.split_once("NAME").unwrap();
    let many_headers = format!("200 OK{}", "\r\nset-cookie: a=b".repeat(110));
    let outcomes = trials(vec![
        (&many_headers, TOKEN.into()),
        ("200 OK\r\nX A: b\r\nno colon\r\nx-b: \x01", TOKEN.into()),
        ("200 OK", TOKEN.replace('}', ",}").into()),
        ("200 OK", TOKEN.replace("NAME", r"C:\").into()),
        ("200 OK", TOKEN.replace("NAME", r#"Bob "B", S"#).into()),
        // Shift-JIS.
        (
            "200 OK",
            [before.as_bytes(), b"\x83\x5C", after.as_bytes()].concat(),
        ),
        ("200 OK\r\ncontent-encoding: X-Gzip", gzip(TOKEN)),
        ("200 OK\r\ncontent-encoding: gzip, gzip", gzip(gzip(TOKEN))),
        ("200 OK\r\ncontent-encoding: gzip", TOKEN.into()),
        ("200 OK", gzip(TOKEN)),
        (
            "200 OK\r\ntransfer-encoding: gzip, chunked",
            [chunk(&gzip(TOKEN)), chunk(b"")].concat(),
        ),
        (
            "200 OK\r\ntransfer-encoding: chunked",
            chunk(TOKEN.as_bytes()),
        ),
        (
            "200 OK",
            TOKEN.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        ),
        (
            "200 OK",
            [before.as_bytes(), b"Ren\xE9e", after.as_bytes()].concat(),
        ),
        ("200 OK", gzip(TOKEN.replace("NAME", r"\ud83d"))),
        (
            "200 OK",
            TOKEN.replace("\"NAME\"", r#"1e999, "name": 2"#).into(),
        ),
    ]);
    for (number, outcome) in outcomes.await.into_iter().enumerate() {
        assert_eq!(outcome.status, 201, "answer {number}: {}", outcome.text());
    }
}

#[tokio::test]
async fn no_coding_gets_past_the_size_limit_or_the_search_for_secrets() {
    let padded = TOKEN.replace("NAME", &" ".repeat(1024 * 1024));
    let page = "<p>Not pâssword</p>";
    let outcomes = trials(vec![
        ("200 OK\r\ncontent-encoding: gzip", gzip(padded)),
        ("403 No", gzip(page)),
        (
            "403 No",
            page.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        ),
        ("403 No", page.chars().map(|c| c as u8).collect()),
    ])
    .await;

    assert_eq!(outcomes[0]["upstream"]["cause"], "answer_too_large");
    for outcome in &outcomes[1..] {
        assert_says(&outcome.string("detail"), "withheld");
    }
}

#[tokio::test]
async fn a_gzipped_token_is_served_and_a_gzipped_invalid_grant_pauses() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let (good, bad) = (tenant.app("good").await, tenant.app("bad").await);
    let caller = tenant.caller("billing", &[&good, &bad]).await;
    world.sei.inject(Rule::token(Fault::Gzip));
    world
        .sei
        .inject(Rule::token(Fault::Refuse(Refusal::InvalidGrant)).app(bad.key()));

    let direct = Client::new(world.sei.url())
        .post("/v2/oauthtoken", json!({}))
        .await;
    assert_eq!(direct.header("content-encoding"), Some("gzip"));
    assert!(direct.bytes.starts_with(b"\x1F\x8B"));

    assert!(world.sei.is_alive(&caller.token(&good).await));
    caller.read(&bad).await.problem(502, "upstream_rejected");
    assert_eq!(
        world.admin.get(&bad.path).await["status"]["state"],
        "paused"
    );
}
