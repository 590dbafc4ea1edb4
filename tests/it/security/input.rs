//! Input as people really send it either works or is refused by name.

use super::names_field;
use crate::harness::*;

const APPS: &str = "/admin/tenants/acme/apps";

async fn post_bytes(world: &World, media_type: &str, bytes: impl Into<Vec<u8>>) -> Answer {
    let request = world
        .admin
        .request("POST", APPS)
        .header("content-type", media_type);
    request.body(bytes.into()).answer().await
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

#[tokio::test]
async fn a_registration_works_however_an_editor_or_powershell_saved_it() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let forms: [fn(&str) -> Vec<u8>; 6] = [
        |text| format!("\u{feff}{text}").into(),
        |text| format!("{}\r\n", text.replace('\n', "\r\n")).into(),
        |text| {
            utf16(
                &format!("\u{feff}{}", text.replace('\n', "\r\n")),
                u16::to_le_bytes,
            )
        },
        |text| utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
        |text| utf16(text, u16::to_le_bytes),
        |text| text.replace('&', r"\u0026").replace('é', r"\u00e9").into(),
    ];

    for (number, save) in forms.iter().enumerate() {
        let (app, mut body) = tenant.draft_app(&format!("form-{number}"));
        world.sei.put_account(&app.credentials.username, "café&😀");
        body["credentials"]["password"] = json!("café&😀");
        post_bytes(
            &world,
            "Application/JSON; charset=utf-8",
            save(&format!("{body:#}")),
        )
        .await
        .expect(201);
    }
}

#[tokio::test]
async fn names_and_enum_values_ignore_letter_case_and_numbers_may_be_quoted() {
    let world = World::start().await;
    let (app, body) = world.tenant("acme").await.draft_app("investors");
    let body = json!({
        "Name": "Investors", "Token_URL": body["token_url"], "CREDENTIALS": body["credentials"],
        "grant_type": "Password", "dialect": " SEI ", "max_ttl": "900", "idle_ttl": 600.0, "share_app_key": "True",
    });

    let stored = world
        .admin
        .post("/admin/tenants/ACME/apps?Verify=TRUE", body)
        .await
        .expect(201);

    let fields = [
        "name",
        "grant_type",
        "dialect",
        "max_ttl",
        "idle_ttl",
        "share_app_key",
    ];
    assert_eq!(
        json!(fields.map(|field| &stored[field])),
        json!(["investors", "password", "sei", 900, 600, true])
    );
    let caller = json!({"name": "Job", "grants": [{"app": "INVESTORS", "actions": ["Token"]}]});
    world
        .admin
        .post("/admin/tenants/Acme/callers", caller)
        .await
        .expect(201);
    let key = world
        .admin
        .post("/admin/tenants/acme/callers/JOB/keys", json!({}))
        .await
        .string("key");
    assert_eq!(
        world.client(&key).get("/tokens/inVestors").await["app_key"],
        app.key()
    );
}

#[tokio::test]
async fn secrets_with_awkward_characters_reach_sei_unchanged() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let secrets = [
        "a+b&c=d%e:f",
        "two  spaces",
        "%41%2B%zz",
        "naïve e\u{301} 密码",
        r#"\"'<>$;#?/"#,
        "007",
        "null",
    ];

    for (number, secret) in secrets.iter().enumerate() {
        for grant in ["client_credentials", "password"] {
            let (app, mut body) = tenant.draft_app(&format!("{grant}-{number}"));
            let username = format!("{secret}@{grant}");
            world.sei.put_app(app.key(), secret);
            world.sei.put_account(&username, secret);
            body["grant_type"] = json!(grant);
            body["credentials"] = json!({"app_key": app.key(), "app_secret": secret, "username": username, "password": secret});
            world.admin.post(APPS, body).await.expect(201);
        }
    }
}

#[tokio::test]
async fn a_credential_pasted_with_white_space_is_refused_by_name_before_sei_sees_it() {
    let world = World::start().await;
    let (_, good) = world.tenant("acme").await.draft_app("investors");

    for field in ["app_key", "app_secret", "username", "password"] {
        let secret = good["credentials"][field].as_str().unwrap();
        for padded in [
            " *",
            "* ",
            "*\n",
            "*\r\n",
            "\t*",
            "*\u{a0}",
            "\u{feff}*",
            "*\u{200b}",
            "*\n*",
            "",
        ] {
            let mut body = good.clone();
            body["credentials"][field] = json!(padded.replace('*', secret));
            let answer = names_field(
                world.admin.post(APPS, body).await,
                &format!("credentials.{field}"),
            );
            assert!(!answer.text().contains(secret));
        }
    }
    assert_eq!(world.sei.counters().token_requests, 0);
}

#[tokio::test]
async fn a_misspelt_or_repeated_field_is_named() {
    let world = World::start().await;
    let good = world
        .tenant("acme")
        .await
        .draft_app("investors")
        .1
        .to_string();

    for (right, wrong, field) in [
        ("token_url", "tokenurl", "tokenurl"),
        ("password", "pasword", "credentials.pasword"),
        ("app_key", "AppKey", "credentials.AppKey"),
        ("username", "Password", "credentials.password"),
    ] {
        names_field(
            post_bytes(&world, "application/json", good.replace(right, wrong)).await,
            field,
        );
    }
    names_field(post_bytes(&world, "application/json", "").await, "name");
    let misspelt = format!("{APPS}?verfy=false");
    names_field(
        world.admin.post(&misspelt, good.parse().unwrap()).await,
        "verfy",
    );
}

#[tokio::test]
async fn no_error_repeats_a_value_whichever_field_it_lands_in() {
    const SECRET: &str = "73914628";
    let world = World::start().await;
    let (_, good) = world.tenant("acme").await.draft_app("investors");
    let text = format!("Pw {SECRET}!");
    let values = [
        json!(text),
        json!(SECRET.parse::<u64>().unwrap()),
        json!([text]),
        json!({&text: text}),
    ];
    let fields = "name environment token_url api_url revocation_url dialect grant_type scope max_ttl idle_ttl
        enabled credentials credentials.password credentials.certificate credentials.certificate.pem
        credentials.certificate.pkcs12 credentials.certificate.passphrase";

    for field in fields.split_whitespace() {
        // The one pair that is a well-formed request.
        for value in values
            .iter()
            .filter(|value| field != "credentials.password" || !value.is_string())
        {
            let mut body = good.clone();
            *field
                .split('.')
                .fold(&mut body, |object, name| &mut object[name]) = value.clone();
            let answer = world
                .admin
                .post(APPS, body)
                .await
                .problem(400, "invalid_request");
            let detail = answer.string("detail");
            assert!(
                detail.contains(field.split('.').next().unwrap()) && !detail.contains(SECRET),
                "{field}: {detail}"
            );
        }
    }
    for broken in [
        r#"{"password": *}"#,
        r#"{"password": "\*"}"#,
        r#"{"password": "*"#,
        "\"*\"",
        "password=*",
    ] {
        let answer = post_bytes(&world, "application/json", broken.replace('*', &text)).await;
        assert!(
            !answer
                .problem(400, "invalid_request")
                .string("detail")
                .contains(SECRET)
        );
    }
}

#[tokio::test]
async fn no_error_repeats_what_was_given_for_a_time() {
    let world = World::start().await;
    world.operator("dana", "viewer").await;

    let key = json!({"expires_at": "hunter2"});
    let answer = world.admin.post("/admin/operators/dana/keys", key).await;

    assert!(!names_field(answer, "expires_at").text().contains("hunter2"));
}

#[tokio::test]
async fn a_body_that_could_only_be_guessed_at_is_refused_with_the_remedy() {
    let world = World::start().await;
    world.tenant("acme").await;

    let code_page = post_bytes(&world, "application/json", b"{\"name\": \"caf\xE9\"}").await;
    assert!(
        code_page
            .expect(400)
            .string("detail")
            .contains("save it as UTF-8")
    );
    let curls_default = post_bytes(&world, "application/x-www-form-urlencoded", "{}").await;
    assert!(
        curls_default
            .problem(415, "unsupported_media_type")
            .text()
            .contains("application/json")
    );
}

#[tokio::test]
async fn secret_files_work_as_shells_and_editors_write_them() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let admin_key = world.file(
        "admin",
        utf16(&format!("\u{feff}{ADMIN_KEY}\r\n"), u16::to_le_bytes),
    );

    (world
        .replica(0)
        .unset("BROKER_ADMIN_KEY")
        .unset("BROKER_MASTER_KEYS"))
    .set("BROKER_ADMIN_KEY_FILE", &admin_key)
    .set(
        "BROKER_MASTER_KEYS_FILE",
        &world.file("master", format!("{MASTER_KEY}\n")),
    )
    .restart()
    .await;

    world.admin.get(&app.path).await.expect(200);
    assert!(world.sei.is_alive(&caller.token(&app).await));
}
