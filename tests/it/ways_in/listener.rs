//! HTTP as clients really speak it to the listener.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::wire::Wire;
use crate::harness::*;

/// Everything that comes back for these bytes, until the broker closes.
async fn exchange(world: &World, request: impl AsRef<[u8]>) -> String {
    let address = world.anonymous.url().replace("http://", "");
    let mut stream = TcpStream::connect(address).await.unwrap();
    let mut answer = String::new();
    let exchanging = async {
        stream.write_all(request.as_ref()).await?;
        stream.read_to_string(&mut answer).await
    };
    let outcome = tokio::time::timeout(minutes(1), exchanging).await;
    outcome.expect("the connection stayed open").unwrap();
    answer
}

#[tokio::test]
async fn an_offer_to_upgrade_is_answered_in_full_and_the_close_is_announced() {
    let world = World::start().await;
    let (_, caller) = world.app_and_caller().await;
    let h2c = [
        "connection: Upgrade, HTTP2-Settings",
        "upgrade: h2c",
        "http2-settings: AAMAAABk",
    ];
    let websocket = ["connection: keep-alive, Upgrade", "upgrade: websocket"];
    caller.get("/tokens/investors").await.expect(200);

    for offer in [&h2c[..], &websocket] {
        for (start, status) in [
            ("GET /healthz", 200),
            ("GET /tokens/investors", 200),
            ("GET /proxy/investors/ping", 200),
            ("DELETE /healthz", 405),
        ] {
            let answer = Wire::ask(&caller, start, offer).await;
            let seen = (answer.status(), answer.header("connection"));
            assert_eq!(seen, (status, Some("close")), "{start} with {offer:?}");
        }
    }
}

#[tokio::test]
async fn an_answer_of_unknown_length_has_no_chunks_for_a_client_that_gets_none() {
    let world = World::start().await;
    let (_, caller) = world.app_and_caller().await;
    world.sei.inject(Rule::api(Fault::Oversized(5)));

    for start in [
        "HTTP/1.0\r\nconnection: keep-alive",
        "HTTP/1.1\r\nhost: a\r\nconnection: upgrade\r\nupgrade: WebSocket",
    ] {
        let key = caller.key();
        let request =
            format!("GET /proxy/investors/x {start}\r\nauthorization: Bearer {key}\r\n\r\n");
        let answer = exchange(&world, request).await;

        let (head, body) = answer.split_once("\r\n\r\n").unwrap();
        assert!(
            !head.contains("chunked") && !head.contains("keep-alive"),
            "{head}"
        );
        assert_eq!(body.len(), 5, "{answer}");
    }
}

#[tokio::test]
async fn head_gets_the_status_and_headers_of_get_on_every_route() {
    let world = World::start().await;
    let (_, caller) = world.app_and_caller().await;
    let description = world.anonymous.get("/openapi.json").await;
    let described = description["paths"].as_object().unwrap().iter();
    let described = described.filter(|(_, item)| item.get("get").is_some());
    let mut paths = Vec::from_iter(described.map(|(path, _)| {
        let known = [
            ("{tenant}", "acme"),
            ("{app}", "investors"),
            ("{caller}", "billing"),
        ];
        let path = known
            .iter()
            .fold(path.clone(), |path, (from, to)| path.replace(from, to));
        path.replace(['{', '}'], "")
    }));
    paths.extend(
        [
            "/",
            "/docs/",
            "/openapi.json",
            "/status/",
            "/oauth/token",
            "/none",
        ]
        .map(String::from),
    );

    for client in [&world.admin, &caller, &world.anonymous] {
        for path in &paths {
            let get = client.get(path).await;
            let head = client.request("HEAD", path).answer().await;
            assert_eq!(head.status, get.status, "{path}");
            assert_eq!(
                head.header("content-type"),
                get.header("content-type"),
                "{path}"
            );
        }
    }
    let request = |method, last| format!("{method} /healthz HTTP/1.1\r\nhost: a\r\n{last}\r\n");
    let both = exchange(
        &world,
        request("HEAD", "") + &request("GET", "connection: close\r\n"),
    )
    .await;
    assert_eq!(both.matches("content-length: 15").count(), 2, "{both}");
    assert_eq!(both.matches(r#"{"status":"ok"}"#).count(), 1, "{both}");
}

#[tokio::test]
async fn pipelined_requests_are_answered_each_by_its_own_method_until_one_closes() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let request = |start: &str, rest: &str| {
        let key = caller.key();
        format!("{start} HTTP/1.1\r\nhost: a\r\nauthorization: Bearer {key}\r\n{rest}")
    };
    let (ping, echo) = ("/proxy/investors/ping", "POST /proxy/investors/v1/echo");
    let requests = [
        request(&format!("GET {ping}"), "\r\n"),
        request(&format!("HEAD {ping}"), "\r\n"),
        request(echo, "content-length: 5\r\n\r\nsized\r\n"),
        request(
            echo,
            "transfer-encoding: chunked\r\n\r\n6;a\r\nchunks\r\n0\r\n\r\n",
        ),
        request("HEAD /tokens/investors", "\r\n").repeat(500),
        request(&format!("GET {ping}"), "connection: close\r\n\r\n"),
        request(echo, "content-length: 4\r\n\r\nlate"),
    ];

    let answers = exchange(&world, requests.concat()).await;

    let answers = answers.split("HTTP/1.1 200 OK").skip(1);
    let bodies = Vec::from_iter(answers.map(|one| one.split_once("\r\n\r\n").unwrap().1));
    assert_eq!(bodies.len(), 505);
    assert_eq!([bodies[0], bodies[1], bodies[504]], ["pong", "", "pong"]);
    assert_says(bodies[2], r#""sized""#);
    assert_says(bodies[3], r#""chunks""#);
    assert_eq!(bodies[4..504], [""; 500]);
    assert_eq!(app.counters().api_calls, 5);
}

#[tokio::test]
async fn an_idle_connection_is_closed_after_broker_keep_alive() {
    let world = World::builder()
        .set("BROKER_KEEP_ALIVE", "1s")
        .start()
        .await;

    let answer = exchange(&world, "GET /healthz HTTP/1.1\r\nhost: a\r\n\r\n").await;

    assert!(
        answer.starts_with("HTTP/1.1 200") && !answer.contains("close"),
        "{answer}"
    );
}

#[tokio::test]
async fn a_client_that_sends_its_whole_body_first_still_gets_an_early_refusal() {
    const PIECES: usize = 60;
    let world = World::start().await;
    let piece = vec![b'x'; 1 << 16];
    let length = format!("content-length: {}", PIECES * piece.len());
    let mut wire = Wire::open(
        &world.client("wrong"),
        "POST /proxy/investors/x",
        &[&length],
    )
    .await;

    // A slow network, on which the body outlasts actix's own second of patience.
    for _ in 0..PIECES {
        wire.send(&piece).await;
        tokio::time::sleep(std::time::Duration::from_millis(40)).await;
    }

    assert_eq!(wire.receive().await.status(), 401);
}

#[tokio::test]
async fn metadata_is_served_where_rfc_8414_puts_it_once_the_public_url_is_known() {
    const WELL_KNOWN: &str = "/.well-known/oauth-authorization-server";
    let world = World::start().await;
    let unset = world
        .anonymous
        .get(WELL_KNOWN)
        .await
        .problem(404, "not_found");
    assert!(unset.string("detail").contains("BROKER_PUBLIC_URL"));

    let replica = world.replica(0);
    replica
        .set("BROKER_PUBLIC_URL", "https://apps.example/sei/")
        .restart()
        .await;

    for path in [WELL_KNOWN.to_owned(), format!("{WELL_KNOWN}/sei")] {
        let metadata = world.anonymous.get(&path).await.expect(200);
        assert_eq!(metadata["issuer"], "https://apps.example/sei");
        assert_eq!(
            metadata["token_endpoint"],
            "https://apps.example/sei/oauth/token"
        );
    }
    world
        .anonymous
        .get(&format!("{WELL_KNOWN}/other"))
        .await
        .expect(404);
    replica.stop().await;
    for wrong in [
        "apps.example",
        "https://u@apps.example",
        "https://apps.example/?a",
        "ftp://a",
    ] {
        let refusal = replica.set("BROKER_PUBLIC_URL", wrong).try_start().await;
        assert!(
            refusal
                .unwrap_err()
                .to_string()
                .contains("BROKER_PUBLIC_URL")
        );
    }
}
