//! Callers, their grants and their keys.

use super::*;

const BILLING: &str = "/admin/tenants/acme/callers/billing";
const KEYS: &str = "/admin/tenants/acme/callers/billing/keys";

#[tokio::test]
async fn a_patch_replaces_the_grants_that_it_gives_and_takes_effect_at_once() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let (old, new) = (tenant.app("old").await, tenant.app("new").await);
    let caller = tenant.caller("billing", &[&old]).await;
    let patch = async |body| world.admin.patch(BILLING, body).await.expect(200);

    let changed = patch(json!({"grants": [{"app": "new"}]})).await;
    assert_eq!(
        changed["grants"],
        json!([{"app": "new", "actions": ["token"]}])
    );
    caller.token(&new).await;
    caller.read(&old).await.problem(403, "forbidden");

    assert_eq!(patch(json!({})).await["grants"], changed["grants"]);
    assert_eq!(patch(json!({"grants": null})).await["grants"], json!([]));
    caller.read(&new).await.problem(403, "forbidden");
}

#[tokio::test]
async fn a_bad_grant_is_refused_by_position_and_changes_nothing() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let before = world.admin.get(BILLING).await;

    for (grants, field) in [
        (json!([{"app": "unknown"}]), "`grants[0].app`"),
        (
            json!([{"app": "investors"}, {"app": "INVESTORS"}]),
            "`grants[1].app`",
        ),
        (
            json!([{"app": "investors", "actions": []}]),
            "`grants[0].actions`",
        ),
        (
            json!([{"app": "investors", "actions": ["own"]}]),
            "`grants[0].actions[0]`",
        ),
        (
            json!([{"app": "investors", "methods": ["GET"]}]),
            "`grants[0].methods`",
        ),
    ] {
        let patch = json!({ "grants": grants });
        let new = with(&patch, json!({"name": "other"}));
        assert_invalid(world.admin.patch(BILLING, patch).await, field);
        assert_invalid(world.admin.post(CALLERS, new).await, field);
    }

    assert_eq!(world.admin.get(CALLERS).await.items(), [before.body]);
    caller.token(&app).await;
}

#[tokio::test]
async fn grants_do_not_pass_to_a_new_app_of_the_same_name() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let old = tenant.app("investors").await;
    let caller = tenant.caller("billing", &[&old]).await;
    caller.token(&old).await;
    let before = world.admin.get(BILLING).await;

    world.admin.delete(&old.path).await.expect(204);
    caller.read(&old).await.problem(404, "not_found");
    let new = tenant.app("investors").await;

    caller.read(&new).await.problem(403, "forbidden");
    assert_eq!(world.admin.get(BILLING).await["grants"], json!([]));
    // Nor by way of an admin who read the grants earlier, and now writes them back.
    let write_back = world
        .admin
        .request("PATCH", BILLING)
        .header("If-Match", before.header("etag").unwrap())
        .json(&json!({"grants": before["grants"]}));
    write_back
        .answer()
        .await
        .problem(412, "precondition_failed");
}

#[tokio::test]
async fn a_key_is_shown_once_and_works_beside_others_until_it_is_deleted() {
    let world = World::start().await;
    let (app, first) = world.app_and_caller().await;

    let issued = world.admin.post(KEYS, json!({})).await.expect(201);
    assert_eq!(issued.header("cache-control"), Some("no-store"));
    let second = world.client(&issued.string("key"));
    assert_eq!(first.token(&app).await, second.token(&app).await);
    let path = format!("{KEYS}/{}", issued.string("id"));
    for shown in [KEYS, &path] {
        let text = world.admin.get(shown).await.expect(200).text();
        assert!(text.contains(&issued.string("id")) && !text.contains(second.key()));
    }

    world.admin.delete(&path).await.expect(204);
    second.read(&app).await.problem(401, "unauthenticated");
    first.token(&app).await;
    world.admin.delete(BILLING).await.expect(204);
    first.read(&app).await.problem(401, "unauthenticated");
}

#[tokio::test]
async fn a_key_stops_at_its_expiry_which_a_patch_can_remove() {
    let world = World::start().await;
    let (app, _) = world.app_and_caller().await;
    let soon = world.clock.utc() + minutes(5);
    let issue = |at: Value| world.admin.post(KEYS, json!({ "expires_at": at }));

    assert_invalid(issue(json!("2020-01-01T00:00:00Z")).await, "`expires_at`");
    assert_invalid(issue(json!("tomorrow")).await, "`expires_at`");
    let (ending, lasting) = (issue(json!(soon)).await, issue(json!(soon)).await);
    let path = lasting.header("location").unwrap();
    let forever = json!({"expires_at": null});
    world.admin.patch(path, forever).await.expect(200);
    let [ending, lasting] = [ending, lasting].map(|issued| world.client(&issued.string("key")));
    ending.token(&app).await;

    world.pass(minutes(6)).await;
    ending.read(&app).await.problem(401, "unauthenticated");
    lasting.token(&app).await;
}

#[tokio::test]
async fn a_caller_has_at_most_twenty_keys_and_they_come_in_pages() {
    let world = World::start().await;
    world.app_and_caller().await;
    for _ in 1..20 {
        world.admin.post(KEYS, json!({})).await.expect(201);
    }
    world
        .admin
        .post(KEYS, json!({}))
        .await
        .problem(409, "conflict");

    let first = world.admin.get(&format!("{KEYS}?limit=10")).await;
    let path = format!("{KEYS}?limit=10&cursor={}", first.string("next_cursor"));
    let second = world.admin.get(&path).await;
    let all = world.admin.get(KEYS).await.items();
    assert_eq!([first.items(), second.items()].concat(), all);
    assert_eq!((all.len(), &second["next_cursor"]), (20, &Value::Null));
}
