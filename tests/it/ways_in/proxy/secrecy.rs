//! The app's credentials do not come back with SEI's answer.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use tokio::join;

use super::*;

const PING: &str = "/proxy/investors/ping";

fn gzip(text: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text.as_ref()).unwrap();
    encoder.finish().unwrap()
}

#[tokio::test]
async fn headers_of_the_app_or_of_the_connection_are_not_returned() {
    let (_world, app, caller, api) = with_mock_api(World::builder()).await;
    let token = caller.token(&app).await;
    let head = [
        "200 OK",
        "link: <a>",
        "link: <b>",
        "set-cookie: SMSESSION=1",
        "authorization: Bearer of-the-gateway",
        "appkey: of-the-gateway",
        "connection: x-private",
        "x-private: 1",
        "proxy-status: theirs; error=dns_error",
        &format!("x-token: Bearer {token}"),
        &format!("x-client: id={}", app.key()),
        &format!("x-secret: {}", app.credentials.app_secret),
    ]
    .join("\r\n");

    let (answer, _) = join!(caller.get(PING), api.serve(&head, "pong"));

    assert_relayed(&answer, 200);
    let mut names: Vec<_> = answer.headers.keys().map(|name| name.as_str()).collect();
    names.sort_unstable();
    let expected = [
        "content-length",
        "date",
        "link",
        "proxy-status",
        "x-request-id",
    ];
    assert_eq!(names, expected);
    let links: Vec<_> = answer.headers.get_all("link").iter().collect();
    assert_eq!(links, ["<a>", "<b>"]);
}

#[tokio::test]
async fn a_shared_cache_is_told_to_keep_callers_answers_apart() {
    let (_world, _app, caller, api) = with_mock_api(World::builder()).await;

    let (answer, _) = join!(
        caller.get(PING),
        api.serve("200 OK\r\ncache-control: public", "pong")
    );

    assert_eq!(answer.header("cache-control"), Some("public"));
    assert_eq!(answer.header("vary"), Some("authorization"));
}

#[tokio::test]
async fn a_gateway_error_does_not_quote_the_app_key_or_the_token() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let token = caller.token(&app).await;
    for refusal in [Refusal::ApigeeError, Refusal::QuotedSecrets] {
        world.sei.inject(Rule::api(Fault::Refuse(refusal)).times(1));

        let answer = caller.get(PING).await.expect(401);

        let text = answer.text();
        assert!(
            answer.body.is_object() && text.contains("********"),
            "{text}"
        );
        assert!(
            !text.contains(app.key()) && !text.contains(&token),
            "{text}"
        );
        let status = r#"sei-token-broker; received-status=401; details="body masked""#;
        assert_eq!(answer.header("proxy-status"), Some(status));
    }
}

#[tokio::test]
async fn a_secret_is_hidden_whichever_of_its_characters_are_escaped() {
    const KEY: &str = "c2VpLWtleQ+MDAx/YQ==";
    let (world, app, caller, api) = with_mock_api(World::builder()).await;
    world.sei.put_app(KEY, &app.credentials.app_secret);
    let (path, key) = (format!("{}/credentials", app.path), json!({"app_key": KEY}));
    world.admin.patch(&path, key).await.expect(200);
    for quoted in [
        // As Gson, .NET, Python's `quote` and an HTML template write it.
        r"c2VpLWtleQ+MDAx/YQ\u003d\u003d",
        r"c2VpLWtleQ\u002BMDAx/YQ==",
        "c2VpLWtleQ%2BMDAx/YQ%3D%3D",
        "c2VpLWtleQ+MDAx&#x2F;YQ&#61;&#61;",
    ] {
        let head = format!("400 Bad\r\nx-client: {quoted}");
        // Latin-1, so not all of the body is UTF-8.
        let body = |text: &str| [&b"cl\xE9 <"[..], text.as_bytes(), &b">"[..]].concat();

        let (answer, _) = join!(caller.get(PING), api.serve(&head, body(quoted)));

        assert_eq!(answer.bytes, body(&"*".repeat(quoted.len())), "{quoted}");
        assert_eq!(answer.header("x-client"), None, "{quoted}");
    }
}

#[tokio::test]
async fn an_error_in_utf_16_is_withheld_only_if_it_quotes_a_secret() {
    let (_world, app, caller, api) = with_mock_api(World::builder()).await;
    let wide = |text: &str| Vec::from_iter(text.encode_utf16().flat_map(u16::to_be_bytes));
    let (quoting, harmless) = (wide(&format!("bad key {}", app.key())), wide("bad key"));

    for (sent, expected) in [(&quoting, &Vec::new()), (&harmless, &harmless)] {
        let (answer, _) = join!(caller.get(PING), api.serve("400 Bad", sent));
        assert_eq!(&answer.bytes, expected);
    }
}

#[tokio::test]
async fn a_redirect_does_not_quote_an_escaped_secret() {
    let (world, app, caller, api) = with_mock_api(World::builder()).await;
    world.sei.put_app(app.key(), "the/app+secret");
    let (path, secret) = (
        format!("{}/credentials", app.path),
        json!({"app_secret": "the/app+secret"}),
    );
    world.admin.patch(&path, secret).await.expect(200);

    let (answer, _) = join!(
        caller.get(PING),
        api.serve("302 Found", "?s=the%2Fapp%2Bsecret")
    );

    assert_eq!(answer.expect(302).text(), "?s=******************");
}

#[tokio::test]
async fn a_compressed_error_is_changed_only_if_it_quotes_a_secret() {
    let (_world, app, caller, api) = with_mock_api(World::builder()).await;
    let head = "400 Bad\r\ncontent-encoding: gzip";

    let (clean, _) = join!(caller.get(PING), api.serve(head, gzip("no")));
    assert_eq!(clean.header("content-encoding"), Some("gzip"));
    assert_eq!(clean.bytes, gzip("no"));

    let (masked, _) = join!(caller.get(PING), api.serve(head, gzip(app.key())));
    assert_eq!(masked.header("content-encoding"), None);
    assert_eq!(masked.text(), "*".repeat(app.key().len()));
}

#[tokio::test]
async fn a_compressed_rejection_still_renews() {
    let (world, app, caller, api) = with_mock_api(World::builder()).await;
    let dead = kill_token(&world, &app, &caller).await;
    let sei = async {
        let expired = gzip(r#"{"message": "Access Token expired"}"#);
        api.serve("401 No\r\ncontent-encoding: gzip", expired).await;
        api.serve("200 OK", "").await
    };

    let (answer, repeated) = join!(caller.get(PING), sei);

    assert_relayed(&answer, 200);
    assert!(!repeated.head.contains(&dead));
}

#[tokio::test]
async fn an_error_that_cannot_be_decoded_is_withheld() {
    let (_world, app, caller, api) = with_mock_api(World::builder()).await;
    for (coding, body) in [
        ("br", app.key().into()),
        ("gzip", app.key().into()),
        ("gzip", gzip(vec![0; 2 * MIB])),
    ] {
        let head = format!("500 Oops\r\ncontent-encoding: {coding}");
        let (answer, _) = join!(caller.get(PING), api.serve(&head, body));
        assert_eq!((answer.status, answer.bytes.len()), (500, 0));
        assert!(answer.header("proxy-status").unwrap().contains("withheld"));
    }
}
