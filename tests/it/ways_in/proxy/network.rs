//! Mints and proxied calls take the same way out.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sei_token_broker::internal::sandbox::{Options, Sandbox};
use tokio::join;

use super::*;

/// The token service and the API are on two ports, so each needs a connection of its own.
#[tokio::test]
async fn mints_and_proxied_calls_read_the_proxy_settings_alike() {
    let api = Sandbox::start(Options {
        tls: Tls::Server,
        ..Options::default()
    })
    .unwrap();
    let builder = World::builder().replicas(0).tls(Tls::Server);
    let mut world = builder.allow_upstream(api.url()).start().await;
    let roots = world.file("roots.pem", world.sei.ca_pem() + &api.ca_pem());
    let setup = world.serve_binary(&[]).await;
    let tenant = world.tenant("acme").await;
    let app = tenant
        .app_with("investors", json!({ "api_url": api.url() }))
        .await;
    let unminted = tenant.app("unminted").await;
    let caller = tenant.caller("billing", &[&app, &unminted]).await;
    caller.token(&app).await;
    drop(setup);

    // The proxy's URL up to its host, NO_PROXY, and the login if the proxy is to be used.
    for (start, exceptions, login) in [
        ("http://user:p%40ss@", "", Some("user:p@ss")),
        ("HTTP://user:p@ss@", "", Some("user:p@ss")),
        ("http://corp%5Cuser:pä ss@", "", Some("corp\\user:pä ss")),
        ("user:pass@", "10.0.0.0/8, .example", Some("user:pass")),
        ("http://user@", "127.0.0.1:1", Some("user:")),
        ("http://", "example, 127.0.0.1", None),
        ("http://", "127.0.0.0/8", None),
    ] {
        let proxy = Mock::start().await;
        let url = proxy.url.replace("http://", start);
        let settings = [
            ("HTTPS_PROXY", &*url),
            ("NO_PROXY", exceptions),
            ("BROKER_UPSTREAM_CA_FILE", &roots),
        ];
        let _binary = world.serve_binary(&settings).await;
        let (admin, caller) = (&world.admin, caller.at(&world.admin.url()));
        let verify = format!("{}/verify", unminted.path);
        let (mint, call) = (
            admin.post(&verify, json!({})),
            caller.get("/proxy/investors/ping"),
        );
        let Some(login) = login else {
            mint.await.expect(200);
            // This sandbox does not know the token, which is no matter here.
            assert!(call.await.header("requesttrackingid").is_some());
            assert!(proxy.was_left_alone());
            continue;
        };
        let (_, for_call) = join!(call, proxy.serve("403 No", ""));
        let (_, for_mint) = join!(mint, proxy.serve("403 No", ""));
        for (request, to) in [(for_call, api.url()), (for_mint, world.sei.url())] {
            assert!(
                request
                    .head
                    .starts_with(&to.replace("https://", "CONNECT ")),
                "{request:?}"
            );
            let basic = format!("Basic {}", STANDARD.encode(login));
            assert_eq!(request.header("proxy-authorization"), Some(&*basic));
            assert!(
                request
                    .header("user-agent")
                    .unwrap()
                    .starts_with("sei-token-broker/")
            );
        }
    }
}

#[tokio::test]
async fn a_proxy_that_wants_a_login_is_named_to_the_admin() {
    let mut world = World::builder().replicas(0).tls(Tls::Server).start().await;
    let proxy = Mock::start().await;
    let _binary = world.serve_binary(&[("HTTPS_PROXY", &proxy.url)]).await;
    let (_, app) = world.tenant("acme").await.draft_app("investors");

    let registration = world.admin.post("/admin/tenants/acme/apps", app);
    let (answer, _) = join!(registration, proxy.serve("407 Who", "a page"));

    assert_eq!(answer["upstream"]["cause"], "unreachable");
    assert!(answer.string("detail").contains("HTTPS_PROXY answered 407"));
}
