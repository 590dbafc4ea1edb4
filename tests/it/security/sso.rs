//! The broker's half of single sign-on, at an issuer that answers as each test tells it to.
//! `tests/browser/sso.test.js` has the whole round trip, with a real one.

use std::collections::HashMap;

use actix_web::dev::ServerHandle;
use actix_web::http::StatusCode;
use actix_web::{HttpResponse, HttpServer, web};
use parking_lot::Mutex;

use super::provider::{AUDIENCE, Provider, Signer, app_for, claims, trust, with};
use crate::harness::*;

const CLIENT: &str = "broker-pages";
const NONCE: &str = "the-nonce";

#[derive(Default)]
struct TokenEndpoint {
    answer: (StatusCode, Value),
    forms: Vec<HashMap<String, String>>,
}

struct Scene {
    world: World,
    signer: Signer,
    provider: Provider,
    endpoint: web::Data<Mutex<TokenEndpoint>>,
    server: ServerHandle,
}

async fn redeem(
    form: web::Form<HashMap<String, String>>,
    endpoint: web::Data<Mutex<TokenEndpoint>>,
) -> HttpResponse {
    let mut endpoint = endpoint.lock();
    endpoint.forms.push(form.0);
    HttpResponse::build(endpoint.answer.0).json(&endpoint.answer.1)
}

impl Scene {
    /// Whoever has the role `ops` is a platform viewer.
    async fn start() -> Self {
        let endpoint = web::Data::new(Mutex::default());
        let shared = endpoint.clone();
        let app = move || {
            let app = actix_web::App::new().app_data(shared.clone());
            app.route("/token", web::post().to(redeem))
        };
        let server = HttpServer::new(app).workers(1).disable_signals();
        let server = server.client_request_timeout(minutes(1));
        let server = server.bind("127.0.0.1:0").unwrap();
        let token_url = format!("http://{}/token", server.addrs()[0]);
        let running = server.run();
        let server = running.handle();
        tokio::spawn(running);

        let signer = Signer::new("ES256", "one");
        let provider = Provider::start(signer.jwks());
        provider.site().discovery["token_endpoint"] = token_url.into();
        provider.site().discovery["authorization_endpoint"] =
            format!("{}/auth?p=staff", provider.url).into();
        let world = World::builder()
            .replicas(2)
            .set("BROKER_TRUSTED_PROXIES", "127.0.0.1")
            .start()
            .await;
        trust(&world, json!({"issuer": provider.url, "client_id": CLIENT})).await;
        let identities = json!([{"issuer": "idp", "claims": {"roles": "ops"}}]);
        let operator = json!({"name": "ops", "role": "viewer", "identities": identities});
        let created = world.admin.post("/admin/operators", operator).await;
        created.expect(201);
        Self {
            world,
            signer,
            provider,
            endpoint,
            server,
        }
    }

    fn id_token(&self, changes: Value) -> String {
        let usual = json!({"aud": CLIENT, "nonce": NONCE, "roles": ["ops"]});
        let usual = with(claims(&self.world, &self.provider.url, "dana"), usual);
        self.signer.sign(&with(usual, changes))
    }

    async fn finish(&self, status: u16, answer: Value) -> Answer {
        self.finish_for("192.0.2.1", status, answer).await
    }

    async fn finish_for(&self, client: &str, status: u16, answer: Value) -> Answer {
        self.endpoint.lock().answer = (StatusCode::from_u16(status).unwrap(), answer);
        let redirect_uri = format!("{}/status/callback.html", self.world.anonymous.url());
        let grant = json!({
            "code": "a&code", "code_verifier": "a-verifier", "nonce": NONCE, "redirect_uri": redirect_uri,
        });
        let other = self.world.anonymous.on(self.world.replica(1));
        let request = other.request("POST", "/sso/idp/token").json(&grant);
        request.header("x-forwarded-for", client).answer().await
    }

    async fn patch_issuer(&self, patch: Value) -> Answer {
        let admin = &self.world.admin;
        admin.patch("/admin/issuers/idp", patch).await.expect(200)
    }
}

impl Drop for Scene {
    fn drop(&mut self) {
        drop(self.server.stop(false));
    }
}

#[tokio::test]
async fn a_sign_in_begun_on_one_replica_is_finished_on_another() {
    let scene = Scene::start().await;
    let (anyone, url) = (&scene.world.anonymous, &scene.provider.url);
    assert_eq!(anyone.get("/sso").await.items(), [json!({"name": "idp"})]);
    assert_eq!(
        anyone.get("/sso/idp").await.expect(200).body,
        json!({
            "issuer": url,
            "authorization_endpoint": format!("{url}/auth?p=staff"),
            "client_id": CLIENT,
            "scope": "openid profile email",
        })
    );

    let id_token = scene.id_token(json!({}));
    let tokens = json!({"id_token": id_token, "access_token": "opaque", "refresh_token": "r"});
    let answer = scene.finish(200, tokens).await.expect(200);

    assert_eq!(answer.body, json!({"jwt": id_token}));
    assert_eq!(answer.header("cache-control"), Some("no-store"));
    let form = scene.endpoint.lock().forms.pop().unwrap();
    let sent = ["grant_type", "client_id", "code", "code_verifier"].map(|name| &form[name]);
    assert_eq!(sent, ["authorization_code", CLIENT, "a&code", "a-verifier"]);
    let me = scene.world.client(&id_token).get("/admin/me").await;
    assert_eq!(me.expect(200)["actor"], "jwt/idp/dana");
}

#[tokio::test]
async fn the_access_token_is_chosen_only_if_it_is_for_the_broker_and_matches_another_operator() {
    let scene = Scene::start().await;
    let (with_role, without) = (json!(["ops"]), Value::Null);
    for (roles_in_id_token, changes, is_chosen) in [
        (&without, json!({"aud": AUDIENCE}), true),
        (&without, json!({"aud": "a-mail-api"}), false),
        (&without, json!({"aud": AUDIENCE, "roles": null}), false),
        (&with_role, json!({"aud": AUDIENCE}), false),
    ] {
        let id_token = scene.id_token(json!({"roles": roles_in_id_token}));
        let access_token = scene.id_token(changes);
        let tokens = json!({"id_token": id_token, "access_token": access_token});
        let jwt = scene.finish(200, tokens).await.expect(200).string("jwt");
        assert_eq!(&jwt, if is_chosen { &access_token } else { &id_token });
    }
}

#[tokio::test]
async fn an_access_token_of_another_issuer_is_not_chosen() {
    let scene = Scene::start().await;
    trust(
        &scene.world,
        json!({"name": "other", "jwks": scene.signer.jwks()}),
    )
    .await;
    let identities = json!([{"issuer": "other", "subject": "dana"}]);
    let operator = json!({"name": "root", "role": "admin", "identities": identities});
    scene
        .world
        .admin
        .post("/admin/operators", operator)
        .await
        .expect(201);
    let id_token = scene.id_token(json!({}));
    let access_token = scene.id_token(json!({"iss": super::provider::ISSUER, "aud": AUDIENCE}));

    let tokens = json!({"id_token": id_token, "access_token": access_token});

    assert_eq!(scene.finish(200, tokens).await.expect(200)["jwt"], id_token);
}

#[tokio::test]
async fn an_id_token_of_another_sign_in_client_issuer_or_key_is_refused() {
    let scene = Scene::start().await;
    let jwks = scene.signer.jwks();
    let other = json!({"name": "other", "audience": CLIENT, "jwks": jwks});
    trust(&scene.world, other).await;
    let mut wrong = Vec::from(
        [
            json!({"nonce": "another"}),
            json!({"nonce": null}),
            json!({"aud": AUDIENCE}),
            json!({"azp": "another-client"}),
            json!({"iss": super::provider::ISSUER}),
            json!({"exp": 1}),
        ]
        .map(|changes| scene.id_token(changes)),
    );
    let unsigned = claims(&scene.world, &scene.provider.url, "dana");
    let unsigned = with(unsigned, json!({"aud": CLIENT, "nonce": NONCE}));
    wrong.push(Signer::new("ES256", "one").sign(&unsigned));

    let access_token = scene.id_token(json!({"aud": AUDIENCE}));
    for id_token in wrong {
        let tokens = json!({"id_token": id_token, "access_token": access_token});
        let answer = scene.finish(200, tokens).await;
        answer.problem(401, "unauthenticated");
    }
}

#[tokio::test]
async fn an_id_token_gives_no_sei_token_and_nothing_at_all_once_the_client_id_is_gone() {
    let scene = Scene::start().await;
    let app = app_for(&scene.world, "dana").await;
    let dana = scene.world.client(&scene.id_token(json!({})));
    dana.read(&app).await.problem(403, "forbidden");
    dana.get("/admin/status").await.expect(200);
    let borrowed = scene.id_token(json!({"azp": "another-client"}));
    let borrowed = scene.world.client(&borrowed).get("/admin/status").await;
    borrowed.problem(401, "unauthenticated");

    scene.patch_issuer(json!({"client_id": null})).await;

    dana.get("/admin/status").await.expect(401);
    assert!(scene.world.anonymous.get("/sso").await.items().is_empty());
    scene.world.anonymous.get("/sso/idp").await.expect(404);
}

#[tokio::test]
async fn the_issuers_refusal_is_passed_on_as_a_line_and_its_failure_is_not() {
    let scene = Scene::start().await;
    let description = format!("no\u{1b}[2J secret\n{}", "x".repeat(9000));
    let refusal = json!({"error": "invalid_client", "error_description": description});

    let detail = scene.finish(401, refusal.clone()).await.expect(401);
    let detail = detail.string("detail");
    assert!(detail.contains("invalid_client: no"), "{detail}");
    assert!(detail.len() < 700 && !detail.contains(char::is_control));

    let plain_oauth = scene.finish(200, json!({"access_token": "opaque"})).await;
    assert!(plain_oauth.expect(401).text().contains("no ID token"));
    let failure = scene.finish(500, refusal).await;
    let failure = failure.problem(503, "store_unavailable");
    assert!(!failure.text().contains("127.0.0.1"));
}

#[tokio::test]
async fn discovery_is_kept_until_the_issuer_changes_and_a_page_is_sent_only_to_a_safe_url() {
    let scene = Scene::start().await;
    let begin = async || scene.world.anonymous.get("/sso/idp").await;
    let good = begin().await.expect(200)["authorization_endpoint"].clone();
    scene.provider.site().discovery["authorization_endpoint"] = "javascript:alert(1)".into();
    assert_eq!(begin().await["authorization_endpoint"], good);

    let patched = scene.patch_issuer(json!({"scope": "groups openid"})).await;
    let warning = "Single sign-on will fail: `authorization_endpoint` is not https.";
    assert_eq!(patched["warnings"], json!([warning]));
    begin().await.problem(503, "store_unavailable");

    scene.provider.site().discovery["authorization_endpoint"] = good;
    begin().await.problem(503, "store_unavailable");
    scene.world.pass(seconds(10)).await;
    assert_eq!(begin().await.expect(200)["scope"], "openid groups");
}

#[tokio::test]
async fn false_codes_neither_flood_the_issuer_nor_let_one_client_shut_out_the_rest() {
    let scene = Scene::start().await;
    let flood = async |client: fn(usize) -> String| {
        for sent in 0..3000 {
            let refusal = json!({"error": "invalid_grant"});
            match scene.finish_for(&client(sent), 400, refusal).await.status {
                401 => {}
                429 => return sent,
                other => panic!("{other}"),
            }
        }
        panic!("nothing limits them");
    };

    let of_one = flood(|_| "192.0.2.2".into()).await;
    let of_many = flood(|n| format!("2001:db8:{n:x}::1")).await;

    assert!(of_many > of_one, "{of_many} after {of_one}");
    assert_eq!(scene.endpoint.lock().forms.len(), of_one + of_many);
    scene.world.pass(minutes(1)).await;
    let tokens = json!({"id_token": scene.id_token(json!({}))});
    scene.finish(200, tokens).await.expect(200);
}

#[tokio::test]
async fn no_other_record_of_the_provider_can_take_over_its_sign_ins() {
    let scene = Scene::start().await;
    let (admin, url) = (&scene.world.admin, &scene.provider.url);
    for (audience, client_id, status) in [
        ("another", Some(CLIENT), 409),
        ("another", Some(AUDIENCE), 409),
        (CLIENT, None, 409),
        ("another", Some("another"), 201),
    ] {
        let other =
            json!({"name": "a", "issuer": url, "audience": audience, "client_id": client_id});
        admin.post("/admin/issuers", other).await.expect(status);
    }
}

#[tokio::test]
async fn a_client_id_needs_an_issuer_that_can_be_discovered() {
    let world = World::start().await;
    let jwks = Signer::new("ES256", "one").jwks();
    let issuer =
        json!({"name": "a", "issuer": "urn:a", "audience": "a", "jwks": jwks, "client_id": "a"});

    let answer = world.admin.post("/admin/issuers", issuer).await;

    assert!(answer.expect(400).text().contains("`client_id` needs"));
}

#[tokio::test]
async fn me_gives_the_strongest_role_over_each_tenant_and_when_the_credential_ends() {
    let scene = Scene::start().await;
    let (world, rule) = (&scene.world, json!({"issuer": "idp", "subject": "dana"}));
    let acme = world.tenant("acme").await;
    world.tenant("globex").await;
    for (name, tenant, role) in [
        ("a", "acme", "admin"),
        ("b", "acme", "viewer"),
        ("c", "globex", "viewer"),
    ] {
        let operator = json!({"name": name, "tenant": tenant, "role": role, "identities": [rule]});
        let created = world.admin.post("/admin/operators", operator).await;
        created.expect(201);
    }
    let me = async |client: &Client| {
        let me = client.get("/admin/me").await.expect(200);
        json!(["name", "platform_role", "tenant_roles", "expires_at"].map(|field| &me[field]))
    };

    let dana = json!({"roles": null, "exp": 4_102_444_800_u64, "preferred_username": "dana@bank"});
    let roles = json!({"acme": "admin", "globex": "viewer"});
    assert_eq!(
        me(&world.client(&scene.id_token(dana))).await,
        json!(["dana@bank", null, roles, "2100-01-01T00:00:00Z"])
    );
    assert_eq!(
        me(&acme.operator("watcher", "viewer").await).await,
        json!(["watcher", null, {"acme": "viewer"}, null])
    );
    assert_eq!(
        me(&world.admin).await,
        json!(["admin-key", "admin", {}, null])
    );
}
