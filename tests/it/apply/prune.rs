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

#[tokio::test]
async fn it_shows_the_plan_and_asks_also_when_its_input_or_output_is_a_pipe() {
    let desk = Desk::start().await;
    desk.world.tenant("wealth").await.app("a").await;
    let file = desk.world.file("wealth.yaml", "tenant: wealth\napps: []");

    for script in [
        format!("cat '{file}' | sei-token-broker apply --prune --json -f -"),
        format!("sei-token-broker apply --prune -f '{file}' 2>&1 | cat"),
    ] {
        let mut command = crate::cli::shell(&script);
        command
            .env("BROKER_URL", desk.world.admin.url())
            .env("BROKER_KEY", ADMIN_KEY);
        let terminal = Terminal::run(&command);
        // The plan may come after the question, since it goes through the pipe.
        let is_asked = async || terminal.screen().contains("which deletes 1? [y/N] ");
        eventually("it asks", is_asked).await;
        terminal.answer("", "n\r").await;
        assert_says(&terminal.exits(1).await, "- delete app wealth/a");
        assert_eq!(desk.names(APPS).await, ["a"]);
    }
}

#[tokio::test]
async fn it_warns_of_what_it_keeps_for_want_of_a_list() {
    let desk = Desk::start().await;
    desk.world.tenant("wealth").await.caller("last", &[]).await;

    let ran = desk.settle(&wealth(&[]), "--prune").await;

    ran.says("no such list: caller wealth/last;");
}

#[tokio::test]
async fn an_issuer_that_is_renamed_is_refused_before_any_change() {
    let desk = Desk::start().await;
    let mut idp = issuer("old");
    desk.settle(&json!({"issuers": [idp]}), "").await;
    let before = desk.activity().await;

    idp["name"] = json!("renamed");
    let ran = desk
        .apply(&json!({"issuers": [issuer("another"), idp]}), "--prune")
        .await;

    ran.exits(1).says("is that of issuer old too");
    assert_eq!(desk.activity().await, before);
}
