//! What `--prune` deletes, and all that it leaves.

use super::*;
use crate::cli::terminal::Terminal;
use crate::security::provider::{ISSUER, Signer, claims, trust};

#[tokio::test]
async fn only_prune_deletes_and_only_from_the_lists_that_are_given() {
    let desk = Desk::start().await;
    for name in ["wealth", "retail"] {
        let tenant = desk.world.tenant(name).await;
        tenant.caller("c", &[&tenant.app("a").await]).await;
        tenant.operator(&format!("{name}-admin"), "admin").await;
    }
    desk.world.operator("root", "admin").await;
    desk.world
        .admin
        .post("/admin/issuers", issuer("idp"))
        .await
        .expect(201);
    let before = desk.activity().await;

    let kept = desk.settle(&wealth(&[]), "").await;
    kept.says("kept without --prune: app wealth/a\n");
    desk.settle(
        &json!({"tenant": "wealth", "apps": null, "issuers": []}),
        "--prune",
    )
    .await;
    desk.apply(&wealth(&[]), "--prune --dry-run --exit-code")
        .await
        .exits(3);
    let granted = json!({"tenant": "wealth", "apps": [], "callers": [{"name": "c", "grants": [{"app": "a"}]}]});
    let ran = desk.apply(&granted, "--prune").await.exits(1);
    ran.says("names app wealth/a, which --prune would delete");
    assert_eq!(desk.activity().await, before);

    for (manifest, deleted) in [
        (wealth(&[]), "app wealth/a"),
        (
            json!({"tenant": "wealth", "callers": []}),
            "caller wealth/c",
        ),
        (
            json!({"tenant": "wealth", "operators": []}),
            "operator wealth-admin",
        ),
        (json!({"operators": []}), "operator root"),
        (json!({"issuers": []}), "issuer idp"),
    ] {
        let ran = desk.settle(&manifest, "--prune").await;
        assert_eq!(
            ran.stdout,
            format!("- delete {deleted}\nPlan: 0 to create, 0 to update, 1 to delete.\n")
        );
    }
    assert_eq!(desk.names("/admin/operators").await, ["retail-admin"]);
}

#[tokio::test]
async fn whoever_applies_is_never_deleted_and_is_demoted_last() {
    let mut desk = Desk::start().await;
    desk.key = desk.world.operator("a-self", "admin").await.key().into();
    desk.world.operator("other", "admin").await;

    let ran = desk.settle(&json!({"operators": []}), "--prune").await;
    ran.says("kept since you are applying as that operator: operator a-self");
    assert_eq!(desk.names("/admin/operators").await, ["a-self"]);

    let operators =
        json!([{"name": "a-self", "role": "viewer"}, {"name": "heir", "role": "admin"}]);
    let ran = desk
        .apply(&json!({"operators": operators}), "")
        .await
        .exits(0);
    ran.says("[2/2] updated operator a-self");
}

#[tokio::test]
async fn on_a_terminal_it_asks_before_it_deletes() {
    let desk = Desk::start().await;
    desk.world.tenant("wealth").await.app("a").await;
    let file = desk.world.file("wealth.yaml", "tenant: wealth\napps: []");

    for (keys, code, left) in [("n\r", 1, 1), ("y\r", 0, 0)] {
        let terminal = Terminal::run(desk.command("apply --prune -f").arg(&file));
        terminal.answer("which deletes 1? [y/N] ", keys).await;
        terminal.exits(code).await;
        assert_eq!(desk.names(APPS).await.len(), left);
    }
}

#[tokio::test]
async fn every_operator_that_a_jwt_stands_for_is_kept() {
    let mut desk = Desk::start().await;
    let signer = Signer::new("ES256", "one");
    trust(&desk.world, json!({"jwks": signer.jwks()})).await;
    let operator = |name, role, subject| json!({"name": name, "role": role, "identities": [{"issuer": "idp", "subject": subject}]});
    let operators = [
        operator("a", "viewer", "ci"),
        operator("b", "admin", "ci"),
        operator("c", "admin", "another"),
    ];
    desk.settle(&json!({"operators": operators}), "").await;

    desk.key = signer.sign(&claims(&desk.world, ISSUER, "ci"));
    desk.settle(&json!({"operators": []}), "--prune").await;
    assert_eq!(desk.names("/admin/operators").await, ["a", "b"]);
}
