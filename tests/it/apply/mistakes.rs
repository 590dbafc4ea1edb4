//! What is found before any change is made.

use super::*;

#[tokio::test]
async fn every_mistake_is_named_by_file_line_and_field_and_nothing_is_changed() {
    let desk = Desk::start().await;
    desk.write("client.p12", certificate("client.p12"));
    desk.write("empty", "\n");
    let url = desk.world.sei.token_url();
    let app = |name, more| {
        format!("  - {{name: {name}, token_url: '{url}', credentials: {{app_key: k, {more}}}}}\n")
    };
    let lines = [
        "tenant: wealth\napps:\n".into(),
        format!("  - {}\n", desk.app("sound")),
        app("no good", "app_secret: s"),
        app("b", "app_secret: {env: NOT_SET}"),
        app("c", "app_secret: {file: missing}"),
        app("d", "app_secret: {file: empty}"),
        app(
            "e",
            "app_secret: s, certificate: {pkcs12: {file: client.p12}, passphrase: x}",
        ),
        app("f", "app_secret: s, certificate: {pem: {file: client.p12}}"),
        app("g", "app_secret: s, pasword: p"),
        app("h", "app_secret: s, App_Secret: s"),
        app("Sound", "app_secret: s"),
    ];
    desk.write("wealth.yaml", lines.concat());
    let before = desk.activity().await;

    let mut ran = desk
        .run("apply -f wealth.yaml")
        .await
        .exits(1)
        .says("9 mistakes");
    for mistake in [
        "4: `apps[1].name` must be 1 to 63",
        "5: `apps[2].credentials.app_secret.env` names NOT_SET, which is not set",
        "6: `apps[3].credentials.app_secret.file` names ./missing, which cannot be read",
        "7: `apps[4].credentials.app_secret` must not be empty",
        "8: `apps[5].credentials.certificate` cannot be used: the passphrase is wrong",
        "9: `apps[6].credentials.certificate` cannot be used: `pem` is not PEM text; send a .p12",
        "10: `apps[7].credentials.pasword` is not a field here",
        "11: `apps[8].credentials.App_Secret` is given twice",
        "12: `apps[9].name` repeats app wealth/sound, from wealth.yaml:3",
    ] {
        ran = ran.says(&format!("wealth.yaml:{mistake}"));
    }
    assert_eq!(desk.activity().await, before);
}

#[tokio::test]
async fn a_key_that_is_commented_out_among_roots_is_not_shown_in_a_plan() {
    let desk = Desk::start().await;
    let read = |name: &str| String::from_utf8(certificate(name)).unwrap();
    let key = read("ca-key.pem");
    let comment = String::from_iter(key.lines().map(|line| format!("# {line}\n")));
    let mut idp = issuer("idp");
    idp["ca"] = json!(comment + &read("ca.pem"));

    let manifest = json!({"tenant": "wealth", "issuers": [idp]});
    let ran = desk.apply(&manifest, "--dry-run").await;

    ran.hides(&json!({"key": key.lines().nth(1)}))
        .exits(1)
        .says("`issuers[0].ca` must be one or more PEM certificates, and no key");
}

#[tokio::test]
async fn what_the_api_would_refuse_is_refused_before_the_first_change() {
    let desk = Desk::start().await;
    desk.world.tenant("wealth").await.app("known").await;
    desk.world
        .admin
        .post("/admin/issuers", issuer("idp"))
        .await
        .expect(201);
    let grant = |grant: Value| ("callers", json!({"grants": [grant]}));
    let cases = [
        ("apps", json!({"max_ttl": 1})),
        ("apps", json!({"max_ttl": "1h"})),
        ("apps", json!({"idle_ttl": 1})),
        ("apps", json!({"scope": "s"})),
        ("apps", json!({"token_url": null})),
        ("apps", json!({"environment": "test"})),
        (
            "apps",
            json!({"api_url": format!("{}/?q", desk.world.sei.url())}),
        ),
        ("apps", json!({"description": "d".repeat(1001)})),
        (
            "apps",
            json!({"dialect": "oauth2", "invalidate_token_in": "header"}),
        ),
        (
            "apps",
            json!({"dialect": "oauth2", "token_params": {"Client.Id": "x"}}),
        ),
        (
            "apps",
            json!({"grant_type": "password", "credentials": {"app_key": "k", "app_secret": "s"}}),
        ),
        (
            "apps",
            json!({"credentials": {"app_key": "k", "app_secret": "s", "username": "u"}}),
        ),
        ("apps", json!({"credentials": null})),
        grant(json!({"app": "unknown"})),
        grant(json!({"app": "known", "actions": []})),
        grant(json!({"app": "known", "max_per_second": 5})),
        grant(json!({"app": "known", "actions": ["proxy"], "path_prefixes": ["/a/*"]})),
        (
            "callers",
            json!({"grants": [{"app": "known"}, {"app": "KNOWN"}]}),
        ),
        (
            "callers",
            json!({"identities": [{"issuer": "unknown", "subject": "s"}]}),
        ),
        ("operators", json!({"identities": [{"issuer": "idp"}]})),
        (
            "operators",
            json!({"identities": [{"issuer": "idp", "claims": {}}]}),
        ),
        (
            "operators",
            json!({"identities": [{"issuer": "idp", "claims": {"a": {}}}]}),
        ),
        (
            "operators",
            json!({"identities": [{"issuer": "idp", "claims": {"a": {"b": ["c"]}}}]}),
        ),
        ("operators", json!({"tenant": "unknown"})),
        ("issuers", json!({"issuer": "not a URL", "jwks": null})),
        (
            "issuers",
            json!({"jwks_url": "ftp://127.0.0.1/keys", "jwks": null}),
        ),
        (
            "issuers",
            json!({"jwks": {"keys": [{"kty": "oct", "k": "c2VjcmV0"}]}}),
        ),
        (
            "issuers",
            json!({"ca": String::from_utf8(certificate("client.pem")).unwrap()}),
        ),
    ];
    let before = desk.activity().await;

    for (section, fields) in cases {
        let (mut entry, collection) = match section {
            "apps" => (desk.app("x"), APPS),
            "callers" => (json!({"name": "x"}), CALLERS),
            "operators" => (json!({"name": "x", "role": "viewer"}), "/admin/operators"),
            _ => (issuer("x"), "/admin/issuers"),
        };
        (entry.as_object_mut().unwrap()).extend(fields.as_object().unwrap().clone());
        desk.world
            .admin
            .post(collection, entry.clone())
            .await
            .expect(400);
        let ran = desk
            .apply(&json!({"tenant": "wealth", section: [entry]}), "")
            .await;
        assert_eq!(ran.stdout, "", "{fields}");
        ran.exits(1)
            .says("wealth.json:")
            .says(&format!("`{section}[0]."));
    }
    assert_eq!(desk.activity().await, before);
}

#[tokio::test]
async fn a_file_beyond_the_tenants_quota_is_refused_whole() {
    let desk = Desk::start().await;
    let mut manifest = json!({"tenant": "wealth", "max_callers": 1, "callers": [{"name": "a"}]});
    desk.settle(&manifest, "").await;

    manifest = json!({"tenant": "wealth", "callers": [{"name": "b"}]});
    let ran = desk.apply(&manifest, "--prune").await.exits(1);
    ran.says("would have 2 callers before any is deleted, and its `max_callers` is 1");
}
