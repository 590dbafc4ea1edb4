//! Whom events name: people behind JWTs, and the holders of credentials that no longer work.

use super::provider::{ISSUER, Signer, app_for, claims, trust, with};
use super::{await_events, column, events};
use crate::harness::*;

const REFUSED: &str = "action=request_refused";

/// Trusts a new signer, whose JWTs with the group `ops` are platform admins'.
async fn single_sign_on(world: &World) -> Signer {
    let signer = Signer::new("ES256", "one");
    trust(world, json!({"jwks": signer.jwks()})).await;
    let identities = json!([{"issuer": "idp", "claims": {"groups": "ops"}}]);
    let operator = json!({"name": "ops", "role": "admin", "identities": identities});
    world
        .admin
        .post("/admin/operators", operator)
        .await
        .expect(201);
    signer
}

fn person(world: &World, signer: &Signer, subject: &str, more: Value) -> Client {
    world.client(&signer.sign(&with(claims(world, ISSUER, subject), more)))
}

/// A key that expires in a minute, and its id.
async fn short_key(world: &World, holder: &str) -> (Client, String) {
    let terms = json!({"expires_at": world.clock.utc() + minutes(1)});
    let key = world
        .admin
        .post(&format!("{holder}/keys"), terms)
        .await
        .expect(201);
    (world.client(&key.string("key")), key.string("id"))
}

#[tokio::test]
async fn a_persons_event_has_those_of_their_claims_that_are_text_made_safe() {
    let world = World::start().await;
    let signer = single_sign_on(&world).await;
    let all = json!({"oid": "6f1c", "preferred_username": "dana", "email": "dána@example.com"});
    let cases = [
        (with(all.clone(), json!({"name": "Dana"})), all),
        (
            json!({"email": "a@b", "oid": 7, "preferred_username": ""}),
            json!({"email": "a@b"}),
        ),
        (json!({"email": ["a@b"]}), Value::Null),
        (
            json!({"oid": "a\0\n\u{1b}\u{202e}"}),
            json!({"oid": r"a\u{0}\n\u{1b}\u{202e}"}),
        ),
        (
            json!({"oid": "é".repeat(2000)}),
            json!({"oid": "é".repeat(128) + "…"}),
        ),
    ];
    for (number, (given, recorded)) in cases.into_iter().enumerate() {
        let dana = person(
            &world,
            &signer,
            "HKZp",
            with(given, json!({"groups": ["ops"]})),
        );
        let tenant = json!({"name": format!("t{number}")});
        dana.post("/admin/tenants", tenant).await.expect(201);

        let event = &events(&dana, "").await[0];
        assert_eq!(event["actor"], "jwt/idp/HKZp");
        assert_eq!(event.get("actor_claims"), Some(&recorded));
    }
}

#[tokio::test]
async fn a_jwt_that_matches_nobody_is_named_to_the_platform_only_if_it_is_genuine() {
    let world = World::start().await;
    let signer = single_sign_on(&world).await;
    let viewer = world.tenant("acme").await.operator("eve", "viewer").await;
    let (named, forger) = (
        json!({"email": "new@example.com"}),
        Signer::new("ES256", "one"),
    );

    for (signer, subject) in [(&forger, "forged"), (&signer, "newcomer")] {
        let newcomer = person(&world, signer, subject, named.clone());
        newcomer.get("/admin/tenants").await.expect(401);
    }

    let refusals = await_events(&world.admin, REFUSED, 2).await;
    assert_eq!(
        column(&refusals, "actor"),
        ["jwt/idp/newcomer", "anonymous"]
    );
    assert_eq!(refusals[0]["actor_claims"], named);
    assert_eq!(refusals[0]["details"]["reason"], "unknown_identity");
    assert_eq!(refusals[1]["actor_claims"], Value::Null);
    assert!(events(&viewer, REFUSED).await.is_empty());
}

#[tokio::test]
async fn ever_new_subjects_and_claims_cannot_flood_the_trail() {
    let world = World::start().await;
    let signer = single_sign_on(&world).await;
    let subjects = (0..60).chain([0; 20]);
    let refusals = subjects.enumerate().map(async |(number, subject)| {
        let (subject, more) = (
            format!("{subject:x<2000}"),
            json!({"oid": number.to_string()}),
        );
        let stranger = person(&world, &signer, &subject, more);
        stranger.get("/tokens").await.expect(401);
    });
    futures_util::future::join_all(refusals).await;
    world.replica(0).restart().await;

    let rows = events(&world.admin, REFUSED).await;
    let counts = rows
        .iter()
        .filter_map(|row| row["details"]["count"].as_u64());
    assert_eq!(counts.sum::<u64>(), 80);
    assert!((52..=53).contains(&rows.len()), "{}", rows.len());
    assert!(
        column(&rows, "actor")
            .iter()
            .all(|actor| actor.len() < 1100)
    );
    let unnamed = events(&world.admin, "actor=anonymous").await;
    assert_eq!(unnamed[0]["actor_claims"], Value::Null);
}

#[tokio::test]
async fn an_expired_key_is_named_to_its_tenant_on_every_way_in_and_not_to_its_sender() {
    let world = World::start().await;
    let (acme, globex) = (world.tenant("acme").await, world.tenant("globex").await);
    acme.caller("billing", &[&acme.app("investors").await])
        .await;
    let dana = acme.operator("dana", "admin").await;
    let outsider = globex.operator("eve", "viewer").await;

    for (holder, actor) in [
        ("/admin/tenants/acme/callers/billing", "caller/billing"),
        ("/admin/operators/dana", "operator/dana"),
    ] {
        for path in [
            "/tokens/investors",
            "/oauth/token",
            "/proxy/investors/ping",
            "/admin/tenants",
        ] {
            let (sender, key_id) = short_key(&world, holder).await;
            world.pass(minutes(1)).await;
            let request = match path {
                "/oauth/token" => (world.anonymous.request("POST", path))
                    .basic_auth("investors", Some(sender.key()))
                    .form(&[("grant_type", "client_credentials")]),
                _ => sender.request("GET", path),
            };

            let answer = request.answer().await.expect(401);

            let told = format!("{:?} {}", answer.headers, answer.text());
            for name in ["acme", "billing", "dana", &key_id] {
                assert!(!told.contains(name), "{told}");
            }
            let id = answer.header("x-request-id").unwrap();
            let event = &await_events(&dana, &format!("request_id={id}"), 1).await[0];
            let details = &event["details"];
            assert_eq!(
                json!([
                    event["actor"],
                    event["tenant"],
                    details["reason"],
                    details["key_id"]
                ]),
                json!([actor, "acme", "key_expired", key_id]),
            );
        }
    }
    assert!(events(&outsider, REFUSED).await.is_empty());
}

#[tokio::test]
async fn each_expired_key_of_a_holder_is_counted_apart() {
    let world = World::start().await;
    world.operator("root", "admin").await;
    let holder = "/admin/operators/root";
    let (busy, rare) = (
        short_key(&world, holder).await,
        short_key(&world, holder).await,
    );
    world.pass(minutes(1)).await;

    for (sender, _) in [&busy, &busy, &rare, &busy] {
        sender.get("/admin/status").await.expect(401);
    }
    world.replica(0).restart().await;

    let rows = events(&world.admin, "action=request_refused&actor=operator/root").await;
    let counted = |row: &Value| {
        json!([
            row["tenant"],
            row["details"]["key_id"],
            row["details"]["count"]
        ])
    };
    assert_eq!(
        Value::from_iter(rows.iter().rev().map(counted)),
        json!([[null, busy.1, 1], [null, rare.1, 1], [null, busy.1, 2]])
    );
}

#[tokio::test]
async fn an_expired_jwt_is_named_to_its_tenant_only_if_it_is_genuine() {
    let world = World::start().await;
    let signer = single_sign_on(&world).await;
    let app = app_for(&world, "pod").await;
    let senders = [&Signer::new("ES256", "one"), &signer]
        .map(|signer| person(&world, signer, "pod", json!({})));
    world.pass(minutes(61)).await;

    for sender in senders {
        let answer = sender.read(&app).await.problem(401, "unauthenticated");
        assert_says(&answer.string("detail"), "has expired");
    }

    let refusals = await_events(&world.admin, REFUSED, 2).await;
    assert_eq!(column(&refusals, "actor"), ["caller/billing", "anonymous"]);
    assert_eq!(column(&refusals, "tenant"), ["acme", "null"]);
    assert_eq!(refusals[0]["details"]["reason"], "jwt_expired");
}
