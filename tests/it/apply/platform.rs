//! Issuers, operators and identities, and who may apply what.

use super::*;

const OPERATORS: &str = "/admin/operators";

fn caller(name: &str, subject: &str) -> Value {
    json!({"name": name, "identities": [{"issuer": "idp", "subject": subject}]})
}

#[tokio::test]
async fn an_operator_is_the_files_tenants_unless_it_says_otherwise() {
    let desk = Desk::start().await;
    let mut manifest = json!({"tenant": "wealth", "operators": [
        {"name": "dana", "role": "admin"}, {"name": "root", "role": "admin", "tenant": null},
    ]});
    desk.settle(&manifest, "").await;
    let items = &desk.get(OPERATORS).await["items"];
    assert_eq!(
        [&items[0]["tenant"], &items[1]["tenant"]],
        [&json!("wealth"), &Value::Null]
    );

    manifest["tenant"] = json!("retail");
    let ran = desk.apply(&manifest, "").await.exits(1);
    ran.says("`operators[0].tenant` is not that of the operator of this name");
}

#[tokio::test]
async fn a_tenants_own_fields_stay_when_left_out_and_are_reset_by_null() {
    let desk = Desk::start().await;
    let scopes = json!([{"issuer": "idp", "subject_prefix": "w:"}]);
    let full = json!({"tenant": "wealth", "issuers": [issuer("idp")], "identity_scopes": scopes, "max_apps": 5});
    desk.settle(&full, "").await;

    desk.settle(&json!({"tenant": "wealth"}), "--prune")
        .await
        .says("No changes.");
    desk.settle(&json!({"tenant": "wealth", "max_apps": null}), "")
        .await;
    let tenant = desk.get("/admin/tenants/wealth").await;
    assert_eq!(
        [&tenant["identity_scopes"], &tenant["max_apps"]],
        [&scopes, &Value::Null]
    );
}

#[tokio::test]
async fn callers_can_swap_subjects_and_be_renamed_in_one_run() {
    let desk = Desk::start().await;
    let manifest =
        |callers| json!({"tenant": "wealth", "issuers": [issuer("idp")], "callers": callers});
    desk.settle(&manifest([caller("a", "1"), caller("b", "2")]), "")
        .await;
    desk.settle(&manifest([caller("a", "2"), caller("b", "1")]), "")
        .await;

    let renamed = manifest([caller("a", "2"), caller("c", "1")]);
    desk.apply(&renamed, "")
        .await
        .exits(1)
        .says("belongs to caller wealth/b");
    desk.settle(&renamed, "--prune").await;
    assert_eq!(desk.names(CALLERS).await, ["a", "c"]);
}

#[tokio::test]
async fn whoever_may_not_apply_all_of_a_file_applies_none_of_it() {
    let mut desk = Desk::start().await;
    let (own, other) = (
        desk.world.tenant("wealth").await,
        desk.world.tenant("retail").await,
    );
    let scopes = json!([{"issuer": "idp", "subject_prefix": "w:"}]);
    desk.settle(
        &json!({"tenant": "wealth", "issuers": [issuer("idp")], "identity_scopes": scopes}),
        "",
    )
    .await;
    let admin = own.operator("dana", "admin").await;
    let cases = [
        (
            own.operator("viewer", "viewer").await,
            json!({}),
            "only its admins may apply",
        ),
        (
            desk.world.operator("auditor", "viewer").await,
            json!({}),
            "only its admins may apply",
        ),
        (
            other.operator("outsider", "admin").await,
            json!({}),
            "names no tenant in your scope",
        ),
        (
            own.caller("service", &[]).await,
            json!({}),
            "This route is for operators",
        ),
        (
            admin.clone(),
            json!({"tenant": "new"}),
            "names no tenant in your scope",
        ),
        (
            admin.clone(),
            json!({"max_apps": 9}),
            "would change tenant wealth, which only a platform admin",
        ),
        (
            admin.clone(),
            json!({"issuers": [issuer("x")]}),
            "would change issuer x",
        ),
        (
            admin.clone(),
            json!({"operators": [{"name": "x", "role": "admin"}]}),
            "would change operator x",
        ),
        (
            admin.clone(),
            json!({"operators": []}),
            "would delete operator viewer",
        ),
        (
            admin.clone(),
            json!({"callers": [caller("c", "r:1")]}),
            "outside the tenant's `identity_scopes`",
        ),
    ];
    let (mut allowed, before) = (wealth(&[&desk.app("a")]), desk.activity().await);

    for (who, more, reason) in cases {
        let mut manifest = allowed.clone();
        (manifest.as_object_mut().unwrap()).extend(more.as_object().unwrap().clone());
        desk.key = who.key().into();
        desk.apply(&manifest, "--prune").await.exits(1).says(reason);
    }
    assert_eq!(desk.activity().await, before);

    allowed["identity_scopes"] = scopes;
    allowed["callers"] = json!([caller("c", "w:1")]);
    desk.settle(&allowed, "")
        .await
        .says("2 to create, 0 to update");
}
