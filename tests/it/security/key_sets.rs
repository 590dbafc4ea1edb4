//! The ways in which key sets differ. Each key that is accepted is signed with.

use actix_web::HttpResponse;
use base64::prelude::*;

use super::provider::*;
use super::{execute, names_field};
use crate::harness::*;

const IDP: &str = "/admin/issuers/idp";

struct Scene {
    world: World,
    app: App,
}

impl Scene {
    async fn start() -> Self {
        let world = World::start().await;
        trust(&world, json!({"jwks": some_jwks()})).await;
        let app = app_for(&world, "billing").await;
        Self { world, app }
    }

    async fn give(&self, jwks: Value) -> Answer {
        let source = json!({"jwks": jwks, "jwks_url": null});
        self.world.admin.patch(IDP, source).await
    }

    async fn point_at(&self, url: String) -> Answer {
        let source = json!({"jwks": null, "jwks_url": url});
        self.world.admin.patch(IDP, source).await.expect(200)
    }

    async fn read_with(&self, signer: &Signer) -> Answer {
        let jwt = signer.sign(&claims(&self.world, ISSUER, "billing"));
        self.world.client(&jwt).read(&self.app).await
    }
}

fn bytes(signer: &Signer, member: &str) -> Vec<u8> {
    let jwk = signer.jwk();
    (BASE64_URL_SAFE_NO_PAD.decode(jwk[member].as_str().unwrap())).unwrap()
}

/// Its JWK, with these members spelt by `spell`.
fn respelt(signer: &Signer, members: [&str; 2], spell: fn(&[u8]) -> String) -> Value {
    let members = members.map(|name| (name, spell(&bytes(signer, name))));
    with(signer.jwk(), Value::from_iter(members))
}

#[tokio::test]
async fn a_key_verifies_however_harmlessly_it_is_written() {
    let scene = Scene::start().await;
    let [rsa, ec, p384, ed] = ["RS256", "ES256", "ES384", "EdDSA"].map(|one| Signer::new(one, "k"));
    // One coordinate in 256 starts with a zero octet.
    let mut short = std::iter::repeat_with(|| Signer::new("ES256", "k"));
    let short = short.find(|signer| bytes(signer, "x")[0] == 0).unwrap();
    let plus = |signer: &Signer, members| with(signer.jwk(), members);
    let zero_in_front = |number: &[u8]| base64([&[0], number].concat());
    let padded = |number: &[u8]| BASE64_URL_SAFE.encode(number);
    let standard = |number: &[u8]| BASE64_STANDARD.encode(number) + "\r\n";
    let only_x5c =
        |signer: &Signer| json!({"kty": signer.jwk()["kty"], "x5c": [signer.certificate()]});
    let unset = |nothing: Value| {
        let mut jwk = ec.jwk();
        for member in ["kid", "alg", "use", "key_ops", "x5c", "x5t", "n"] {
            jwk[member] = nothing.clone();
        }
        jwk
    };

    for (signer, jwk) in [
        (&ec, plus(&ec, json!({"use": "jwt-svid"}))),
        (&ec, plus(&ec, json!({"key_ops": ["verify"], "ext": true}))),
        (&ec, plus(&ec, json!({"key_ops": ["sign"]}))),
        (&ec, plus(&ec, json!({"key_ops": []}))),
        (&ec, plus(&ec, json!({"kid": null}))),
        (&ec, plus(&ec, json!({"kid": 7}))),
        (&ec, unset(Value::Null)),
        (&ec, unset(json!(""))),
        (
            &ec,
            plus(&ec, json!({"x5c": [p384.certificate()], "x5t": 7})),
        ),
        (&ed, plus(&ed, json!({"alg": "Ed25519"}))),
        (&rsa, respelt(&rsa, ["n", "e"], zero_in_front)),
        (&rsa, respelt(&rsa, ["n", "e"], padded)),
        (&rsa, respelt(&rsa, ["n", "e"], standard)),
        (&ec, respelt(&ec, ["x", "y"], zero_in_front)),
        (&ec, respelt(&ec, ["x", "y"], standard)),
        (
            &short,
            plus(&short, json!({"x": base64(&bytes(&short, "x")[1..])})),
        ),
        (&rsa, only_x5c(&rsa)),
        (&ec, only_x5c(&ec)),
        (&p384, only_x5c(&p384)),
        (&short, only_x5c(&short)),
        (&ed, only_x5c(&ed)),
    ] {
        for jwks in [json!({"keys": [jwk]}), jwk] {
            let stored = scene.give(jwks.clone()).await.expect(200);
            assert_eq!(stored["warnings"], Value::Null, "{jwks}");
            assert_eq!(scene.read_with(signer).await.status, 200, "{jwks}");
        }
    }
}

#[tokio::test]
async fn keys_that_share_an_id_all_verify() {
    let scene = Scene::start().await;
    let signers = ["RS256", "ES256", "ES256", "EdDSA"].map(|name| Signer::new(name, "shared"));
    let keys = Vec::from_iter(signers.iter().map(Signer::jwk));
    scene.give(json!({"keys": keys})).await.expect(200);

    for signer in &signers {
        scene.read_with(signer).await.expect(200);
    }
}

#[tokio::test]
async fn a_spiffe_bundle_verifies_with_its_jwt_keys_and_no_key_that_is_for_something_else() {
    let scene = Scene::start().await;
    let (signer, other) = (Signer::new("ES256", "jwt"), Signer::new("ES256", "other"));
    let root = json!({"use": "x509-svid", "kid": null, "x5c": [other.certificate()]});

    for purpose in [
        root,
        json!({"use": "enc", "key_ops": ["verify"]}),
        json!({"key_ops": ["deriveKey"]}),
        json!({"alg": "ECDH-ES+A128KW"}),
    ] {
        let (jwt, other_key) = (json!({"use": "jwt-svid"}), with(other.jwk(), purpose));
        let keys = [other_key.clone(), with(signer.jwk(), jwt)];
        let bundle = json!({"keys": keys, "spiffe_sequence": u64::MAX, "spiffe_refresh_hint": 300});
        let stored = scene.give(bundle).await.expect(200);

        assert_eq!(stored["warnings"], Value::Null);
        assert_eq!(stored["status"]["usable_keys"], 1);
        scene.read_with(&signer).await.expect(200);
        scene.read_with(&other).await.expect(401);
        let alone = names_field(scene.give(json!({"keys": [other_key]})).await, "jwks");
        assert_says(&alone.text(), "no key for signing JWTs");
    }
}

#[tokio::test]
async fn a_key_that_cannot_verify_is_refused_alone_and_is_a_warning_beside_a_good_one() {
    let scene = Scene::start().await;
    let [rsa, ec] = ["RS256", "ES256"].map(|name| Signer::new(name, name));
    let modulus = |first: u8, length: usize, last: u8| {
        let n = [&[first], &*vec![0xff; length - 2], &[last]].concat();
        with(rsa.jwk(), json!({"n": base64(n)}))
    };
    let exponent = |e: &[u8]| with(rsa.jwk(), json!({"e": base64(e)}));
    let ed25519 = |x: &str| {
        let x = hex::decode(format!("{x:0<64}")).unwrap();
        json!({"kty": "OKP", "crv": "Ed25519", "x": base64(x)})
    };
    const OF_ORDER_8: &str = "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05";

    for (jwk, flaw) in [
        (modulus(0x7f, 256, 1), "2047 bits"),
        (modulus(0, 256, 1), "2040 bits"),
        (modulus(1, 1025, 1), "8193 bits"),
        (modulus(0xff, 256, 2), "even modulus"),
        (exponent(&[1]), "exponent"),
        (exponent(&[1, 0, 0]), "exponent"),
        (exponent(&[2, 0, 0, 0, 1]), "exponent"),
        (exponent(&[0]), "exponent"),
        (with(rsa.jwk(), json!({"n": "not base64!"})), "no `n`"),
        (with(rsa.jwk(), json!({"alg": "ES256"})), "`alg`"),
        (with(rsa.jwk(), json!({"alg": "HS256"})), "`alg`"),
        (with(ec.jwk(), json!({"y": ec.jwk()["x"]})), "its curve"),
        (with(ec.jwk(), json!({"x": base64([1; 33])})), "its curve"),
        (with(ec.jwk(), json!({"crv": "P-384"})), "its curve"),
        (with(ec.jwk(), json!({"crv": "secp256k1"})), "is not RSA"),
        (Signer::new("ES512", "k").jwk(), "is not RSA"),
        (with(ec.jwk(), json!({"y": null})), "no `y`"),
        (ed25519("02"), "its curve"),
        (ed25519("00"), "anyone could sign"),
        (ed25519("01"), "anyone could sign"),
        (ed25519(OF_ORDER_8), "anyone could sign"),
        (with(ed25519("03"), json!({"x": "AwAA"})), "its curve"),
        (json!({"kty": "RSA", "x5c": ["MIIC"]}), "`x5c`"),
    ] {
        let alone = names_field(scene.give(json!({"keys": [jwk]})).await, "jwks");
        assert_says(&alone.text(), flaw);

        let beside = scene.give(json!({"keys": [ec.jwk(), jwk]})).await;
        let warning = beside.expect(200)["warnings"].to_string();
        assert_says(&warning, "key 2 ");
        assert_says(&warning, flaw);
    }
}

#[tokio::test]
async fn every_real_ed25519_key_is_usable() {
    let scene = Scene::start().await;
    let keys = Vec::from_iter((0..50).map(|_| Signer::new("EdDSA", "k").jwk()));

    let stored = scene.give(json!({"keys": keys})).await.expect(200);

    assert_eq!(stored["status"]["usable_keys"], 50, "{stored:?}");
}

#[tokio::test]
async fn a_useless_set_that_an_earlier_release_stored_is_shown_and_can_be_changed() {
    let scene = Scene::start().await;
    let off_its_curve = "UPDATE issuers
        SET jwks = jsonb_set(jwks, '{keys,0,y}', jwks #> '{keys,0,x}'), version = version + 1";
    execute(&scene.world, off_its_curve).await;
    let admin = &scene.world.admin;

    eventually("the issuer is failing", async || {
        admin.get(IDP).await["status"]["state"] == "failing"
    })
    .await;
    let changed = admin.patch(IDP, json!({"audience": "b"})).await.expect(200);
    assert_says(&changed["warnings"].to_string(), "not on its curve");
    assert_eq!(scene.give(some_jwks()).await["status"]["state"], "ok");
}

#[tokio::test]
async fn a_fetched_set_may_have_a_byte_order_mark_and_any_media_type() {
    let (scene, signer) = (Scene::start().await, Signer::new("ES256", "one"));
    let provider = Provider::start(Value::Null);

    for (media_type, body) in [
        ("application/jwk-set+json", signer.jwks().to_string()),
        ("application/jwk+json", signer.jwk().to_string()),
        ("text/plain", format!("\u{feff}{}", signer.jwks())),
    ] {
        provider.script(move |_| {
            Some(
                HttpResponse::Ok()
                    .content_type(media_type)
                    .body(body.clone()),
            )
        });
        scene.point_at(format!("{}/keys", provider.url)).await;
        scene.read_with(&signer).await.expect(200);
    }
}

#[tokio::test]
async fn a_redirect_is_followed_only_within_its_origin_and_not_for_ever() {
    let (scene, signer) = (Scene::start().await, Signer::new("ES256", "one"));
    let [provider, elsewhere] = [(); 2].map(|()| Provider::start(signer.jwks()));
    let away = format!("{}/keys?signature=hidden", elsewhere.url);
    provider.script(move |request| {
        let location = match request.path() {
            "/moved" => "keys",
            "/away" => &away,
            "/round" => "/round",
            _ => return None,
        };
        let mut answer = HttpResponse::Found();
        Some(answer.insert_header(("location", location)).finish())
    });

    scene.point_at(format!("{}/moved", provider.url)).await;
    scene.read_with(&signer).await.expect(200);

    for (path, cause) in [
        ("away", format!("another origin, {}/keys.", elsewhere.url)),
        ("round", "more than 3 times".into()),
    ] {
        let stored = scene.point_at(format!("{}/{path}", provider.url)).await;
        assert_says(&stored["warnings"].to_string(), &cause);
        scene.read_with(&signer).await.expect(503);
    }
    assert_eq!(elsewhere.site().fetches, 0);
}
