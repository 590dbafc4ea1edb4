//! How an issuer's keys are found, kept and replaced.

use std::time::Instant;

use futures_util::future::join_all;

use super::provider::*;
use super::{fixture, names_field};
use crate::harness::*;

/// An issuer that is found by discovery, and has vouched for a caller once.
struct Scene {
    world: World,
    provider: Provider,
    signer: Signer,
    app: App,
}

impl Scene {
    async fn start() -> Self {
        let (world, signer) = (World::start().await, Signer::new("ES256", "first"));
        let provider = Provider::start(signer.jwks());
        trust(&world, json!({"issuer": provider.url})).await;
        let app = app_for(&world, "billing").await;
        let scene = Self {
            world,
            provider,
            signer,
            app,
        };
        scene.read_with(&scene.signer).await.expect(200);
        scene
    }

    /// With a JWT that the broker has not seen.
    fn caller(&self, signer: &Signer) -> Client {
        self.world
            .client(&signer.sign(&claims(&self.world, &self.provider.url, "billing")))
    }

    async fn read_with(&self, signer: &Signer) -> Answer {
        self.caller(signer).read(&self.app).await
    }
}

#[tokio::test]
async fn an_unknown_key_id_fetches_the_keys_again() {
    let scene = Scene::start().await;
    scene.read_with(&scene.signer).await.expect(200);
    assert_eq!(scene.provider.site().fetches, 1);

    let second = Signer::new("ES256", "second");
    scene.provider.site().jwks = second.jwks();
    scene.world.pass(seconds(10)).await;

    scene.read_with(&second).await.expect(200);
    assert_eq!(scene.provider.site().fetches, 2);
}

#[tokio::test]
async fn a_key_that_is_replaced_under_its_id_just_after_registration_is_fetched_at_once() {
    let scene = Scene::start().await;
    let replacement = Signer::new("ES256", "first");
    scene.provider.site().jwks = replacement.jwks();

    scene.read_with(&replacement).await.expect(200);
}

#[tokio::test]
async fn invented_key_ids_cause_one_fetch_in_ten_seconds() {
    let scene = Scene::start().await;
    scene.world.pass(seconds(10)).await;
    let signers: Vec<_> = (0..60)
        .map(|n| Signer::new("ES256", &format!("invented-{n}")))
        .collect();

    let began = Instant::now();
    for wave in signers.chunks(20) {
        for answer in join_all(wave.iter().map(|signer| scene.read_with(signer))).await {
            answer.problem(401, "unauthenticated");
        }
    }

    let allowed = 2 + began.elapsed().as_secs() / 10;
    assert!((2..=allowed).contains(&scene.provider.site().fetches));
}

#[tokio::test]
async fn known_keys_outlast_an_outage_or_a_broken_answer() {
    let scene = Scene::start().await;
    let unknown = Signer::new("ES256", "unknown");
    let oversized = json!({"keys": [], "pad": "x".repeat(2 << 20)});

    for (down, jwks) in [
        (true, json!({"keys": []})),
        (false, json!("maintenance")),
        (false, oversized),
    ] {
        scene.provider.site().down = down;
        scene.provider.site().jwks = jwks;
        scene.world.pass(minutes(6)).await;
        // This waits for the fetch that fails.
        scene.read_with(&unknown).await.expect(401);
        scene.read_with(&scene.signer).await.expect(200);
    }
}

#[tokio::test]
async fn a_withdrawn_key_stops_new_jwts_and_a_patch_of_the_issuer_stops_remembered_ones() {
    let scene = Scene::start().await;
    let remembered = scene.caller(&scene.signer);
    remembered.token(&scene.app).await;

    scene.provider.site().jwks = Signer::new("ES256", "second").jwks();
    scene.world.pass(minutes(5)).await;
    eventually("the key is dropped", async || {
        scene.read_with(&scene.signer).await.status == 401
    })
    .await;
    remembered.token(&scene.app).await;

    scene
        .world
        .admin
        .patch("/admin/issuers/idp", json!({}))
        .await
        .expect(200);
    remembered
        .read(&scene.app)
        .await
        .problem(401, "unauthenticated");
}

#[tokio::test]
async fn a_replica_that_was_idle_does_not_honour_a_withdrawn_key_even_once() {
    let scene = Scene::start().await;
    scene.read_with(&scene.signer).await.expect(200);

    scene.provider.site().jwks = Signer::new("ES256", "second").jwks();
    scene.world.pass(minutes(15)).await;

    scene
        .read_with(&scene.signer)
        .await
        .problem(401, "unauthenticated");
}

#[tokio::test]
async fn an_issuer_that_has_never_answered_is_a_503_until_it_does() {
    let scene = Scene::start().await;
    scene.provider.site().down = true;
    scene.world.replica(0).restart().await;

    let answer = scene
        .read_with(&scene.signer)
        .await
        .problem(503, "store_unavailable");
    assert_eq!(answer.header("retry-after"), Some("10"));

    scene.provider.site().down = false;
    scene.world.pass(seconds(10)).await;
    scene.read_with(&scene.signer).await.expect(200);
}

#[tokio::test]
async fn a_discovery_document_of_another_issuer_is_not_followed() {
    let scene = Scene::start().await;
    scene.provider.site().discovery["issuer"] = json!(ISSUER);
    scene.world.replica(0).restart().await;

    scene.read_with(&scene.signer).await.expect(503);
    assert_eq!(scene.provider.site().fetches, 1);
}

#[tokio::test]
async fn an_unusable_key_does_not_spoil_its_set() {
    let scene = Scene::start().await;
    let (good, for_encryption) = (Signer::new("EdDSA", "good"), Signer::new("ES256", "enc"));
    scene.provider.site().jwks = json!({"keys": [
        7,
        {"kty": "AKP", "kid": "good", "alg": "ML-DSA-44", "pub": "AAAA"},
        {"kty": "RSA", "kid": "good", "n": "not base64!", "e": "AQAB"},
        {"kty": "EC", "kid": "good", "crv": "secp256k1", "x": "AA", "y": "AA"},
        {"kty": "OKP", "kid": "good", "crv": "Ed25519", "x": "AA"},
        with(for_encryption.jwk(), json!({"use": "enc"})),
        good.jwk(),
    ]});
    scene.world.pass(seconds(10)).await;

    scene.read_with(&good).await.expect(200);
    scene.read_with(&for_encryption).await.expect(401);
}

#[tokio::test]
async fn keys_under_a_private_root_are_fetched_only_once_that_root_is_given() {
    let (world, signer) = (World::start().await, Signer::new("ES256", "one"));
    let provider = Provider::start_https(signer.jwks());
    trust(
        &world,
        json!({"jwks_url": format!("{}/keys", provider.url)}),
    )
    .await;
    let app = app_for(&world, "billing").await;
    let caller = world.client(&signer.sign(&claims(&world, ISSUER, "billing")));
    caller.read(&app).await.expect(503);

    let ca = json!({"ca": fixture("certificates/ca.pem")});
    world
        .admin
        .patch("/admin/issuers/idp", ca)
        .await
        .expect(200);

    caller.token(&app).await;
}

#[tokio::test]
async fn an_issuer_that_is_unsafe_or_could_never_work_is_refused_by_field() {
    let (world, signer) = (World::start().await, Signer::new("ES256", "one"));
    let set = |key| json!({"jwks": {"keys": [key]}});

    for (fields, field) in [
        (json!({"issuer": "http://idp.invalid"}), "issuer"),
        (json!({"jwks_url": "http://idp.invalid/keys"}), "jwks_url"),
        (
            json!({"jwks_url": "https://user:hidden@idp.invalid/keys"}),
            "jwks_url",
        ),
        (
            json!({"jwks_url": "https://idp.invalid/keys", "jwks": signer.jwks()}),
            "jwks",
        ),
        (json!({"jwks": {"key": signer.jwk()}}), "jwks"),
        (set(with(signer.jwk(), json!({"d": "hidden"}))), "jwks"),
        (set(with(signer.jwk(), json!({"p": "hidden"}))), "jwks"),
        (
            json!({"jwks": with(signer.jwks(), json!({"pair": {"d": "hidden"}}))}),
            "jwks",
        ),
        (set(json!({"kty": "oct", "k": "hidden"})), "jwks"),
        (
            set(json!({"kty": "RSA", "n": base64([0xff; 128]), "e": "AQAB"})),
            "jwks",
        ),
        (json!({"ca": "hidden"}), "ca"),
        (json!({"ca": fixture("certificates/server.pem")}), "ca"),
        (json!({"audience": ""}), "audience"),
    ] {
        let body = with(
            json!({"name": "idp", "issuer": world.sei.url(), "audience": AUDIENCE}),
            fields,
        );
        let answer = names_field(world.admin.post("/admin/issuers", body).await, field);
        assert!(!answer.text().contains("hidden"), "{answer:?}");
    }
}

#[tokio::test]
async fn an_issuer_cannot_be_registered_twice_or_deleted_while_in_use() {
    let scene = Scene::start().await;
    let (admin, url) = (&scene.world.admin, &scene.provider.url);

    let twin = json!({"name": "twin", "issuer": url, "audience": AUDIENCE});
    admin
        .post("/admin/issuers", twin)
        .await
        .problem(409, "conflict");
    admin
        .delete("/admin/issuers/idp")
        .await
        .problem(409, "conflict");

    admin
        .delete("/admin/tenants/acme/callers/billing")
        .await
        .expect(204);
    admin.delete("/admin/issuers/idp").await.expect(204);
}
