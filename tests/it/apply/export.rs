//! `export`, and applying what it prints.

use super::*;

/// Gives every field a value other than its default, apart from `environment`.
fn everything(desk: &Desk) -> Value {
    let url = desk.world.sei.url();
    let credentials = json!({"app_key": "key-1", "app_secret": "secret-1", "username": "user-1", "password": "password-1",
        "certificate": pem("client.pem")});
    let jwks = json!({"keys": [{"kty": "OKP", "crv": "Ed25519", "kid": "007", "x": "11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"}]});
    json!({
        "tenant": "wealth", "max_apps": 9, "max_callers": 9,
        "identity_scopes": [{"issuer": "idp", "subject_prefix": ""}],
        "issuers": [
            {"name": "idp", "issuer": "no", "audience": "1e3", "jwks": jwks},
            {"name": "sso", "issuer": "sso", "audience": "a", "jwks_url": format!("{url}/keys"),
             "ca": String::from_utf8(certificate("ca.pem")).unwrap()},
        ],
        "operators": [{"name": "dana", "role": "viewer", "identities": [
            {"issuer": "sso", "claims": {"a": true, "b": "true", "c": 7, "d": {"e.f": 1}}, "literal": true},
            {"issuer": "idp", "subject": "~"},
        ]}],
        "apps": [
            {"name": "a-b", "token_url": desk.world.sei.token_url(), "api_url": format!("{url}/api"),
             "description": "one: \"two\"\n\t# \u{202e}é", "enabled": false, "grant_type": "password", "max_ttl": 60,
             "idle_ttl": 30, "share_app_key": true, "invalidate_token_in": "token", "credentials": credentials},
            {"name": "a.b", "token_url": desk.world.sei.token_url(), "dialect": "oauth2", "scope": "null",
             "client_auth": "client_secret_post", "token_params": {"file": "x"}, "revocation_url": format!("{url}/r"),
             "credentials": {"app_key": "key-2", "app_secret": "secret-2"}, "audit_reads": true},
        ],
        "callers": [{"name": "007", "identities": [{"issuer": "idp", "subject": "s"}], "grants": [
            {"app": "a-b", "actions": ["proxy"], "methods": ["GET"], "path_prefixes": ["/v1"],
             "max_concurrent": 1, "max_per_second": 2},
        ]}],
    })
}

fn provide_secrets(desk: &mut Desk) {
    for (name, value) in [
        ("APP_KEY", "key-1"),
        ("APP_SECRET", "secret-1"),
        ("USERNAME", "user-1"),
        ("PASSWORD", "password-1"),
        ("PASSPHRASE", "test-passphrase"),
        ("2_APP_KEY", "key-2"),
        ("2_APP_SECRET", "secret-2"),
    ] {
        desk.set(&format!("WEALTH_A_B_{name}"), value);
    }
    desk.write("secrets/wealth/a-b.p12", certificate("client.p12"));
}

fn without_credentials(mut manifest: Value) -> Value {
    for app in manifest["apps"].as_array_mut().unwrap() {
        app["credentials"].take();
    }
    manifest
}

#[tokio::test]
async fn an_export_has_every_field_and_no_secret_and_applying_it_changes_nothing() {
    let mut desk = Desk::start().await;
    let manifest = everything(&desk);
    desk.settle(&manifest, "--no-verify").await;
    desk.world
        .tenant("retail")
        .await
        .operator("outsider", "admin")
        .await;
    desk.world
        .admin
        .post("/admin/issuers", issuer("unused"))
        .await
        .expect(201);
    provide_secrets(&mut desk);

    let mut exported = Value::Null;
    for form in ["", "--json"] {
        let ran = desk
            .run(&format!("export --tenant wealth {form}"))
            .await
            .exits(0);
        let printed = ran.hides(&manifest["apps"][0]["credentials"]).stdout;
        assert!(!printed.contains(['\u{202e}', '\t']), "{printed}");
        desk.write("export", &printed);
        let ran = desk.run("apply -f export --prune").await.exits(0);
        assert_eq!((&*ran.stdout, &*ran.stderr), ("No changes.\n", ""));
        exported = printed.parse().unwrap_or_default();
    }
    assert_eq!(without_credentials(exported), without_credentials(manifest));
}

#[tokio::test]
async fn a_tenants_own_operators_export_only_what_its_admins_can_apply() {
    let mut desk = Desk::start().await;
    let tenant = desk.world.tenant("wealth").await;
    desk.world.tenant("retail").await;
    desk.settle(&everything(&desk), "--no-verify").await;
    provide_secrets(&mut desk);

    desk.key = tenant.operator("viewer", "viewer").await.key().into();
    desk.run("export --tenant retail")
        .await
        .exits(1)
        .says("(not_found)");
    let printed = desk.run("export").await.exits(0).stdout;
    let sections = printed.lines().filter(|line| !line.starts_with(' '));
    assert_eq!(
        Vec::from_iter(sections),
        ["tenant: wealth", "apps:", "callers:"]
    );

    desk.key = tenant.operator("admin", "admin").await.key().into();
    desk.write("export.yaml", printed);
    desk.run("apply -f export.yaml --prune --dry-run --exit-code")
        .await
        .exits(0);
}
