//! Whom a JWT stands for. The providers' JWTs here are imitations of their formats.

use super::provider::*;
use super::{column, events, names_field};
use crate::harness::*;

async fn add_operator(world: &World, name: &str, role: &str, tenant: Option<&str>, rule: Value) {
    let identities = [with(rule, json!({"issuer": "idp"}))];
    let body = json!({"name": name, "role": role, "tenant": tenant, "identities": identities});
    world.admin.post("/admin/operators", body).await.expect(201);
}

async fn world_with_issuer(replicas: usize) -> (World, Signer) {
    let world = World::builder().replicas(replicas).start().await;
    let signer = Signer::new("ES256", "one");
    trust(&world, json!({"jwks": signer.jwks()})).await;
    (world, signer)
}

#[tokio::test]
async fn a_kubernetes_service_account_reads_a_token() {
    let (world, signer) = (World::start().await, Signer::new("RS256", "Zt0vHk3x"));
    let issuer = "https://kubernetes.default.svc.cluster.local";
    let key = with(signer.jwk(), json!({"use": "sig", "alg": "RS256"}));
    trust(&world, json!({"issuer": issuer, "jwks": {"keys": [key]}})).await;
    let subject = "system:serviceaccount:wealth:billing";
    let app = app_for(&world, subject).await;
    let now = world.clock.utc().timestamp();

    let jwt = signer.sign(&with(
        claims(&world, issuer, subject),
        json!({
            "aud": [AUDIENCE], "iat": now, "nbf": now,
            "kubernetes.io": {"namespace": "wealth", "serviceaccount": {"name": "billing"}},
        }),
    ));

    // As a shell sends it from a file that ends in white space.
    world.client(&format!("{jwt} ")).token(&app).await;
}

#[tokio::test]
async fn an_entra_user_in_two_hundred_groups_administers_by_one_of_them() {
    let (world, signer) = (World::start().await, Signer::new("RS256", "kWbkaa6q"));
    let extras =
        json!({"use": "sig", "x5t": "kWbkaa6q", "x5c": ["MIIC"], "issuer": "{tenantid}/v2.0"});
    let provider = Provider::start(json!({"keys": [with(signer.jwk(), extras)]}));
    let issuer = format!("{}/{}/v2.0", provider.url, uuid::Uuid::new_v4());
    provider.site().discovery["issuer"] = json!(issuer);
    trust(&world, json!({"issuer": issuer})).await;
    let groups: Vec<_> = (0..200).map(|_| uuid::Uuid::new_v4()).collect();
    add_operator(
        &world,
        "platform",
        "admin",
        None,
        json!({"claims": {"groups": groups[199]}}),
    )
    .await;
    let user_in = |groups: &[uuid::Uuid]| {
        let claims = with(
            claims(&world, &issuer, "AAAkzqFV"),
            json!({"groups": groups, "ver": "2.0"}),
        );
        world.client(&signer.sign_with(json!({"typ": "JWT", "x5t": "kWbkaa6q"}), &claims))
    };

    user_in(&groups[..199])
        .get("/admin/tenants")
        .await
        .expect(401);
    user_in(&groups)
        .post("/admin/tenants", json!({"name": "acme"}))
        .await
        .expect(201);

    let created = events(&world.admin, "actor=JWT/IDP/AAAkzqFV").await;
    assert_eq!(column(&created, "action"), ["tenant_created"]);
}

#[tokio::test]
async fn a_keycloak_client_reads_a_token_from_a_realm_that_also_has_an_encryption_key() {
    let (world, signer) = (World::start().await, Signer::new("RS256", "signing"));
    let provider = Provider::start(json!({"keys": [
        with(signer.jwk(), json!({"kid": "wrapping", "use": "enc", "alg": "RSA-OAEP"})),
        with(signer.jwk(), json!({"use": "sig", "alg": "RS256", "x5t#S256": "AAAA"})),
    ]}));
    let issuer = format!("{}/realms/bank", provider.url);
    provider.site().discovery["issuer"] = json!(issuer);
    trust(&world, json!({"issuer": issuer})).await;
    let subject = uuid::Uuid::new_v4().to_string();
    let app = app_for(&world, &subject).await;

    let jwt = signer.sign(&with(
        claims(&world, &issuer, &subject),
        json!({
            "aud": [AUDIENCE, "account"], "typ": "Bearer", "azp": "billing", "nbf": 0,
            "realm_access": {"roles": ["offline_access"]},
        }),
    ));

    world.client(&jwt).token(&app).await;
}

#[tokio::test]
async fn a_tenants_admin_can_claim_only_subjects_within_its_identity_scopes() {
    let (world, signer) = world_with_issuer(1).await;
    trust(
        &world,
        json!({"name": "other", "audience": "other", "jwks": signer.jwks()}),
    )
    .await;
    let tenant = world.tenant("acme").await;
    let admin = tenant.operator("dana", "admin").await;
    let scopes = json!({"identity_scopes": [{"issuer": "idp", "subject_prefix": "ns:acme:"}]});
    admin
        .patch(&tenant.path, scopes.clone())
        .await
        .problem(403, "forbidden");
    world.admin.patch(&tenant.path, scopes).await.expect(200);
    let callers = format!("{}/callers", tenant.path);
    admin
        .post(&callers, json!({"name": "old"}))
        .await
        .expect(201);

    for (issuer, subject) in [
        ("idp", "ns:globex:billing"),
        ("idp", "ns:acme-two:billing"),
        ("idp", "NS:ACME:billing"),
        ("idp", "x:ns:acme:billing"),
        ("other", "ns:acme:billing"),
        ("unknown", "ns:acme:billing"),
    ] {
        let claim = json!({"identities": [{"issuer": issuer, "subject": subject}]});
        admin
            .patch(&format!("{callers}/old"), claim.clone())
            .await
            .problem(403, "forbidden");
        admin
            .post(&callers, with(claim, json!({"name": "new"})))
            .await
            .problem(403, "forbidden");
    }
    let claim = json!({"identities": [{"issuer": "idp", "subject": "ns:acme:billing"}]});
    admin
        .patch(&format!("{callers}/old"), claim.clone())
        .await
        .expect(200);
    admin
        .post(&callers, with(claim, json!({"name": "new"})))
        .await
        .problem(409, "conflict");
}

#[tokio::test]
async fn a_subject_that_the_platform_gave_survives_the_tenants_edits() {
    let (world, signer) = world_with_issuer(1).await;
    let app = app_for(&world, "outside").await;
    add_operator(
        &world,
        "dana",
        "admin",
        Some("acme"),
        json!({"subject": "dana"}),
    )
    .await;
    let as_subject = |subject| world.client(&signer.sign(&claims(&world, ISSUER, subject)));

    let grants = json!({"grants": [{"app": "investors"}]});
    as_subject("dana")
        .patch("/admin/tenants/acme/callers/billing", grants)
        .await
        .expect(200);

    as_subject("outside").token(&app).await;
}

#[tokio::test]
async fn a_jwt_has_the_rights_of_every_operator_that_it_matches_and_no_more() {
    let (world, signer) = world_with_issuer(1).await;
    for (tenant, role, wanted) in [
        ("acme", "admin", json!({"groups": "a"})),
        ("globex", "viewer", json!({"groups": "b", "mfa": true})),
        ("initech", "admin", json!({"groups": "a", "mfa": "true"})),
    ] {
        world.tenant(tenant).await;
        add_operator(
            &world,
            tenant,
            role,
            Some(tenant),
            json!({"claims": wanted}),
        )
        .await;
    }
    let held = with(
        claims(&world, ISSUER, "dana"),
        json!({"groups": ["a", "b"], "mfa": true}),
    );
    let person = world.client(&signer.sign(&held));

    assert_eq!(
        column(&person.get("/admin/tenants").await.items(), "name"),
        ["acme", "globex"]
    );
    for (tenant, status) in [("acme", 201), ("globex", 403), ("initech", 404)] {
        let callers = format!("/admin/tenants/{tenant}/callers");
        person
            .post(&callers, json!({"name": "new"}))
            .await
            .expect(status);
    }
    let nameless = world.client(&signer.sign(&with(held, json!({"sub": null}))));
    nameless
        .get("/admin/tenants")
        .await
        .problem(401, "unauthenticated");
}

#[tokio::test]
async fn a_jwt_is_a_caller_on_callers_routes_and_an_operator_on_operators_routes() {
    let (world, signer) = world_with_issuer(2).await;
    let (app, _) = world.app_and_caller().await;
    add_operator(&world, "dana", "viewer", None, json!({"subject": "dana"})).await;
    let dana = world
        .client(&signer.sign(&claims(&world, ISSUER, "dana")))
        .on(world.replica(1));
    dana.read(&app).await.problem(403, "forbidden");

    let identities = json!({"identities": [{"issuer": "idp", "subject": "dana"}]});
    world
        .admin
        .patch("/admin/tenants/acme/callers/billing", identities)
        .await
        .expect(200);
    dana.token(&app).await;
    dana.get("/admin/tenants").await.expect(200);

    world
        .admin
        .on(world.replica(1))
        .delete("/admin/operators/dana")
        .await
        .expect(204);
    dana.get("/admin/tenants").await.problem(403, "forbidden");
}

#[tokio::test]
async fn an_operator_is_only_its_own_subject_of_its_own_issuer() {
    let (world, signer) = world_with_issuer(1).await;
    let other = json!({"name": "other", "audience": "other", "jwks": signer.jwks()});
    trust(&world, other).await;
    add_operator(&world, "dana", "admin", None, json!({"subject": "dana"})).await;

    for (subject, audience, status) in [
        ("dana", AUDIENCE, 200),
        ("eve", AUDIENCE, 401),
        ("dana", "other", 401),
    ] {
        let held = with(claims(&world, ISSUER, subject), json!({"aud": audience}));
        let person = world.client(&signer.sign(&held));
        person.get("/admin/tenants").await.expect(status);
    }
}

#[tokio::test]
async fn a_tenants_admin_who_also_views_the_platform_is_still_held_to_the_scopes() {
    let (world, signer) = world_with_issuer(1).await;
    let tenant = world.tenant("acme").await;
    let dana = json!({"subject": "dana"});
    add_operator(&world, "admin", "admin", Some("acme"), dana.clone()).await;
    add_operator(&world, "viewer", "viewer", None, dana).await;
    let dana = world.client(&signer.sign(&claims(&world, ISSUER, "dana")));

    let caller =
        json!({"name": "new", "identities": [{"issuer": "idp", "subject": "ns:globex:billing"}]});
    let answer = dana.post(&format!("{}/callers", tenant.path), caller).await;

    assert_says(
        &answer.problem(403, "forbidden").string("detail"),
        "identity_scopes",
    );
}

#[tokio::test]
async fn a_deleted_issuers_keys_do_not_vouch_for_its_namesake() {
    let (world, former) = world_with_issuer(1).await;
    world.admin.delete("/admin/issuers/idp").await.expect(204);
    trust(&world, json!({"audience": "another", "jwks": some_jwks()})).await;
    add_operator(&world, "dana", "admin", None, json!({"subject": "dana"})).await;

    let dana = world.client(&former.sign(&claims(&world, ISSUER, "dana")));

    dana.get("/admin/tenants")
        .await
        .problem(401, "unauthenticated");
}

#[tokio::test]
async fn an_operators_identity_that_is_empty_or_ambiguous_is_refused() {
    let (world, _) = world_with_issuer(1).await;

    for rule in [
        json!({}),
        json!({"claims": {}}),
        json!({"claims": {"groups": null}}),
        json!({"claims": {"groups": ["a", "b"]}}),
        json!({"claims": {"realm_access": {}}}),
        json!({"claims": {"realm_access": {"roles": ["a"]}}}),
        json!({"claims": {"groups": "a"}, "subject": "dana"}),
    ] {
        let identities = [with(rule, json!({"issuer": "idp"}))];
        let body = json!({"name": "dana", "role": "admin", "identities": identities});
        names_field(
            world.admin.post("/admin/operators", body).await,
            "identities[0]",
        );
    }
    world.admin.get("/admin/operators/dana").await.expect(404);
}
