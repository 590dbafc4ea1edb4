//! A tenant's quotas of apps and callers.

use futures_util::future::join_all;

use crate::harness::*;

#[tokio::test]
async fn a_quota_holds_against_requests_that_come_at_once_on_two_replicas() {
    let world = World::builder().replicas(2).start().await;
    let tenant = world.tenant("acme").await;
    let quotas = json!({"max_apps": 2, "max_callers": 3});
    world.admin.patch(&tenant.path, quotas).await.expect(200);

    for (kind, query, quota) in [("apps", "?verify=false", 2), ("callers", "", 3)] {
        let create = async |number: usize| {
            let name = format!("one-{number}");
            let body = match kind {
                "apps" => tenant.draft_app(&name).1,
                _ => json!({"name": name}),
            };
            let admin = world.admin.on(world.replica(number % 2));
            admin
                .post(&format!("{}/{kind}{query}", tenant.path), body)
                .await
        };
        let answers = join_all((0..8).map(create)).await;

        let (made, refused): (Vec<_>, Vec<_>) =
            answers.into_iter().partition(|one| one.status == 201);
        assert_eq!(made.len(), quota);
        for refusal in refused {
            let detail = refusal.problem(409, "conflict").string("detail");
            assert!(detail.contains(&format!("max_{kind}")), "{detail}");
        }
    }
    world.tenant("globex").await.app("elsewhere").await;
}

#[tokio::test]
async fn a_full_tenant_keeps_what_it_has_and_spares_sei_the_trial() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let app = tenant.app("investors").await;
    let caller = tenant.caller("billing", &[&app]).await;
    let none = json!({"max_apps": 0, "max_callers": 0});
    world.admin.patch(&tenant.path, none).await.expect(200);

    let (extra, body) = tenant.draft_app("funds");
    let refusal = world
        .admin
        .post(&format!("{}/apps", tenant.path), body)
        .await;

    refusal.problem(409, "conflict");
    assert_eq!(extra.counters().mints, 0);
    caller.token(&app).await;
    let edit = json!({"description": "still editable"});
    world.admin.patch(&app.path, edit).await.expect(200);
}

#[tokio::test]
async fn only_a_platform_admin_sets_or_removes_a_quota_and_both_are_audited() {
    let world = World::start().await;
    let new = json!({"name": "capped", "max_apps": 1, "max_callers": 5});
    let made = world.admin.post("/admin/tenants", new).await.expect(201);
    assert_eq!(
        (made.number("max_apps"), made.number("max_callers")),
        (1, 5)
    );
    let tenant = world.tenant("acme").await;
    let own = tenant.operator("own", "admin").await;
    own.patch(&tenant.path, json!({"max_apps": 9}))
        .await
        .expect(403);
    let wrong = world
        .admin
        .patch(&tenant.path, json!({"max_apps": -1}))
        .await;
    wrong.problem(400, "invalid_request");

    let freed = world
        .admin
        .patch("/admin/tenants/capped", json!({"max_apps": null}))
        .await;

    assert_eq!(
        (freed.body.get("max_apps"), freed.number("max_callers")),
        (None, 5)
    );
    let events = world.admin.get("/admin/audit?action=tenant_updated").await;
    assert_eq!(events.items()[0]["details"]["fields"], json!(["max_apps"]));
}
