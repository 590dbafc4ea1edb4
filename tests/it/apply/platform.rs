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

#[tokio::test]
async fn a_blank_value_lifts_no_limit_and_the_plan_says_who_gets_the_platform() {
    let desk = Desk::start().await;
    desk.world.tenant("wealth").await.app("a").await;
    let operator = "tenant: wealth\noperators:\n- name: dana\n  role: admin\n  tenant:";
    let grant =
        "tenant: wealth\ncallers:\n- name: c\n  grants:\n  - app: a\n    actions: [proxy]\n    ";
    let run = async |text: String| {
        desk.write("wealth.yaml", text);
        desk.run("apply -f wealth.yaml --dry-run").await
    };

    run(operator.into())
        .await
        .exits(1)
        .says("tenant` has no value");
    for limit in ["methods", "path_prefixes", "max_concurrent"] {
        let ran = run(format!("{grant}{limit}:\n")).await;
        ran.exits(1).says(&format!("{limit}` has no value"));
    }
    run(format!("{operator} null"))
        .await
        .exits(0)
        .says("tenant: (the whole platform)");
}

#[tokio::test]
async fn an_expired_certificate_that_is_stored_already_holds_up_no_other_change() {
    let desk = Desk::start().await;
    let mut app = desk.app("a");
    app["credentials"]["certificate"] = pem("client.pem");
    desk.settle(&wealth(&[&app]), "--no-verify").await;
    app["credentials"]["certificate"] = pem("expired.pem");
    let manifest = json!({"tenant": "wealth", "apps": [app], "callers": [{"name": "c"}]});

    let refused = desk
        .apply(&manifest, "")
        .await
        .exits(1)
        .says("the certificate expired at ");
    let expiry = refused.stderr.split("expired at ").nth(1).unwrap()[..19].replace(' ', "T") + "Z";
    let lapse = sqlx::query("UPDATE apps SET certificate = certificate || $1");
    lapse
        .bind(json!({"expires_at": expiry}))
        .execute(&desk.world.db)
        .await
        .unwrap();

    desk.settle(&manifest, "")
        .await
        .says("certificate has expired: app wealth/a");
    assert_eq!(desk.names(CALLERS).await, ["c"]);
}

#[tokio::test]
async fn app_create_goes_by_the_tenant_that_its_file_names() {
    let desk = Desk::start().await;
    for name in ["wealth", "retail"] {
        desk.world.tenant(name).await;
    }
    desk.write("app.json", wealth(&[&desk.app("a")]).to_string());

    let elsewhere = desk.run("app create -f app.json --tenant retail").await;

    elsewhere.exits(1).says("the file is for tenant wealth");
    desk.run("app create -f app.json").await.exits(0);
    assert_eq!(desk.names(APPS).await, ["a"]);
}
