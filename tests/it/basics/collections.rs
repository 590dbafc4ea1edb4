//! What every collection has in common.

use futures_util::future::join_all;

use super::*;

/// Each collection, with a body that adds to it and a patch that changes a member.
async fn collections(world: &World) -> [(&'static str, Value, Value); 3] {
    let tenant = world.tenant("acme").await;
    [
        ("/admin/tenants", json!({}), json!({"identity_scopes": []})),
        (APPS, tenant.draft_app("x").1, json!({"description": "New"})),
        (CALLERS, json!({}), json!({"grants": []})),
    ]
}

#[tokio::test]
async fn a_member_is_created_read_listed_changed_and_deleted_whatever_its_letter_case() {
    let world = World::start().await;
    let admin = &world.admin;
    for (collection, body, patch) in collections(&world).await {
        let named = |name| with(&body, json!({ "name": name }));
        let path = format!("{collection}/wealth.eu");

        let created = admin.post(collection, named("Wealth.EU")).await.expect(201);
        assert_eq!(created["name"], "wealth.eu");
        assert_eq!(created.header("location"), Some(&*path));
        let read = admin.get(&format!("{collection}/WEALTH.eu")).await;
        assert_eq!(read.expect(200)["created_at"], created["created_at"]);
        assert!(names(&admin.get(collection).await).contains(&created.string("name")));
        let again = admin.post(collection, named("WEALTH.EU")).await;
        again.problem(409, "conflict");

        admin.patch(&path, patch.clone()).await.expect(200);
        assert_has(&admin.get(&path).await.body, patch.clone());

        admin.delete(&path).await.expect(204);
        admin.get(&path).await.problem(404, "not_found");
        admin.patch(&path, patch).await.problem(404, "not_found");
        admin.delete(&path).await.problem(404, "not_found");
        admin.post(collection, named("wealth.eu")).await.expect(201);
    }
}

#[tokio::test]
async fn a_bad_name_or_an_unknown_field_is_refused_by_name() {
    let world = World::start().await;
    for (collection, body, _) in collections(&world).await {
        let post = |fields| world.admin.post(collection, with(&body, fields));
        for name in ["", "-a", ".a", "a b", "a/b", "é", &"a".repeat(64)] {
            assert_invalid(post(json!({ "name": name })).await, "`name`");
        }
        assert_invalid(post(json!({"name": null})).await, "`name`");
        assert_invalid(post(json!({"name": "a", "colour": 1})).await, "colour");
        post(json!({"name": "a".repeat(63)})).await.expect(201);
    }
}

#[tokio::test]
async fn pages_skip_and_repeat_nothing_though_members_come_and_go() {
    let world = World::start().await;
    let admin = &world.admin;
    for (collection, body, _) in collections(&world).await {
        // Punctuation is where a database's collation and byte order disagree.
        for name in ["0b", "0a_", "0a.z", "0a-z", "0a"] {
            let body = with(&body, json!({ "name": name }));
            admin.post(collection, body).await.expect(201);
        }
        let page_after = async |page: &Answer| {
            let cursor = page.string("next_cursor");
            let path = format!("{collection}?limit=2&cursor={cursor}");
            admin.get(&path).await
        };

        let first = admin.get(&format!("{collection}?limit=2")).await;
        assert_eq!(names(&first), ["0a", "0a-z"]);
        let last_seen = format!("{collection}/0a-z");
        admin.delete(&last_seen).await.expect(204);
        let second = page_after(&first).await;
        assert_eq!(names(&second), ["0a.z", "0a_"]);
        let third = page_after(&second).await;
        assert_eq!(names(&third)[0], "0b");
        assert_eq!(third["next_cursor"], Value::Null);

        for query in ["limit=0", "limit=1001", "limit=-1", "limit=ten"] {
            assert_invalid(admin.get(&format!("{collection}?{query}")).await, "`limit`");
        }
        assert_invalid(
            admin.get(&format!("{collection}?cursor=%00")).await,
            "`cursor`",
        );
    }
}

#[tokio::test]
async fn a_change_or_deletion_with_a_stale_if_match_is_refused() {
    let world = World::start().await;
    for (collection, body, patch) in collections(&world).await {
        let body = with(&body, json!({"name": "shared"}));
        let created = world.admin.post(collection, body).await.expect(201);
        let send = |method, tag: &str| {
            let request = world
                .admin
                .request(method, created.header("location").unwrap());
            request.header("If-Match", tag).json(&patch).answer()
        };
        let first = created.header("etag").unwrap();

        let changed = send("PATCH", first).await.expect(200);
        let second = changed.header("etag").unwrap();
        for stale in [first, "\"nonsense\"", "", &format!("W/{second}")] {
            send("PATCH", stale)
                .await
                .problem(412, "precondition_failed");
            send("DELETE", stale)
                .await
                .problem(412, "precondition_failed");
        }
        send("PATCH", &format!("{first}, {second}"))
            .await
            .expect(200);
        let last = send("PATCH", "*").await.expect(200);
        send("DELETE", last.header("etag").unwrap())
            .await
            .expect(204);
    }
}

#[tokio::test]
async fn of_admins_who_race_for_a_name_or_a_version_one_wins() {
    let world = World::start().await;
    let statuses = |answers: Vec<Answer>| {
        let mut statuses: Vec<_> = answers.iter().map(|answer| answer.status).collect();
        statuses.sort();
        statuses
    };
    for (collection, body, patch) in collections(&world).await {
        let body = with(&body, json!({"name": "prize"}));
        let posts = (0..3).map(|_| world.admin.post(collection, body.clone()));
        assert_eq!(statuses(join_all(posts).await), [201, 409, 409]);

        let path = format!("{collection}/prize");
        let read = world.admin.get(&path).await;
        let patches = (0..3).map(|_| {
            let request = world.admin.request("PATCH", &path).json(&patch);
            request
                .header("If-Match", read.header("etag").unwrap())
                .answer()
        });
        assert_eq!(statuses(join_all(patches).await), [200, 412, 412]);
    }
}

#[tokio::test]
async fn a_deleted_members_version_does_not_match_a_new_one_of_its_name() {
    let world = World::start().await;
    for (collection, body, _) in collections(&world).await {
        let body = with(&body, json!({"name": "twice"}));
        let path = format!("{collection}/twice");
        let first = world.admin.post(collection, body.clone()).await.expect(201);
        world.admin.delete(&path).await.expect(204);
        world.admin.post(collection, body).await.expect(201);

        let stale = world
            .admin
            .request("DELETE", &path)
            .header("If-Match", first.header("etag").unwrap());
        stale.answer().await.problem(412, "precondition_failed");
    }
}

#[tokio::test]
async fn a_tenant_goes_only_after_its_apps_and_takes_its_callers_with_it() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;

    let refused = world.admin.delete("/admin/tenants/acme").await;
    assert_says(&refused.problem(409, "conflict").string("detail"), "apps");
    caller.token(&app).await;

    world.admin.delete(&app.path).await.expect(204);
    world.admin.delete("/admin/tenants/acme").await.expect(204);
    world.tenant("acme").await;
    assert!(world.admin.get(CALLERS).await.items().is_empty());
    caller.get("/tokens").await.problem(401, "unauthenticated");
}
