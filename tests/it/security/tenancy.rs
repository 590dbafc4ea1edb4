//! Nothing of one tenant is visible to another.

use std::collections::BTreeSet;

use super::provider::{ISSUER, Signer, claims, some_jwks, trust};
use super::{await_events, column, events, names_field};
use crate::harness::*;

const PLATFORM_WIDE_LISTS: [&str; 5] = [
    "/admin/tenants",
    "/admin/operators",
    "/admin/apps",
    "/admin/status",
    "/admin/audit",
];

#[tokio::test]
async fn two_tenants_apps_of_one_name_never_share_a_token_even_with_the_same_credentials() {
    let world = World::builder().replicas(2).start().await;
    let (acme, globex) = (world.tenant("acme").await, world.tenant("globex").await);
    let ours = acme.app("investors").await;
    let theirs = globex
        .app_with("investors", json!({"credentials": ours.credentials}))
        .await;
    let (us, them) = (
        acme.caller("billing", &[&ours]).await,
        globex.caller("billing", &[&theirs]).await,
    );

    let (our_token, their_token) = tokio::join!(us.token(&ours), them.token(&theirs));
    assert_ne!(our_token, their_token);
    assert_eq!(us.on(world.replica(1)).token(&ours).await, our_token);
    assert_eq!(them.on(world.replica(1)).token(&theirs).await, their_token);

    world.pass(minutes(1)).await;
    assert_eq!(
        them.renew(&theirs, &our_token).await["access_token"],
        their_token
    );
    world
        .admin
        .post(&format!("{}/revoke", theirs.path), json!({}))
        .await
        .expect(200);
    assert_eq!(us.token(&ours).await, our_token);
    assert_eq!(ours.live_tokens(), [our_token]);
}

#[tokio::test]
async fn lists_status_and_audit_show_only_the_readers_tenant() {
    let world = World::start().await;
    let (acme, globex) = (world.tenant("acme").await, world.tenant("globex").await);
    acme.app("investors").await;
    let viewer = acme.operator("dana", "viewer").await;
    world.operator("globex-and-all-the-rest", "admin").await;
    globex.operator("globex-admin", "admin").await;
    let failing = globex.app("globex-app").await;
    failing.change_password();
    globex
        .caller("globex-caller", &[&failing])
        .await
        .read(&failing)
        .await
        .expect(502);
    await_events(&world.admin, "action=mint_failed", 1).await;

    for list in PLATFORM_WIDE_LISTS {
        let (all, own) = (
            world.admin.get(list).await.expect(200),
            viewer.get(list).await.expect(200),
        );
        assert!(all.text().contains("globex"), "{all:?}");
        assert!(!own.text().contains("globex"), "{own:?}");
    }
    for filter in ["tenant=globex", "target=app/globex-app", "actor=broker"] {
        assert!(!events(&world.admin, filter).await.is_empty(), "{filter}");
        assert!(events(&viewer, filter).await.is_empty(), "{filter}");
    }
}

#[tokio::test]
async fn a_person_in_two_tenants_sees_no_third_and_their_refusals_are_in_neither_trail() {
    let (world, signer) = (World::start().await, Signer::new("ES256", "one"));
    trust(&world, json!({"jwks": signer.jwks()})).await;
    for (name, subject) in [("acme", "dana"), ("initech", "dana"), ("globex", "eve")] {
        let tenant = world.tenant(name).await;
        let app = tenant.app("investors").await;
        tenant.caller("billing", &[&app]).await.token(&app).await;
        let identities = [json!({"issuer": "idp", "subject": subject})];
        let operator =
            json!({"name": name, "role": "viewer", "tenant": name, "identities": identities});
        world
            .admin
            .post("/admin/operators", operator)
            .await
            .expect(201);
    }
    // A stop writes out the usage.
    world.replica(0).restart().await;
    let dana = world.client(&signer.sign(&claims(&world, ISSUER, "dana")));

    for list in ["operators", "apps", "usage", "audit", "audit/feed"] {
        let items = dana.get(&format!("/admin/{list}")).await.items();
        let tenants = BTreeSet::from_iter(column(&items, "tenant"));
        assert_eq!(tenants, ["acme", "initech"].into(), "{list}");
    }

    dana.get("/admin/tenants/globex").await.expect(404);
    let refusals = await_events(&world.admin, "action=request_refused", 1).await;
    assert_eq!(refusals[0]["tenant"], Value::Null);
}

#[tokio::test]
async fn another_tenants_things_are_refused_in_the_same_words_as_things_that_do_not_exist() {
    let world = World::start().await;
    let (acme, globex) = (world.tenant("acme").await, world.tenant("globex").await);
    let (admin, caller) = (
        acme.operator("dana", "admin").await,
        acme.caller("billing", &[]).await,
    );
    globex.app("globex").await;
    globex.operator("globex", "admin").await;

    for (asker, path) in [
        (&admin, "/admin/tenants/*"),
        (&admin, "/admin/tenants/*/apps/globex"),
        (&admin, "/admin/tenants/acme/apps/*"),
        (&admin, "/admin/operators/*"),
        (&admin, "/admin/operators/*/keys"),
        (&caller, "/tokens/*"),
    ] {
        let hidden = asker
            .get(&path.replace('*', "globex"))
            .await
            .problem(404, "not_found");
        let absent = asker
            .get(&path.replace('*', "absent"))
            .await
            .problem(404, "not_found");
        assert_eq!(hidden["detail"], absent["detail"]);
    }
    let grants = json!({"grants": [{"app": "globex"}]});
    names_field(
        admin
            .patch("/admin/tenants/acme/callers/billing", grants)
            .await,
        "grants[0].app",
    );
}

#[tokio::test]
async fn a_tenants_admin_sees_no_operator_of_the_platform_and_none_of_their_keys() {
    let world = World::start().await;
    let admin = world.tenant("acme").await.operator("dana", "admin").await;
    world.operator("root", "admin").await;

    for path in ["/admin/operators/root", "/admin/operators/root/keys"] {
        admin.get(path).await.problem(404, "not_found");
    }
    let keys = admin.get("/admin/operators/dana/keys").await;
    assert_eq!(keys.items().len(), 1, "{keys:?}");
}

#[tokio::test]
async fn a_tenants_quotas_scopes_and_deletion_concern_no_other() {
    let world = World::start().await;
    trust(&world, json!({"jwks": some_jwks()})).await;
    let (acme, globex) = (world.tenant("acme").await, world.tenant("globex").await);
    let empty = world.tenant("initech").await;
    let set = async |tenant: &Tenant, most: u32| {
        let scopes = json!([{"issuer": "idp", "subject_prefix": format!("{}:", tenant.name)}]);
        let fields = json!({"max_apps": most, "max_callers": most, "identity_scopes": scopes});
        world.admin.patch(&tenant.path, fields).await.expect(200)
    };
    let theirs = set(&globex, 5).await;
    globex.app("investors").await;
    globex.caller("billing", &[]).await;

    set(&acme, 1).await;
    let ours = acme.app("investors").await;
    acme.caller("billing", &[]).await;
    assert_eq!(world.admin.get(&globex.path).await.body, theirs.body);

    world.admin.delete(&ours.path).await.expect(204);
    world.admin.delete(&acme.path).await.expect(204);
    world.admin.get(&empty.path).await.expect(200);
}

#[tokio::test]
async fn another_holders_key_cannot_be_reached_by_its_id() {
    let world = World::start().await;
    let (acme, globex) = (world.tenant("acme").await, world.tenant("globex").await);
    let admin = acme.operator("dana", "admin").await;
    acme.caller("billing", &[]).await;
    globex.caller("billing", &[]).await;
    world.operator("root", "admin").await;

    for keys in [
        "/admin/tenants/globex/callers/billing/keys",
        "/admin/operators/root/keys",
    ] {
        let listed = world.admin.get(keys).await.items();
        let path = format!(
            "/admin/tenants/acme/callers/billing/keys/{}",
            column(&listed, "id")[0]
        );
        for method in ["GET", "PATCH", "DELETE"] {
            admin
                .request(method, &path)
                .json(&json!({}))
                .answer()
                .await
                .problem(404, "not_found");
        }
    }
}

#[tokio::test]
async fn a_new_tenant_does_not_inherit_the_audit_trail_of_a_deleted_namesake() {
    let world = World::start().await;
    let old = world.tenant("acme").await;
    old.caller("former", &[]).await;
    world.admin.delete(&old.path).await.expect(204);

    let new = world.tenant("acme").await;
    let viewer = new.operator("dana", "viewer").await;
    let (callers, caller) = (format!("{}/callers", new.path), json!({"name": "present"}));
    world.admin.post(&callers, caller).await.expect(201);

    assert_eq!(
        column(&events(&viewer, "tenant=acme").await, "action"),
        [
            "caller_created",
            "key_created",
            "operator_created",
            "tenant_created"
        ]
    );
}
