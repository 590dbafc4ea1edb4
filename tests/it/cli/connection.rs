//! Finding the broker, and meeting something that is not one.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

use super::*;

/// Gives its answers in turn, and then repeats the last.
struct Mock {
    user: User,
    requests: Arc<Mutex<Vec<String>>>,
    _task: AbortOnDropHandle<()>,
}

impl Mock {
    /// Each answer is a status with any headers, and a body.
    async fn start(answers: &[(&str, &str)]) -> Self {
        let answers = answers.iter().map(|(head, body)| {
            let length = body.len();
            format!(
                "HTTP/1.1 {head}\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n{body}"
            )
        });
        let answers: Vec<_> = answers.collect();
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/under/", listener.local_addr().unwrap());
        let requests = Arc::<Mutex<Vec<String>>>::default();
        let seen = requests.clone();
        let task = tokio::spawn(async move {
            for answer in answers.iter().chain(answers.last().into_iter().cycle()) {
                let mut stream = BufReader::new(listener.accept().await.unwrap().0);
                let mut head = String::new();
                while stream.read_line(&mut head).await.unwrap() > 2 {}
                seen.lock().push(head.lines().next().unwrap().into());
                stream.write_all(answer.as_bytes()).await.unwrap();
            }
        });
        let user = User::of(&Client::new(&url).with_key("the-key"));
        Self {
            user,
            requests,
            _task: AbortOnDropHandle::new(task),
        }
    }
}

fn problem(status: u16, text: &str) -> String {
    json!({"status": status, "code": text, "detail": text, "hint": text, "request_id": text})
        .to_string()
}

#[tokio::test]
async fn a_wrong_setting_is_named_and_no_secret_in_it_is_repeated() {
    let world = World::start().await;
    let (admin, url) = (User::of(&world.admin), world.admin.url());
    let keyless = admin.with("BROKER_KEY", "");
    let file = world.file("key", format!("\u{feff}{ADMIN_KEY}\r\n"));
    keyless.with("BROKER_KEY_FILE", &file).ok("status").await;

    for (user, phrase) in [
        (admin.with("BROKER_URL", ""), "BROKER_URL is not set"),
        (
            admin.with("BROKER_URL", &url.replace("//", "//me:hunter2@")),
            "no login",
        ),
        (keyless.clone(), "BROKER_KEY is not set"),
        (admin.with("BROKER_KEY_FILE", &file), "not both"),
        (
            keyless.with("BROKER_KEY_FILE", "hunter2"),
            "cannot read BROKER_KEY_FILE",
        ),
        (admin.with("BROKER_KEY", "hunter2\nhunter2"), "one key"),
        (admin.with("BROKER_KEY", "hunter2"), "unauthenticated"),
        (admin.with("BROKER_CA_FILE", &file), "BROKER_CA_FILE"),
    ] {
        let error = user.fails("status").await;
        assert_says(&error, phrase);
        assert!(!(error + &user.ok("status --help").await).contains("hunter2"));
    }
}

#[tokio::test]
async fn a_key_goes_in_clear_to_no_address_but_loopback_unless_allowed() {
    let mock = Mock::start(&[("200 OK", r#"{"access_token": "t"}"#)]).await;
    // The mock's own socket, in a spelling that is not taken for loopback.
    let url = mock.user.variables[0]
        .1
        .replace("127.0.0.1", "[::ffff:127.0.0.1]");
    let user = mock.user.with("BROKER_URL", &url);

    for allow in ["", "false"] {
        assert_says(
            &user.with("BROKER_ALLOW_HTTP", allow).fails("token a").await,
            "in clear",
        );
    }
    assert!(mock.requests.lock().is_empty());
    // Where there is no IPv6, it gets as far as trying.
    let allowed = user.with("BROKER_ALLOW_HTTP", "true").run("token a").await;
    assert!(
        allowed.stdout == "t\n" || allowed.stderr.contains("cannot reach"),
        "{allowed:?}"
    );
}

#[tokio::test]
async fn a_private_ca_is_trusted_only_when_named() {
    let world = World::start().await;
    let server = certificate("server.pem");
    let replica = world
        .replica(0)
        .set("BROKER_TLS_CERT_FILE", server.trim_matches('\''));
    replica
        .set("BROKER_TLS_KEY_FILE", server.trim_matches('\''))
        .restart()
        .await;
    let admin = User::of(&world.admin);

    assert_says(&admin.fails("status").await, "No trusted CA");
    admin
        .with("BROKER_CA_FILE", certificate("ca.pem").trim_matches('\''))
        .ok("status")
        .await;
}

#[tokio::test]
async fn what_is_not_the_broker_is_neither_followed_nor_quoted_nor_asked_forever() {
    let endless = r#"{"items": [], "next_cursor": "same"}"#;
    for (answer, phrase, requests) in [
        (("307 Moved\r\nLocation: /elsewhere", ""), "redirects", 1),
        (
            ("502 Bad Gateway", "<p>Bearer the-key</p>"),
            "502 Bad Gateway",
            1,
        ),
        (("200 OK", "<p>Sign in, the-key</p>"), "not the broker's", 1),
        (("200 OK", endless), "same page twice", 2),
    ] {
        let mock = Mock::start(&[answer]).await;
        let error = mock.user.fails("tenant list").await;
        assert_says(&error, phrase);
        assert!(!error.contains("the-key"));
        assert_eq!(mock.requests.lock().len(), requests);
    }
}

#[tokio::test]
async fn a_short_wait_that_the_broker_asks_for_is_sat_out() {
    let busy = (
        "429 Too Many Requests\r\nRetry-After: 1",
        &*problem(429, "busy"),
    );
    let mock = Mock::start(&[busy, ("200 OK", r#"{"access_token": "t"}"#)]).await;

    assert_eq!(mock.user.ok("token a").await, "t\n");
    assert_eq!(*mock.requests.lock(), ["GET /under/tokens/a HTTP/1.1"; 2]);
}

#[tokio::test]
async fn a_servers_text_cannot_act_on_the_terminal() {
    let text = "a\u{1b}[2J\u{9b}31m\u{7f}\r\u{202e}z";
    let item = json!({"name": text, "status": text, "access_token": text, "key": text, text: [{text: text}],
        "warnings": [text], "attention": [{"kind": text, "hint": text}], "next_cursor": null,
        "items": [{"name": text}]});
    let answering = Mock::start(&[("200 OK\r\nETag: \"1\"", &item.to_string())]).await;
    let refusing = Mock::start(&[("404 Not Found", &problem(404, text))]).await;

    let commands = [
        "status",
        "token a",
        "tenant list",
        "tenant show a",
        "tenant show a --json",
        "tenant list --json",
        "app delete a",
        "app verify a",
    ];
    for (mock, args) in commands
        .map(|args| (&answering, args))
        .into_iter()
        .chain([(&refusing, "status")])
    {
        let Outcome { stdout, stderr, .. } = mock.user.run(args).await;
        let shown = stdout + &stderr;
        assert_says(&shown, "[2J");
        assert!(
            !shown.contains(['\u{1b}', '\u{9b}', '\u{7f}', '\r', '\u{202e}']),
            "{args}: {shown:?}"
        );
    }
    assert_eq!(answering.user.json("tenant show a").await, item);
}
