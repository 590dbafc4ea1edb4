//! Plants secrets, provokes every kind of output, and searches all of it for them.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::*;

/// With characters that forms and JSON spell in their own ways.
const PASSWORD: &str = "marker pass&word/\"+é-5c1f";
const WRONG_PASSWORD: &str = "marker-wrong-password-77d0";

#[tokio::test]
async fn no_secret_appears_in_an_answer_a_log_the_audit_trail_postgres_or_redis() {
    let client_ca = Some(fixture("ca.pem"));
    let mut world = World::builder()
        .replicas(0)
        .tls(Tls::Mutual { client_ca })
        .start()
        .await;
    let mut binary = world.serve_binary(&[("BROKER_LOG", "trace")]).await;
    let tenant = world.tenant("acme").await;
    let (app, mut body) = tenant.draft_app("investors");
    world.sei.put_account("svc-test", PASSWORD);
    body["grant_type"] = "password".into();
    body["credentials"]["username"] = "svc-test".into();
    body["credentials"]["password"] = PASSWORD.into();
    body["credentials"]["certificate"] = upload("client.p12", Some(PASSPHRASE));

    let mut answers = vec![world.admin.post(APPS, body.clone()).await.expect(201)];
    let caller = tenant.caller("billing", &[&app]).await;
    let handout = caller.read(&app).await.expect(200);
    let refresh_token = world.sei.live_refresh_tokens(app.key()).remove(0);
    let mut stored = vec![("Redis", dump_redis(&world).await)];
    assert_says(&String::from_utf8_lossy(&stored[0].1), ":token");

    answers.extend(misplace_secrets(&world, &app, &body).await);
    answers.extend(have_secrets_quoted(&world, &app, &caller).await);
    for path in [
        APPS,
        CALLERS,
        &app.path,
        "/admin/audit?limit=1000",
        "/admin/status",
        "/metrics",
    ] {
        answers.push(world.admin.get(path).await.expect(200));
    }
    assert!(binary.terminate().await.success());
    assert_says(&binary.logs(), "withheld, as it quotes a secret");
    // A library's details may hold a secret in a spelling that no search knows.
    for line in binary.logs().lines() {
        let entry: Value = line.parse().unwrap();
        let is_ours = entry["target"]
            .as_str()
            .unwrap()
            .starts_with("sei_token_broker");
        assert!(
            is_ours || entry["level"] == "WARN" || entry["level"] == "ERROR",
            "{line}"
        );
    }

    stored.push(("Redis", dump_redis(&world).await));
    stored.push(("Postgres", world.dump_database().await.into()));
    stored.push(("the log", (binary.logs() + &binary.stdout()).into()));
    let shown = |answer: &Answer| format!("{:?}{}", answer.headers, answer.text()).into_bytes();
    stored.extend(answers.iter().map(|answer| ("an answer", shown(answer))));

    let token = handout.string("access_token");
    let [database, redis] =
        [world.database_url(), world.redis_url()].map(|url| url::Url::parse(url).unwrap());
    let master_key = BASE64_STANDARD.decode(MASTER_KEY).unwrap();
    let key_pem = pem::parse_many(fixture("client.pem"))
        .unwrap()
        .pop()
        .unwrap();
    // From within a prime, which no certificate holds, and shorter than a line of PEM.
    let private_key = &key_pem.contents()[600..624];
    let texts = [
        app.key(),
        &app.credentials.app_secret,
        PASSWORD,
        WRONG_PASSWORD,
        PASSPHRASE,
        &refresh_token,
        &token,
        caller.key(),
        ADMIN_KEY,
    ];
    let store_passwords = [database.password(), redis.password()]
        .into_iter()
        .flatten();
    // A container's password is a common word.
    let texts = texts
        .into_iter()
        .chain(store_passwords.filter(|password| password.len() >= 16));
    for secret in texts.map(str::as_bytes).chain([&master_key, private_key]) {
        let name = String::from_utf8_lossy(secret);
        for (place, haystack) in &stored {
            assert!(
                !holds(haystack, secret),
                "{name} is in {place}: {}",
                String::from_utf8_lossy(haystack)
            );
        }
        assert_eq!(
            holds(&shown(&handout), secret),
            name == token,
            "{name} is in the token answer"
        );
    }
}

#[test]
fn the_search_finds_a_secret_in_each_spelling() {
    let secret = PASSWORD.as_bytes();
    for haystack in [
        json!({ "password": PASSWORD }).to_string(),
        hex::encode(PASSWORD),
        "password=marker+pass%26word%2F%22%2B%C3%A9-5c1f".into(),
        BASE64_STANDARD.encode(PASSWORD),
        BASE64_STANDARD.encode(format!(":{PASSWORD}!")),
        BASE64_STANDARD.encode(format!("k:{PASSWORD}")),
    ] {
        assert!(holds(haystack.as_bytes(), secret), "{haystack}");
    }
}

/// An admin's slips: secrets of the wrong type, in the wrong field, in a path and in a header.
async fn misplace_secrets(world: &World, app: &App, body: &Value) -> Vec<Answer> {
    let secret = &app.credentials.app_secret;
    let with_login = world
        .sei
        .token_url()
        .replace("://", &format!("://me:{secret}@"));
    let mut answers = Vec::new();
    for fields in [
        json!({ "credentials": secret }),
        json!({ "max_ttl": secret }),
        json!({ "dialect": secret }),
        json!({ "token_url": with_login }),
        json!({"credentials": {"password": [PASSWORD]}}),
        json!({"credentials": {"password": format!("{PASSWORD}\n")}}),
        json!({"credentials": {"certificate": {"passphrase": WRONG_PASSWORD}}}),
        json!({"credentials": {"certificate": {"pkcs12": fixture("client.pem")}}}),
    ] {
        answers.push(world.admin.post(APPS, with(body, fields)).await.expect(400));
    }
    let cut_short = body.to_string().trim_end_matches('}').to_owned();
    answers.push(
        world
            .admin
            .request("POST", APPS)
            .body(cut_short)
            .answer()
            .await
            .expect(400),
    );
    answers.push(
        world
            .admin
            .get(&format!("{APPS}/{secret}"))
            .await
            .expect(404),
    );
    answers.push(
        world
            .admin
            .get(&format!("{APPS}?limit={secret}"))
            .await
            .expect(400),
    );
    answers.push(world.client(secret).get("/tokens").await.expect(401));
    answers
}

/// SEI repeats what it was sent: in a trial, in a revocation and in a caller's mint.
async fn have_secrets_quoted(world: &World, app: &App, caller: &Client) -> Vec<Answer> {
    world
        .sei
        .inject(Rule::token(Fault::Refuse(Refusal::ApigeeError)).times(1));
    world
        .sei
        .inject(Rule::token(Fault::Refuse(Refusal::QuotedSecrets)));
    let (credentials, revoke) = (
        format!("{}/credentials", app.path),
        format!("{}/revoke", app.path),
    );
    let wrong = json!({ "password": WRONG_PASSWORD });
    vec![
        world
            .admin
            .patch(&credentials, wrong.clone())
            .await
            .expect(422),
        world.admin.patch(&credentials, wrong).await.expect(422),
        world.admin.post(&revoke, json!({})).await.expect(200),
        caller.read(app).await.expect(502),
    ]
}

async fn dump_redis(world: &World) -> Vec<u8> {
    // Compression would hide a secret from the search.
    world
        .redis_command::<()>(&["CONFIG", "SET", "rdbcompression", "no"])
        .await;
    let mut dump = Vec::new();
    for key in world.redis_command::<Vec<String>>(&["KEYS", "*"]).await {
        dump.extend(key.as_bytes());
        dump.extend(
            world
                .redis_command::<Option<Vec<u8>>>(&["DUMP", &key])
                .await
                .unwrap_or_default(),
        );
    }
    dump
}

/// Whether `secret` is there as it is, or in hex, JSON, a form, a URL or base64.
fn holds(haystack: &[u8], secret: &[u8]) -> bool {
    let text = String::from_utf8_lossy(secret);
    let mut spellings = vec![
        hex::encode(secret),
        json!(text).to_string().trim_matches('"').to_owned(),
        url::form_urlencoded::byte_serialize(secret).collect(),
        utf8_percent_encode(&text, NON_ALPHANUMERIC).to_string(),
    ];
    // Within a longer text, its base64 depends on where in a group of three bytes it starts.
    spellings.extend((0..3).map(|skip| {
        let rest = &secret[skip..];
        BASE64_STANDARD.encode(&rest[..rest.len() / 3 * 3])
    }));
    let haystack = String::from_utf8_lossy(haystack);
    haystack.contains(&*text) || spellings.iter().any(|spelling| haystack.contains(spelling))
}
