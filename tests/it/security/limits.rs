//! Each limit on a request holds, and is refused without waiting for the rest.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::names_field;
use crate::harness::*;

const MAX_BODY: usize = 256 * 1024;

/// A connection on which a request can be left unfinished.
struct Wire(TcpStream);

impl Wire {
    async fn open(world: &World, bytes: &str) -> Self {
        let url = world.admin.url();
        let mut wire = Self(
            TcpStream::connect(url.trim_start_matches("http://"))
                .await
                .unwrap(),
        );
        wire.send(bytes).await;
        wire
    }

    async fn send(&mut self, bytes: &str) {
        self.0.write_all(bytes.as_bytes()).await.unwrap();
    }

    /// Reads until this text has come.
    async fn expect(&mut self, text: &str) {
        let mut read = Vec::new();
        while !String::from_utf8_lossy(&read).contains(text) {
            let more = timeout(minutes(1), self.0.read_buf(&mut read)).await;
            assert!(
                matches!(more, Ok(Ok(1..))),
                "no {text} in {}",
                String::from_utf8_lossy(&read)
            );
        }
    }

    async fn expect_end(&mut self) {
        let rest = timeout(minutes(1), self.0.read_to_end(&mut Vec::new())).await;
        assert!(rest.is_ok(), "the connection stays open");
    }
}

fn head(key: &str, framing: &str) -> String {
    format!(
        "POST /admin/tenants HTTP/1.1\r\nHost: broker\r\nAuthorization: Bearer {key}\r\n{framing}\r\n\r\n"
    )
}

async fn impatient_world() -> World {
    World::builder()
        .set("BROKER_REQUEST_TIMEOUT", "3s")
        .start()
        .await
}

#[tokio::test]
async fn a_body_may_fill_the_limit_and_a_larger_one_is_refused_before_it_ends() {
    let world = World::builder()
        .set("BROKER_REQUEST_TIMEOUT", "1h")
        .start()
        .await;
    let name = r#"{"name": "acme"}"#;
    let full = name.to_owned() + &" ".repeat(MAX_BODY - name.len());
    world
        .admin
        .request("POST", "/admin/tenants")
        .body(full.clone())
        .answer()
        .await
        .expect(201);

    let declared = head(ADMIN_KEY, &format!("Content-Length: {}", MAX_BODY + 1));
    let chunked =
        head(ADMIN_KEY, "Transfer-Encoding: chunked") + &format!("{:x}\r\n{full} ", MAX_BODY + 1);
    for request in [declared, chunked] {
        Wire::open(&world, &request).await.expect("too_large").await;
    }
}

#[tokio::test]
async fn a_stranger_is_refused_before_sending_a_body() {
    let world = World::builder()
        .set("BROKER_REQUEST_TIMEOUT", "1h")
        .start()
        .await;

    let mut wire = Wire::open(&world, &head("unknown", "Content-Length: 1000")).await;

    wire.expect("unauthenticated").await;
    wire.expect_end().await;
}

#[tokio::test]
async fn headers_that_never_end_lose_their_connection() {
    let world = impatient_world().await;
    let unfinished = "GET /healthz HTTP/1.1\r\nHost: broker\r\n";
    let (silent, slow) = (
        Wire::open(&world, "").await,
        Wire::open(&world, unfinished).await,
    );
    let mut reused = Wire::open(&world, &format!("{unfinished}\r\n")).await;
    reused.expect("200 OK").await;
    reused.send(unfinished).await;

    for mut wire in [silent, slow, reused] {
        wire.expect("HTTP/1.1 408").await;
        wire.expect_end().await;
    }
}

#[tokio::test]
async fn a_body_that_never_ends_is_a_408_and_changes_nothing() {
    let world = impatient_world().await;
    let request = head(ADMIN_KEY, "Content-Length: 1000") + r#"{"name": "acme"}"#;

    let mut wire = Wire::open(&world, &request).await;

    wire.expect("request_timeout").await;
    wire.expect_end().await;
    world.admin.get("/admin/tenants/acme").await.expect(404);
}

#[tokio::test]
async fn too_many_headers_are_refused() {
    let world = World::start().await;

    let mut wire = Wire::open(&world, &head(ADMIN_KEY, &["X: y"; 97].join("\r\n"))).await;

    wire.expect("HTTP/1.1 431").await;
}

#[tokio::test]
async fn nesting_and_lengths_beyond_their_limits_are_refused_by_field() {
    let world = World::start().await;
    let (_, app) = world.tenant("acme").await.draft_app("investors");
    let issuer = json!({"name": "idp", "issuer": world.sei.url(), "audience": "a"});
    let nested = (0..8).fold(json!(1), |inner, _| json!([inner]));
    let (apps, callers) = ("/admin/tenants/acme/apps", "/admin/tenants/acme/callers");

    for (path, body, field, value, limit) in [
        (apps, &app, "name", json!("a".repeat(64)), "1 to 63"),
        (
            apps,
            &app,
            "description",
            json!("a".repeat(1001)),
            "1000 characters",
        ),
        (apps, &app, "description", json!("a\0"), "NUL"),
        (apps, &app, "description", json!("\u{1b}[32m"), "control"),
        (apps, &app, "max_ttl", json!(1e300), "whole number"),
        (
            callers,
            &json!({"name": "a"}),
            "grants",
            json!(vec![json!({"app": "a"}); 1001]),
            "1000 items",
        ),
        (
            "/admin/issuers",
            &issuer,
            "audience",
            json!("a".repeat(1025)),
            "1024 bytes",
        ),
        (
            "/admin/issuers",
            &issuer,
            "ca",
            json!("a".repeat(65_537)),
            "64 KiB",
        ),
        ("/admin/issuers", &issuer, "jwks", nested, "8 deep"),
    ] {
        let mut body = body.clone();
        body[field] = value;
        let detail = world
            .admin
            .post(path, body)
            .await
            .problem(400, "invalid_request")
            .string("detail");
        assert!(
            detail.starts_with(&format!("`{field}")) && detail.contains(limit),
            "{detail}"
        );
    }
    let bottomless = world.admin.request("POST", apps).body("[".repeat(MAX_BODY));
    bottomless.answer().await.problem(400, "invalid_request");
}

#[tokio::test]
async fn a_page_has_one_to_a_thousand_items() {
    let world = World::start().await;
    world.tenant("acme").await;

    for list in [
        "/admin/tenants",
        "/admin/tenants/acme/apps",
        "/admin/operators",
        "/admin/audit",
    ] {
        world
            .admin
            .get(&format!("{list}?limit=1000"))
            .await
            .expect(200);
        for limit in ["0", "1001", "-1", "99999999999999999999", "ten"] {
            names_field(
                world.admin.get(&format!("{list}?limit={limit}")).await,
                "limit",
            );
        }
    }
}

#[tokio::test]
async fn a_holder_has_at_most_twenty_keys() {
    let world = World::start().await;
    world.operator("dana", "viewer").await;
    let add_key = async || {
        world
            .admin
            .post("/admin/operators/dana/keys", json!({}))
            .await
    };

    for _ in 1..20 {
        add_key().await.expect(201);
    }

    add_key().await.problem(409, "conflict");
}
