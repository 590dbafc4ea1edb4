//! The URLs in SEI's headers.

use tokio::join;

use super::*;
use crate::ways_in::wire::{Message, Wire};

/// A caller of an app whose `api_url` is `/base/v1` on a mock.
struct Scene {
    _world: World,
    caller: Client,
    api: Mock,
}

impl Scene {
    async fn start() -> Self {
        Self::with(World::builder()).await
    }

    async fn with(builder: Builder) -> Self {
        let api = Mock::start().await;
        let world = builder.allow_upstream(&api.url).start().await;
        let tenant = world.tenant("acme").await;
        let settings = json!({ "api_url": format!("{}/base/v1/", api.url) });
        let app = tenant.app_with("app", settings).await;
        let caller = tenant.caller("billing", &[&app]).await;
        Self {
            _world: world,
            caller,
            api,
        }
    }

    fn fill(&self, text: &str) -> String {
        text.replace("HOST", &self.api.url.replace("http://", ""))
    }

    async fn ask(&self, path: &str, head: &str) -> Message {
        let (start, head) = (format!("GET /proxy/app{path}"), self.fill(head));
        join!(
            Wire::ask(&self.caller, &start, &[]),
            self.api.serve(&head, "")
        )
        .0
    }

    async fn assert_becomes(&self, status: u16, name: &str, given: &str, expected: &str) {
        let answer = self
            .ask("/jobs/1?q", &format!("{status} X\r\n{name}: {given}"))
            .await;
        assert_eq!(answer.header(name), Some(&*self.fill(expected)), "{given}");
    }
}

#[tokio::test]
async fn a_target_under_the_api_url_leads_back_through_the_proxy() {
    let scene = Scene::start().await;
    for (given, expected) in [
        ("http://HOST/base/v1/jobs/7", "/proxy/app/jobs/7"),
        ("HTTP://user@HOST/base/v1/Jobs/", "/proxy/app/Jobs/"),
        ("//HOST/base/v1/a%2fb;c", "/proxy/app/a%2fb;c"),
        ("/base/v1", "/proxy/app"),
        ("/base/%761/x", "/proxy/app/x"),
        (
            "/base/v1/x?a='1'&b=%zz/../é#{f}?",
            "/proxy/app/x?a='1'&b=%zz/../é#{f}?",
        ),
        ("../../v1/x", "/proxy/app/x"),
        ("%2e%2e/%2e%2e/v1/x", "/proxy/app/x"),
        (".\t./x", "/proxy/app/x"),
        ("/base/v1/x ?a", "/proxy/app/x%20?a"),
        ("7/result", "7/result"),
        ("?page=2", "?page=2"),
    ] {
        for name in ["location", "content-location"] {
            scene.assert_becomes(303, name, given, expected).await;
        }
    }
    let at_the_root = scene.ask("", "303 X\r\nlocation: jobs").await;
    assert_eq!(at_the_root.header("location"), Some("/proxy/app/jobs"));
}

#[tokio::test]
async fn a_target_keeps_the_path_that_the_broker_is_published_under() {
    let public = World::builder().set("BROKER_PUBLIC_URL", "http://127.0.0.1:1/sei/");
    let scene = Scene::with(public).await;
    scene
        .assert_becomes(303, "location", "/base/v1/jobs/7", "/sei/proxy/app/jobs/7")
        .await;
    let next = "<http://127.0.0.1:1/sei/proxy/app/jobs?2>; rel=next";
    scene
        .assert_becomes(200, "link", "<http://HOST/base/v1/jobs?2>; rel=next", next)
        .await;
}

#[tokio::test]
async fn a_target_outside_the_api_url_never_resolves_against_the_broker() {
    let scene = Scene::start().await;
    for (given, expected) in [
        ("/base/v10", "http://HOST/base/v10"),
        ("/tokens/app?x", "http://HOST/tokens/app?x"),
        ("/base/v1/../v2", "http://HOST/base/v2"),
        ("../../other", "http://HOST/base/other"),
        (".\t./.\t./.\t./tokens", "http://HOST/tokens"),
        ("http:/tokens/app", "http://HOST/tokens/app"),
        ("//other.example/x", "http://other.example/x"),
        (
            "HTTPS://Other.example:443/./x",
            "HTTPS://Other.example:443/./x",
        ),
        ("https://HOST/base/v1/x", "https://HOST/base/v1/x"),
        ("urn:job:7", "urn:job:7"),
    ] {
        scene.assert_becomes(201, "location", given, expected).await;
    }
}

#[tokio::test]
async fn a_relative_redirect_out_of_the_api_url_is_not_turned_toward_sei() {
    let answer = Scene::start()
        .await
        .ask("/x", "302 X\r\nlocation: /login")
        .await;
    assert_eq!((answer.status(), answer.header("location")), (302, None));
}

#[tokio::test]
async fn only_the_urls_in_a_link_or_a_refresh_change() {
    let scene = Scene::start().await;
    for (name, value) in [
        (
            "link",
            r#"<@/a,b;c>; rel="next",<@/d> ;rel=last, <https://other.example/>"#,
        ),
        (
            "link",
            r#"<@/a>; title="\", </base/v1/b>; anchor=/base/v1", <@/c>"#,
        ),
        (
            "link",
            r##"<@/a>; Anchor = "@/b#c"; rel=up, <@/d>;anchor=@/e, <f>; anchor="#g""##,
        ),
        ("refresh", "5; url=@/a?b;c"),
        ("refresh", "0;URL = '@/a'"),
        ("refresh", "0, @/a"),
    ] {
        let [given, expected] = ["/base/v1", "/proxy/app"].map(|base| value.replace('@', base));
        scene.assert_becomes(200, name, &given, &expected).await;
    }
}

#[tokio::test]
async fn the_sandboxs_redirect_can_be_followed_with_the_callers_key() {
    let world = World::builder().mutual_tls().start().await;
    let (_, caller) = world.app_and_caller().await;

    let moved = caller.get("/proxy/investors/v1/moved").await.expect(303);

    assert_relayed(&caller.get(moved.header("location").unwrap()).await, 200);
}
