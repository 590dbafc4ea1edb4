//! Which JWTs are believed, and for how long.

use aws_lc_rs::hmac;

use super::provider::*;
use crate::harness::*;

async fn world_trusting(keys: Vec<Value>) -> (World, App) {
    let world = World::start().await;
    trust(&world, json!({"jwks": {"keys": keys}})).await;
    let app = app_for(&world, "billing").await;
    (world, app)
}

#[tokio::test]
async fn each_algorithm_gets_a_token_with_or_without_a_key_id() {
    let names = [
        "RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "EdDSA", "Ed25519",
    ];
    let signers = names.map(|name| Signer::new(name, name));
    let keys = (signers.iter().zip(names)).map(|(one, name)| with(one.jwk(), json!({"alg": name})));
    let (world, app) = world_trusting(keys.collect()).await;

    for signer in &signers {
        for header in [json!({}), json!({"kid": null})] {
            let jwt = signer.sign_with(header, &claims(&world, ISSUER, "billing"));
            assert!(world.sei.is_alive(&world.client(&jwt).token(&app).await));
        }
    }
}

#[tokio::test]
async fn a_jwt_without_a_good_signature_by_its_issuer_is_refused() {
    let (signer, rsa) = (Signer::new("ES256", "ec"), Signer::new("RS256", "rsa"));
    let only_rs256 = with(rsa.jwk(), json!({"alg": "RS256"}));
    let (world, app) = world_trusting(vec![signer.jwk(), only_rs256]).await;
    let good = claims(&world, ISSUER, "billing");
    let unsigned = |algorithm: &str| {
        let header = json!({"alg": algorithm, "kid": "rsa"});
        format!(
            "{}.{}",
            base64(header.to_string()),
            base64(good.to_string())
        )
    };
    let public_as_shared = hmac::Key::new(
        hmac::HMAC_SHA256,
        rsa.jwk()["n"].as_str().unwrap().as_bytes(),
    );
    let mac = hmac::sign(&public_as_shared, unsigned("HS256").as_bytes());
    let of_another = signer.sign(&claims(&world, ISSUER, "another"));
    let parts: Vec<_> = of_another.split('.').collect();
    let stranger = Signer::new("ES256", "ec");
    let strangers_site = Provider::start(stranger.jwks());

    for (case, jwt) in [
        ("alg none", unsigned("none") + "."),
        ("no signature", unsigned("RS256") + "."),
        ("HMAC", format!("{}.{}", unsigned("HS256"), base64(mac))),
        (
            "an algorithm that is not offered",
            signer.sign_with(json!({"alg": "ES256K"}), &good),
        ),
        (
            "the algorithm of another curve",
            signer.sign_with(json!({"alg": "ES384"}), &good),
        ),
        (
            "an algorithm that the key rules out",
            Signer::new("PS256", "rsa").sign(&good),
        ),
        (
            "other claims",
            format!("{}.{}.{}", parts[0], base64(good.to_string()), parts[2]),
        ),
        ("another key", stranger.sign(&good)),
        (
            "its own key",
            stranger.sign_with(json!({"jwk": stranger.jwk()}), &good),
        ),
        (
            "its own key URL",
            stranger.sign_with(
                json!({"jku": format!("{}/keys", strangers_site.url)}),
                &good,
            ),
        ),
        (
            "a critical extension",
            signer.sign_with(json!({"crit": ["x"], "x": 1}), &good),
        ),
        (
            "over 16 KiB",
            signer.sign(&with(good.clone(), json!({"pad": "x".repeat(16 * 1024)}))),
        ),
        ("not JSON", "a.b.c".into()),
    ] {
        let answer = world.client(&jwt).read(&app).await;
        assert_eq!(answer.status, 401, "{case}: {answer:?}");
    }
    assert_eq!(strangers_site.site().fetches, 0);
    world.client(&signer.sign(&good)).token(&app).await;
    world.client(&rsa.sign(&good)).token(&app).await;
}

#[tokio::test]
async fn issuer_audience_subject_and_expiry_are_required_and_not_before_is_honoured() {
    let signer = Signer::new("ES256", "one");
    let (world, app) = world_trusting(vec![signer.jwk()]).await;
    let now = world.clock.utc().timestamp();

    for (change, refusal) in [
        (json!({"iss": null}), Some("`iss`")),
        (json!({"iss": format!("{ISSUER}/")}), Some("`iss`")),
        (json!({"aud": null}), Some("`aud`")),
        (json!({"aud": []}), Some("`aud`")),
        (json!({"aud": "another"}), Some("`aud`")),
        (json!({"aud": ["another", AUDIENCE]}), None),
        (json!({"sub": null}), Some("`sub`")),
        (json!({"sub": "Billing"}), Some("no caller or operator")),
        (json!({"exp": null}), Some("`exp`")),
        (json!({"exp": "never"}), Some("`exp`")),
        (json!({"exp": now - 1}), Some("expired")),
        (json!({"exp": now as f64 + 3600.5}), None),
        (json!({"nbf": now + 1800}), Some("`nbf`")),
        (json!({"nbf": "now"}), Some("`nbf`")),
        (json!({"nbf": now + 30}), None),
    ] {
        let jwt = signer.sign(&with(claims(&world, ISSUER, "billing"), change.clone()));
        let answer = world.client(&jwt).read(&app).await;
        assert_eq!(
            answer.status,
            refusal.map_or(200, |_| 401),
            "{change}: {answer:?}"
        );
        assert!(
            answer.text().contains(refusal.unwrap_or("access_token")),
            "{change}: {answer:?}"
        );
    }
}

#[tokio::test]
async fn a_remembered_jwt_ends_at_its_expiry() {
    let signer = Signer::new("ES256", "one");
    let (world, app) = world_trusting(vec![signer.jwk()]).await;
    let soon = json!({"exp": world.clock.utc().timestamp() + 300});
    let caller = world.client(&signer.sign(&with(claims(&world, ISSUER, "billing"), soon)));
    caller.token(&app).await;

    world.pass(seconds(300)).await;

    caller.read(&app).await.problem(401, "unauthenticated");
}

#[tokio::test]
async fn a_remembered_jwt_ends_when_its_identity_is_taken_away() {
    let signer = Signer::new("ES256", "one");
    let (world, app) = world_trusting(vec![signer.jwk()]).await;
    let caller = world.client(&signer.sign(&claims(&world, ISSUER, "billing")));
    caller.token(&app).await;

    world
        .admin
        .patch(
            "/admin/tenants/acme/callers/billing",
            json!({"identities": []}),
        )
        .await
        .expect(200);

    caller.read(&app).await.problem(401, "unauthenticated");
}

#[tokio::test]
async fn one_issuer_cannot_vouch_for_the_subjects_of_another() {
    let (ours, theirs) = (Signer::new("ES256", "one"), Signer::new("ES256", "one"));
    let (world, app) = world_trusting(vec![ours.jwk()]).await;
    let other = "https://other.invalid";
    trust(
        &world,
        json!({"name": "other", "issuer": other, "jwks": theirs.jwks()}),
    )
    .await;

    for issuer in [ISSUER, other] {
        let jwt = theirs.sign(&claims(&world, issuer, "billing"));
        world
            .client(&jwt)
            .read(&app)
            .await
            .problem(401, "unauthenticated");
    }
}
