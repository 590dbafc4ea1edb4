//! What the platform team learns about issuers whose keys cannot be fetched.

use actix_web::HttpResponse;

use super::scrape::Scrape;
use super::*;
use crate::security::count;
use crate::security::provider::*;

const IDP: &str = "/admin/issuers/idp";
const FAILING: &str = r#"issuer_failing{issuer="idp"}"#;
const KEYS: &str = r#"issuer_usable_keys{issuer="idp"}"#;

/// An issuer whose key every replica has.
struct Scene {
    world: World,
    provider: Provider,
    signer: Signer,
    app: App,
}

impl Scene {
    async fn start(replicas: usize) -> Self {
        let world = World::builder().replicas(replicas).start().await;
        let signer = Signer::new("ES256", "first");
        let provider = Provider::start(signer.jwks());
        let url = format!("{}/keys?signature=hidden", provider.url);
        let created = trust(&world, json!({"jwks_url": url})).await;
        assert_eq!(created["warnings"], Value::Null);
        assert_eq!(created["status"]["state"], "ok");
        let app = app_for(&world, "billing").await;
        let scene = Self {
            world,
            provider,
            signer,
            app,
        };
        for replica in 0..replicas {
            scene.read_on(replica, &scene.signer).await.expect(200);
        }
        scene
    }

    fn forbid(&self) {
        let refusal = |_: &_| Some(HttpResponse::Forbidden().body("hidden"));
        self.provider.script(refusal);
    }

    fn admin_on(&self, replica: usize) -> Client {
        self.world.admin.on(self.world.replica(replica))
    }

    async fn read_on(&self, replica: usize, signer: &Signer) -> Answer {
        let jwt = signer.sign(&claims(&self.world, ISSUER, "billing"));
        self.admin_on(replica).with_key(&jwt).read(&self.app).await
    }

    /// The issuer's status, once a replica shows this state.
    async fn await_state(&self, replica: usize, state: &str) -> Value {
        eventually_some(&format!("the issuer is {state}"), async || {
            let status = self.admin_on(replica).get(IDP).await["status"].clone();
            (status["state"] == state).then_some(status)
        })
        .await
    }
}

fn rotated() -> Signer {
    Signer::new("ES256", "second")
}

#[tokio::test]
async fn a_forbidden_key_set_shows_in_the_refusal_the_record_the_status_and_the_metrics() {
    let scene = Scene::start(1).await;
    let (world, admin) = (&scene.world, &scene.world.admin);
    scene.forbid();

    let refusal = scene.read_on(0, &rotated()).await.expect(401).text();
    assert_says(&refusal, "the last fetch of its issuer's keys failed");
    assert!(!refusal.contains("signature") && !refusal.contains(&scene.provider.url));
    scene.read_on(0, &scene.signer).await.expect(200);

    let record = scene.await_state(0, "failing").await;
    let cause = format!("{}/keys answered 403 Forbidden", scene.provider.url);
    assert_eq!(record["last_failure"], cause);
    assert_eq!(record["usable_keys"], 1);
    assert!(time(&record["last_success_at"]) <= time(&record["last_failure_at"]));
    let listed = admin.get("/admin/issuers").await.items();
    assert_eq!(listed[0]["status"]["last_failure"], cause);

    let status = admin.get("/admin/status").await;
    assert_eq!(status["status"], "degraded");
    assert_eq!(status["attention_total"], 1);
    assert_eq!(
        lines(&status["issuers"], &["name", "state"]),
        ["idp failing"]
    );
    let concerns = lines(&status["attention"], &["kind", "tenant", "target"]);
    assert_eq!(concerns, ["issuer_failing - issuer/idp"]);
    assert_says(&status["attention"][0]["summary"].to_string(), &cause);
    assert!(!status.text().contains("hidden"), "{status:?}");

    let scrape = Scrape::by(admin).await;
    assert_eq!([FAILING, KEYS].map(|one| scrape.value(one)), [1.0, 1.0]);

    let of_a_tenant = world.tenant("globex").await.operator("dana", "admin").await;
    let status = of_a_tenant.get("/admin/status").await;
    assert_eq!(status["status"], "ok");
    assert!(!status.text().contains("idp"), "{status:?}");
}

#[tokio::test]
async fn a_failure_is_found_and_ends_with_no_jwt_and_changes_nothing_in_the_registry() {
    let scene = Scene::start(1).await;
    let (world, admin) = (&scene.world, &scene.world.admin);
    let traces = async || {
        let version = admin.get(IDP).await.header("etag").map(String::from);
        let events = count(world, "audit_events WHERE target LIKE 'issuer/%'").await;
        (version, events, count(world, "changes").await)
    };
    let before = traces().await;

    scene.forbid();
    world.pass(minutes(5)).await;
    let first = scene.await_state(0, "failing").await;
    world.pass(seconds(30)).await;
    let again = eventually_some("it is tried again", async || {
        let now = scene.await_state(0, "failing").await;
        (now["last_failure_at"] != first["last_failure_at"]).then_some(now)
    });
    assert_eq!(again.await["failing_since"], first["failing_since"]);

    scene.provider.site().script = None;
    world.pass(seconds(30)).await;
    let mended = scene.await_state(0, "ok").await;
    assert_eq!(mended["failing_since"], Value::Null);
    assert_eq!(mended["last_failure"], first["last_failure"]);
    assert_eq!(admin.get("/admin/status").await["status"], "ok");
    assert_eq!(Scrape::by(admin).await.value(FAILING), 0.0);
    assert_eq!(traces().await, before);
}

#[tokio::test]
async fn one_replicas_failure_shows_on_another_that_succeeds_until_it_is_no_longer_repeated() {
    let (scene, rotated) = (Scene::start(2).await, rotated());
    scene.forbid();
    scene.read_on(0, &rotated).await.expect(401);
    scene.await_state(1, "failing").await;
    scene.world.replica(0).kill().await;

    scene.provider.site().script = None;
    scene.provider.site().jwks = json!({"keys": [scene.signer.jwk(), rotated.jwk()]});
    scene.world.pass(seconds(10)).await;
    scene.read_on(1, &rotated).await.expect(200);
    let status = eventually_some("the success is recorded", async || {
        let status = scene.admin_on(1).get("/admin/status").await;
        (status["issuers"][0]["usable_keys"] == 2).then_some(status)
    });
    assert_eq!(status.await["status"], "degraded");
    assert_eq!(Scrape::by(&scene.admin_on(1)).await.value(FAILING), 0.0);

    scene.world.pass(minutes(2)).await;
    scene.await_state(1, "ok").await;
}

#[tokio::test]
async fn a_failure_without_postgres_is_in_the_metrics_at_once_and_in_the_record_later() {
    let scene = Scene::start(1).await;
    scene.world.replica(0).postgres.cut();
    scene.forbid();

    scene.read_on(0, &rotated()).await.expect(401);
    assert_eq!(Scrape::by(&scene.world.admin).await.value(FAILING), 1.0);

    scene.world.replica(0).postgres.restore();
    scene.await_state(0, "failing").await;
}

#[tokio::test]
async fn a_change_tries_the_fetch_and_warns_with_its_cause_and_nothing_of_the_answer() {
    let scene = Scene::start(1).await;
    let admin = &scene.world.admin;
    let short = json!({"keys": [{"kty": "RSA", "kid": "hidden", "n": "AQAB", "e": "AQAB"}]});

    for (body, cause) in [
        ("<html>hidden".into(), "is not JSON"),
        (json!({"error": "hidden"}).to_string(), "not a JWK Set"),
        (json!({"keys": []}).to_string(), "no key for signing JWTs"),
        (short.to_string(), "key 1 has a modulus of 17 bits"),
    ] {
        let answer = move |_: &_| Some(HttpResponse::Ok().body(String::clone(&body)));
        scene.provider.script(answer);
        let changed = admin.patch(IDP, json!({})).await.expect(200);

        assert_says(&changed["warnings"].to_string(), cause);
        let status = scene.await_state(0, "failing").await;
        assert_says(&status.to_string(), cause);
        assert_eq!(status["usable_keys"], 0);
        assert!(!format!("{status} {}", changed["warnings"]).contains("hidden"));
    }

    let inline = json!({"jwks_url": null, "jwks": some_jwks()});
    let mended = admin.patch(IDP, inline).await.expect(200);
    assert_eq!(mended["warnings"], Value::Null);
    let status = scene.await_state(0, "ok").await;
    assert_eq!(status["last_success_at"], Value::Null);
}

#[tokio::test]
async fn a_registration_that_cannot_connect_is_stored_with_a_warning_and_leaves_when_deleted() {
    let (world, untrusted) = (World::start().await, Provider::start_https(some_jwks()));
    let url = format!("{}/keys?signature=hidden", untrusted.url);

    let created = trust(&world, json!({"jwks_url": url})).await;

    let warning = created["warnings"].to_string();
    assert_says(&warning, &format!("cannot reach {}/keys: ", untrusted.url));
    assert_says(&warning, "certificate");
    assert!(!warning.contains("hidden"), "{warning}");

    world.admin.delete(IDP).await.expect(204);
    assert_eq!(world.admin.get("/admin/status").await["status"], "ok");
    assert!(Scrape::by(&world.admin).await.series("issuer").is_empty());
}

#[tokio::test]
async fn an_issuer_that_never_answers_holds_up_no_other_change() {
    let world = World::start().await;
    let silent = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", silent.local_addr().unwrap());

    let (created, _connection) = tokio::join!(trust(&world, json!({"issuer": url})), async {
        let connection = silent.accept().await.unwrap();
        // It would not be there yet if the fetch were within its transaction.
        assert_eq!(count(&world, "issuers").await, 1);
        world.tenant("acme").await;
        connection
    });

    assert_says(&created["warnings"].to_string(), "did not answer in 5 s");
}

#[tokio::test]
async fn a_rotation_to_a_key_that_cannot_be_used_shows_in_the_record() {
    let scene = Scene::start(1).await;
    let unusable = Signer::new("ES512", "second");
    let misnamed = with(rotated().jwk(), json!({"alg": "SHA256withECDSA"}));
    scene.provider.site().jwks = json!({"keys": [scene.signer.jwk(), unusable.jwk(), misnamed]});

    let refusal = scene.read_on(0, &rotated()).await.expect(401).text();

    assert_says(&refusal, "whether the key was skipped");
    let skipped = eventually_some("the record tells", async || {
        let skipped = scene.world.admin.get(IDP).await["status"]["skipped_keys"].clone();
        skipped.get(1).is_some().then_some(skipped.to_string())
    });
    let skipped = skipped.await;
    assert_says(&skipped, "key 2 is not RSA");
    assert_says(&skipped, "key 3 has an `alg`");
}

#[tokio::test]
async fn an_expired_jwt_does_not_wait_for_the_issuer() {
    let scene = Scene::start(1).await;
    let fetches = scene.provider.site().fetches;
    let expired = with(claims(&scene.world, ISSUER, "billing"), json!({"exp": 1}));

    let client = scene.world.client(&rotated().sign(&expired));

    assert_says(&client.read(&scene.app).await.expect(401).text(), "expired");
    assert_eq!(scene.provider.site().fetches, fetches);
}

#[tokio::test]
async fn keys_past_the_limit_are_not_skipped_in_silence() {
    let world = World::start().await;
    let keys = vec![rotated().jwk(); 101];

    let created = trust(&world, json!({"jwks": {"keys": keys}})).await;

    assert_says(&created["warnings"].to_string(), "key 101 and those after");
}
