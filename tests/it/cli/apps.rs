//! `app` and `token`

use super::*;

#[tokio::test]
async fn a_tenants_admin_reaches_a_token_without_naming_the_tenant() {
    let world = World::start().await;
    world.tenant("another").await;
    let tenant = world.tenant("acme").await;
    let admin = User::of(&tenant.operator("dana", "admin").await);
    let (app, _) = tenant.draft_app("investors");
    let (url, secrets) = (
        world.sei.token_url(),
        credential_flags(&world, &app.credentials),
    );

    let created = admin
        .ok(&format!("app create investors --token-url {url} {secrets}"))
        .await;
    admin.ok("caller create billing --grant investors").await;
    let key = admin.ok("key create --caller billing").await;
    let caller = admin.with("BROKER_KEY", key.strip_suffix('\n').unwrap());

    assert_eq!(created, "");
    assert_eq!(
        caller.ok("token investors").await,
        format!("{}\n", app.live_tokens()[0])
    );
    assert_eq!(caller.json("token investors").await["token_type"], "Bearer");
    assert_says(
        &caller.fails("token investors --min-ttl 86400").await,
        "min_ttl",
    );
}

#[tokio::test]
async fn a_refusal_shows_its_detail_hint_and_request_id_and_a_lockout_is_not_waited_out() {
    let world = World::start().await;
    let (app, _) = world.app_and_caller().await;
    let admin = User::of(&world.admin);
    let wrong = "app credentials investors --password-file - <<< not-the-password";

    let error = admin.fails(wrong).await;
    for part in [
        "error: The credentials did not mint.",
        "\n  hint: Check",
        "tracking id: ",
    ] {
        assert_says(&error, part);
    }
    assert!(!error.contains("not-the-password"));
    let id = error.split("request id: ").nth(1).unwrap().trim();
    let events = async || {
        admin
            .ok(&format!("audit --request-id {id}"))
            .await
            .contains("mint_failed")
    };
    eventually("the id finds the refusal", events).await;

    admin.fails(wrong).await;
    admin.fails(wrong).await;
    assert_says(&admin.fails(wrong).await, "try again in: ");
    assert_eq!(app.counters().wrong_passwords, 3);
}

#[tokio::test]
async fn a_password_is_changed_for_an_account_rolled_back_verified_and_its_tokens_revoked() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let app = tenant.app("investors").await;
    tenant
        .app_with("sibling", json!({"credentials": app.credentials}))
        .await;
    let admin = User::of(&world.admin);
    let saved = format!("\u{feff}{}\r\n", app.change_password());
    let utf16: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let file = world.file("password", utf16);

    let change = format!("app credentials investors --account --password-file '{file}'");
    assert_says(
        &admin.run(&change).await.exits(0).stderr,
        "investors, sibling",
    );
    assert_says(
        &admin.fails("app rollback investors").await,
        "verification_failed",
    );
    let back = admin.json("app rollback investors --no-verify").await;
    assert_eq!(back["previous_credentials_version"], Value::Null);
    assert_eq!(
        admin.json("app verify sibling").await["status"]["state"],
        "ready"
    );

    let live = app.live_tokens().len();
    let revoked = admin.json("app revoke sibling --yes").await;
    assert_eq!(revoked, json!({"killed": 1, "pending": 0}));
    assert_eq!(app.live_tokens().len(), live - 1);
}

#[tokio::test]
async fn a_certificate_is_just_a_path_whatever_its_form() {
    let world = World::start().await;
    world.app_and_caller().await;
    let admin = User::of(&world.admin);
    let (pem, p12) = (certificate("client.pem"), certificate("client.p12"));
    let passphrase = "--passphrase-file - <<< test-passphrase";

    for file in [
        format!("{p12} {passphrase}"),
        format!("<(base64 < {p12}) {passphrase}"),
        format!("{} {passphrase}", certificate("encrypted.pem")),
        certificate("no-passphrase.p12"),
        format!("- < {pem}"),
        format!(
            "<(sed -n '/BEGIN CERT/,/END CERT/p' {pem}) --certificate <(sed '/BEGIN CERT/,/END CERT/d' {pem})"
        ),
        world.file(
            "latin-1.p12",
            [
                b"name: caf\xe9\n",
                &*std::fs::read(pem.trim_matches('\'')).unwrap(),
            ]
            .concat(),
        ),
    ] {
        let app = admin
            .json(&format!("app credentials investors --certificate {file}"))
            .await;
        assert_eq!(
            app["status"]["certificate"]["subject"], "CN=svc-test",
            "{file}"
        );
    }
    let app = admin
        .json("app credentials investors --clear certificate")
        .await;
    assert_eq!(app["status"]["certificate"], Value::Null);
}

#[tokio::test]
async fn a_secret_in_the_place_of_a_path_is_not_repeated_and_an_empty_one_is_not_sent() {
    let world = World::start().await;
    let (app, _) = world.app_and_caller().await;
    let admin = User::of(&world.admin);

    for (flags, reason) in [
        ("--password-file hunter2", "--password-file cannot be read"),
        ("--password hunter2", "unexpected argument"),
        ("--password=hunter2", "unexpected argument"),
        ("--password-file <(echo)", "is empty"),
        (
            "--app-secret-file - --password-file - <<< hunter2",
            "only one flag",
        ),
        ("--username a --clear username", "both set and cleared"),
    ] {
        let error = admin
            .run(&format!("app credentials investors {flags}"))
            .await
            .stderr;
        assert_says(&error, reason);
        assert!(!error.contains("hunter2"), "{error}");
    }
    assert_eq!(world.admin.get(&app.path).await["credentials_version"], 1);
}

#[tokio::test]
async fn an_app_comes_from_a_file_and_flags_override_it() {
    let world = World::start().await;
    let (app, mut body) = world.tenant("acme").await.draft_app("investors");
    body["max_ttl"] = 600.into();
    let (admin, file) = (
        User::of(&world.admin),
        world.file("app.json", body.to_string()),
    );

    let plain = admin
        .json(&format!("app create -f '{file}' --no-verify"))
        .await;
    assert_eq!(
        (&plain["name"], &plain["max_ttl"]),
        (&json!("investors"), &json!(600))
    );
    assert_eq!(app.counters().mints, 0);

    let password = format!("--password-file <(echo {})", app.change_password());
    let copy = admin
        .json(&format!(
            "app create copy -f - --max-ttl 900 {password} < '{file}'"
        ))
        .await;
    assert_eq!(
        (&copy["name"], &copy["max_ttl"]),
        (&json!("copy"), &json!(900))
    );
    assert_eq!(app.counters().mints, 1);
}

#[tokio::test]
async fn settings_are_set_and_cleared_and_a_new_url_takes_the_credentials_again() {
    let world = World::start().await;
    let (app, _) = world.app_and_caller().await;
    let (admin, sei) = (User::of(&world.admin), world.sei.url());
    let secrets = credential_flags(&world, &app.credentials);
    let update = format!(
        "app update investors --dialect oauth2 --token-url {sei}/oauth2/token --scope read \
         --client-auth client_secret_basic --token-param a.b-c=x=y --token-param keep=1 \
         --idle-ttl 60 --share-app-key true --audit-reads true --description 007"
    );

    assert_says(&admin.fails(&update).await, "credentials");
    let set = admin.json(&format!("{update} {secrets}")).await;
    assert_eq!(set["token_params"], json!({"a.b-c": "x=y", "keep": "1"}));
    assert_eq!(set["audit_reads"], true);
    assert_eq!(
        (&set["description"], &set["share_app_key"]),
        (&json!("007"), &json!(true))
    );

    let clear = "--clear scope,idle-ttl --clear token_params.a.b-c --enabled false --no-verify";
    let cleared = admin.json(&format!("app update investors {clear}")).await;
    let fields = [
        "scope",
        "idle_ttl",
        "token_params",
        "enabled",
        "description",
    ];
    let left = Value::from_iter(fields.map(|field| cleared[field].clone()));
    assert_eq!(left, json!([null, 0, {"keep": "1"}, false, "007"]));
    assert_eq!(admin.ok("app list --state ready").await, "");
    assert_says(
        &admin.fails("app update investors --clear scop").await,
        "scop",
    );
    assert_says(
        &admin.fails("app update investors").await,
        "nothing to change",
    );
}
