//! Two tenants use the same names, and whatever one does finds only its own.

use super::{await_events, column, events};
use crate::harness::*;

const ACME: &str = "/admin/tenants/acme";

/// `acme` has nothing but its admin, so whatever that admin finds is `globex`'s.
#[tokio::test]
async fn a_name_that_only_another_tenant_has_is_not_found_by_any_route() {
    let world = World::start().await;
    let admin = world.tenant("acme").await.operator("dana", "admin").await;
    let globex = world.tenant("globex").await;
    let theirs = globex.app("investors").await;
    globex.caller("billing", &[&theirs]).await;
    let (nothing, credentials) = (json!({}), json!(theirs.credentials));

    for list in ["apps", "callers"] {
        let page = admin.get(&format!("{ACME}/{list}")).await;
        assert!(page.items().is_empty(), "{page:?}");
    }
    for (method, path, body) in [
        ("GET", "apps/investors", &nothing),
        ("PATCH", "apps/investors", &nothing),
        ("PATCH", "apps/investors/credentials", &credentials),
        ("POST", "apps/investors/credentials/compare", &credentials),
        ("POST", "apps/investors/credentials/rollback", &nothing),
        ("POST", "apps/investors/verify", &nothing),
        ("POST", "apps/investors/revoke", &nothing),
        ("DELETE", "apps/investors", &nothing),
        ("GET", "callers/billing", &nothing),
        ("PATCH", "callers/billing", &nothing),
        ("GET", "callers/billing/keys", &nothing),
        ("POST", "callers/billing/keys", &nothing),
        ("DELETE", "callers/billing", &nothing),
    ] {
        let request = admin.request(method, &format!("{ACME}/{path}")).json(body);
        request.answer().await.problem(404, "not_found");
    }
}

#[tokio::test]
async fn an_app_and_a_caller_show_nothing_of_their_namesakes() {
    let world = World::start().await;
    let (acme, globex) = (world.tenant("acme").await, world.tenant("globex").await);
    let theirs = acme
        .app_with("investors", json!({"description": "acme's"}))
        .await;
    let ours = globex.app("investors").await;
    let us = globex.caller("billing", &[&ours]).await;
    let other = acme.app("funds").await;
    acme.caller("reports", &[&theirs]).await;
    let them = acme.caller("billing", &[&theirs, &other]).await;
    them.token(&theirs).await;
    for action in ["token_minted", "token_received"] {
        await_events(&world.admin, &format!("action={action}"), 1).await;
    }

    let app = world.admin.get(&ours.path).await;
    assert_eq!(app["recent_mints"], json!([]));
    let unused = json!({"name": "billing", "actions": ["token", "proxy"], "last_token_at": null});
    assert_eq!(app["callers"], json!([unused]));
    let caller = world
        .admin
        .get("/admin/tenants/globex/callers/billing")
        .await;
    assert_eq!(
        column(caller["grants"].as_array().unwrap(), "app"),
        ["investors"]
    );
    let granted = us.get("/tokens").await.items();
    assert_eq!(column(&granted, "description"), [""]);
}

#[tokio::test]
async fn like_refusals_of_two_namesakes_are_each_in_their_own_trail() {
    let world = World::start().await;
    let ours = world.tenant("acme").await.caller("billing", &[]).await;
    let theirs = world.tenant("globex").await.caller("billing", &[]).await;
    for caller in [&ours, &theirs, &ours] {
        caller.get("/tokens/investors").await.expect(404);
    }
    // A stop writes out the refusals that are still being counted.
    world.replica(0).restart().await;

    let refusals = events(&world.admin, "action=request_refused").await;
    assert_eq!(column(&refusals, "tenant"), ["acme", "globex", "acme"]);
}
