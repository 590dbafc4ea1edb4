//! Probes, errors, logs and stopping.

use rustix::process::Signal;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::*;

#[tokio::test]
async fn unknown_routes_and_unreadable_bodies_are_problems_with_a_request_id() {
    let world = World::start().await;
    let (json, form) = ("application/json", "application/x-www-form-urlencoded");
    let (huge, deep) = (" ".repeat(256 * 1024 + 1), "[".repeat(10_000));

    #[rustfmt::skip]
    let cases: [(_, _, _, &[u8], _, _); 13] = [
        ("GET", "/nowhere", json, b"", 404, "not_found"),
        ("GET", "/tokens/a/b/c", json, b"", 404, "not_found"),
        ("GET", "/admin/tenants/%ff%00", json, b"", 404, "not_found"),
        ("PUT", "/admin/tenants", json, b"", 405, "method_not_allowed"),
        ("POST", "/tokens/investors", json, b"", 405, "method_not_allowed"),
        ("BREW", "/healthz", json, b"", 405, "method_not_allowed"),
        ("POST", "/admin/tenants", json, b"", 400, "invalid_request"),
        ("POST", "/admin/tenants", json, b"{\"name\": ", 400, "invalid_request"),
        ("POST", "/admin/tenants", json, b"[\"acme\"]", 400, "invalid_request"),
        ("POST", "/admin/tenants", json, b"{\"name\": \"\xc3\"}", 400, "invalid_request"),
        ("POST", "/admin/tenants", json, deep.as_bytes(), 400, "invalid_request"),
        ("POST", "/admin/tenants", form, b"name=acme", 415, "unsupported_media_type"),
        ("POST", "/admin/tenants", json, huge.as_bytes(), 413, "too_large"),
    ];
    for (method, path, media_type, body, status, code) in cases {
        let request = world
            .admin
            .request(method, path)
            .header("Content-Type", media_type);
        let answer = request
            .body(body.to_vec())
            .answer()
            .await
            .problem(status, code);

        assert_eq!(answer["status"], status);
        assert!(!answer.string("title").is_empty() && !answer.string("detail").is_empty());
        assert_eq!(
            answer.header("x-request-id"),
            Some(&*answer.string("request_id"))
        );
        assert_eq!(answer.header("allow").is_some(), status == 405);
    }
    let wrong_method = world.admin.delete("/admin/tenants").await;
    assert_eq!(wrong_method.header("allow"), Some("GET, POST"));
}

#[tokio::test]
async fn off_a_terminal_every_log_line_is_json_and_requests_have_their_ids() {
    let mut world = World::builder().replicas(0).start().await;
    let mut binary = world.serve_binary(&[("BROKER_LOG", "debug")]).await;

    let answers = [
        world.anonymous.get("/healthz").await.expect(200),
        world.anonymous.get("/readyz").await.expect(200),
        world.anonymous.get("/tokens").await.expect(401),
        world.admin.get("/admin/tenants").await.expect(200),
    ];
    binary.terminate().await;

    let lines = binary.log_lines();
    assert_eq!(lines.len(), binary.logs().lines().count());
    assert!(
        lines
            .iter()
            .all(|line| line["timestamp"].is_string() && line["level"].is_string())
    );
    for answer in answers {
        let id = answer.header("x-request-id").unwrap();
        let line = lines.iter().find(|line| line["request_id"] == id);
        assert_eq!(line.unwrap()["status"], answer.status);
    }
    assert_eq!(binary.stdout(), "");
}

#[tokio::test]
async fn sigterm_closes_idle_connections_at_once_and_finishes_the_request_in_flight() {
    let mut world = World::builder().replicas(0).start().await;
    let mut binary = world
        .serve_binary(&[("BROKER_UPSTREAM_TIMEOUT", "60s")])
        .await;
    let (app, caller) = world.app_and_caller().await;
    let mut idle = TcpStream::connect(caller.url().replace("http://", ""))
        .await
        .unwrap();
    idle.write_all(b"GET /healthz HTTP/1.1\r\nHost: broker\r\n\r\n")
        .await
        .unwrap();
    idle.read_u8().await.unwrap();
    world.sei.inject(Rule::token(Fault::Hold));

    let stop = async {
        eventually("SEI holds the mint", async || app.counters().waiting == 1).await;
        binary.signal(Signal::TERM);
        // If this waited for the end of the grace period, the held request would be cut too.
        idle.read_to_end(&mut Vec::new()).await.unwrap();
        world.sei.release();
    };
    let (token, ()) = tokio::join!(caller.token(&app), stop);

    assert!(binary.wait().await.success());
    let _successor = world.serve_binary(&[]).await;
    assert_eq!(world.client(caller.key()).token(&app).await, token);
}
