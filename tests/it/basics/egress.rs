//! Where secrets may go, and by which way.

use sei_token_broker::internal::sandbox::{Options, Sandbox};

use super::*;

#[tokio::test]
async fn no_url_of_an_app_may_leave_the_allowed_origins() {
    let world = World::start().await;
    let stranger = Sandbox::start(Options::default()).unwrap();
    let tenant = world.tenant("acme").await;
    let stored = tenant.app("stored").await;
    let (_, body) = tenant.draft_app("new");
    let other_scheme = world.sei.token_url().replace("http:", "https:");

    for field in ["token_url", "api_url", "revocation_url"] {
        for url in [&stranger.token_url(), &other_scheme] {
            let fields =
                json!({field: url, "dialect": "oauth2", "credentials": stored.credentials});
            for answer in [
                world.admin.post(APPS, with(&body, fields.clone())).await,
                world
                    .admin
                    .post(UNVERIFIED_APPS, with(&body, fields.clone()))
                    .await,
                world.admin.patch(&stored.path, fields).await,
            ] {
                assert_says(
                    &answer.problem(422, "upstream_not_allowed").string("detail"),
                    field,
                );
            }
        }
    }
    assert_eq!(stranger.counters().connections, 0);
    assert_eq!(world.sei.counters().connections, 0);
}

#[tokio::test]
async fn an_origin_that_is_taken_off_the_list_gets_nothing_more() {
    let world = World::start().await;
    let successor = Sandbox::start(Options::default()).unwrap();
    let (app, caller) = world.app_and_caller().await;

    let replica = world.replica(0);
    replica
        .set("BROKER_ALLOWED_UPSTREAMS", successor.url())
        .restart()
        .await;

    let answer = caller.read(&app).await.problem(502, "upstream_rejected");
    assert_eq!(answer["upstream"]["cause"], "upstream_not_allowed");
    assert_eq!(world.sei.counters().connections, 0);
}

#[tokio::test]
async fn a_redirect_is_not_followed_even_to_an_allowed_origin() {
    let target = Sandbox::start(Options::default()).unwrap();
    let world = World::builder().allow_upstream(target.url()).start().await;
    let (_, body) = world.tenant("acme").await.draft_app("investors");

    for status in [301, 302, 303, 307, 308] {
        let redirect = Fault::Answer {
            status,
            headers: [("location".into(), target.token_url())].into(),
            body: String::new(),
        };
        world.sei.inject(Rule::token(redirect).times(1));
        let answer = world.admin.post(APPS, body.clone()).await.expect(422);
        assert_has(
            &answer["upstream"],
            json!({"cause": "redirected", "status": status}),
        );
    }
    assert_eq!(target.counters().connections, 0);
}

#[tokio::test]
async fn an_upstream_under_an_unknown_root_gets_no_request() {
    let tls = Tls::Server;
    let stranger = Sandbox::start(Options {
        tls,
        ..Options::default()
    })
    .unwrap();
    let world = World::builder()
        .tls(Tls::Server)
        .allow_upstream(stranger.url())
        .start()
        .await;
    let (_, body) = world.tenant("acme").await.draft_app("investors");

    let body = with(&body, json!({"token_url": stranger.token_url()}));
    let answer = world.admin.post(APPS, body).await.expect(422);

    assert_eq!(answer["upstream"]["cause"], "server_not_trusted");
    assert_says(&answer.string("hint"), "BROKER_UPSTREAM_CA_FILE");
    assert_eq!(stranger.counters().token_requests, 0);
}

#[tokio::test]
async fn mutual_tls_goes_through_https_proxy_with_its_password() {
    let mut world = World::builder().replicas(0).mutual_tls().start().await;
    let proxy = Tunnel::to(&world.sei).await;
    let _binary = world.serve_binary(&[("HTTPS_PROXY", &proxy.url)]).await;
    let (app, caller) = world.app_and_caller().await;

    assert!(world.sei.is_alive(&caller.token(&app).await));

    let requests = proxy.requests.lock();
    assert_eq!(requests.len() as u64, world.sei.counters().connections);
    assert_says(
        &requests[0],
        &format!("{} ", world.sei.url().replace("https://", "CONNECT ")),
    );
    assert_says(&requests[0], &BASE64_STANDARD.encode("broker:p@ss"));
}

#[tokio::test]
async fn no_proxy_and_plain_http_go_around_the_proxy() {
    for (tls, no_proxy) in [(Tls::Server, "localhost, 127.0.0.1"), (Tls::Off, "")] {
        let mut world = World::builder().replicas(0).tls(tls).start().await;
        let proxy = Tunnel::to(&world.sei).await;
        let variables = [
            ("HTTPS_PROXY", &*proxy.url),
            ("HTTP_PROXY", &proxy.url),
            ("NO_PROXY", no_proxy),
        ];
        let _binary = world.serve_binary(&variables).await;
        let (app, caller) = world.app_and_caller().await;

        caller.token(&app).await;

        assert!(proxy.requests.lock().is_empty());
    }
}
