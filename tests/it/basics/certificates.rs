//! Mutual TLS, from the upload to SEI's check of the CN.

use super::*;

/// The CN of the fixtures.
const USERNAME: &str = "svc-test";

/// A world whose SEI wants the fixtures' certificates, and an app that lacks only its own.
async fn mutual_tls() -> (World, Tenant, App, Value) {
    let client_ca = Some(fixture("ca.pem"));
    let world = World::builder()
        .tls(Tls::Mutual { client_ca })
        .start()
        .await;
    let tenant = world.tenant("acme").await;
    let (app, mut body) = tenant.draft_app("investors");
    world.sei.put_account(USERNAME, &app.credentials.password);
    body["credentials"]["username"] = USERNAME.into();
    body["credentials"]["certificate"] = Value::Null;
    (world, tenant, app, body)
}

fn carrying(body: &Value, certificate: Value) -> Value {
    with(body, json!({"credentials": {"certificate": certificate}}))
}

#[tokio::test]
async fn every_form_of_certificate_mints_when_uploaded_and_again_from_storage() {
    let (world, _, app, body) = mutual_tls().await;
    let unbroken = upload("no-passphrase.p12", None)["pkcs12"].take();
    let lines = unbroken.as_str().unwrap().as_bytes().chunks(64);
    let wrapped: String = lines
        .map(|line| format!("{}\r\n", str::from_utf8(line).unwrap()))
        .collect();

    let forms = [
        upload("client.pem", None),
        upload("pkcs1.pem", None),
        upload("sec1-shuffled.pem", None),
        upload("encrypted.pem", Some(PASSPHRASE)),
        upload("encrypted-scrypt.pem", Some(PASSPHRASE)),
        upload("encrypted-legacy.pem", Some(PASSPHRASE)),
        upload("client.p12", Some(PASSPHRASE)),
        upload("legacy.p12", Some(PASSPHRASE)),
        upload("no-passphrase.p12", None),
        upload("legacy-no-passphrase.p12", Some("")),
        upload("bouncy-castle.p12", Some(PASSPHRASE)),
        upload("keytool.p12", Some(PASSPHRASE)),
        json!({"pem": fixture("client.pem").replace('\n', "\r").replace("-----BEGIN", "\u{feff}-----BEGIN")}),
        json!({"pem": fixture("client.pem").replace('\n', "\r\n")}),
        json!({ "pkcs12": wrapped }),
    ];
    for (number, form) in forms.iter().enumerate() {
        let body = with(
            &carrying(&body, form.clone()),
            json!({"name": number.to_string()}),
        );
        let created = world.admin.post(APPS, body).await.expect(201);
        assert_eq!(created["warnings"], Value::Null);
        assert_eq!(
            created["status"]["certificate"],
            json!({"subject": "CN=svc-test", "expires_at": "2120-01-01T00:00:00Z"})
        );
    }

    world.replica(0).restart().await;
    for number in 0..forms.len() {
        let verify = format!("{APPS}/{number}/verify");
        world.admin.post(&verify, json!({})).await.expect(200);
    }
    assert_eq!(app.counters().mints, 2 * forms.len() as u64);
}

#[tokio::test]
async fn a_certificate_that_cannot_work_is_refused_by_name() {
    let (world, _, app, body) = mutual_tls().await;

    for (certificate, reason) in [
        (upload("client.p12", Some("a-guess")), "passphrase is wrong"),
        (upload("legacy.p12", Some("a-guess")), "passphrase is wrong"),
        (
            upload("encrypted.pem", Some("a-guess")),
            "passphrase is wrong",
        ),
        (upload("client.p12", None), "needs its `passphrase`"),
        (upload("encrypted.pem", None), "needs its `passphrase`"),
        (upload("expired.pem", None), "expired at 2021-01-01"),
        (upload("mismatched.pem", None), "does not match"),
        (upload("no-key.p12", Some(PASSPHRASE)), "no private key"),
        (upload("ca.pem", None), "no private key"),
        (upload("ca-key.pem", None), "no certificate"),
        (upload("rsa-1024.pem", None), "2048"),
        (upload("x509-v1.pem", None), "version 3"),
        (
            upload("pkcs1-encrypted.pem", Some(PASSPHRASE)),
            "`openssl pkcs8 -topk8",
        ),
        (
            upload("rc4.p12", Some(PASSPHRASE)),
            "`openssl pkcs12 -legacy",
        ),
        (upload("costly.pem", Some(PASSPHRASE)), "`openssl pkey"),
        (upload("costly.p12", Some(PASSPHRASE)), "`openssl pkcs12"),
        (
            upload("client.jks", Some(PASSPHRASE)),
            "`keytool -importkeystore",
        ),
        (upload("chain.p7b", None), "PKCS#7"),
        (
            json!({"pem": fixture("client.pem") + &fixture("ca.pem")[..200]}),
            "damaged PEM block, number 3",
        ),
        (json!({"pkcs12": "client.p12"}), "`openssl base64"),
        (
            json!({"pkcs12": fixture("client.pem")}),
            "send that text as `pem`",
        ),
        (json!({"pem": "client.pem"}), "not PEM"),
        (json!({"pem": "a", "pkcs12": "b"}), "either"),
        (json!({}), "either"),
    ] {
        let answer = world.admin.post(APPS, carrying(&body, certificate)).await;
        assert_says(&answer.text(), "`credentials.certificate`");
        assert_invalid(answer, reason);
    }
    assert_eq!(app.counters().token_requests, 0);
}

#[tokio::test]
async fn a_cn_that_is_not_the_username_is_a_warning_and_seis_refusal_is_explained() {
    let (world, _, _, body) = mutual_tls().await;
    let misnamed = carrying(&body, upload("other-name.pem", None));

    let tried = world.admin.post(APPS, misnamed.clone()).await.expect(422);
    assert_eq!(tried["upstream"]["cause"], "certificate_name_mismatch");
    let stored = world
        .admin
        .post(UNVERIFIED_APPS, misnamed)
        .await
        .expect(201);
    assert_says(
        stored["warnings"][0].as_str().unwrap(),
        "CN is not the username",
    );
}

#[tokio::test]
async fn a_certificate_that_is_not_for_clients_is_a_warning() {
    let (world, _, _, body) = mutual_tls().await;
    let no_account = json!({"credentials": {"username": null, "password": null}});
    let body = with(&carrying(&body, upload("server.pem", None)), no_account);

    let stored = world.admin.post(UNVERIFIED_APPS, body).await.expect(201);

    assert_says(
        stored["warnings"][0].as_str().unwrap(),
        "extended key usage",
    );
}

#[tokio::test]
async fn an_app_never_borrows_the_connection_of_another_apps_certificate() {
    let (world, _, _, body) = mutual_tls().await;
    let certified = with(
        &carrying(&body, upload("client.pem", None)),
        json!({"name": "certified"}),
    );
    world.admin.post(APPS, certified).await.expect(201);

    let bare = world.admin.post(APPS, body).await.expect(422);

    assert_eq!(bare["upstream"]["cause"], "wrong_host");
}

#[tokio::test]
async fn a_certificate_carries_over_until_it_is_replaced_or_expires() {
    let (world, tenant, app, body) = mutual_tls().await;
    let short_lived = json!({"pem": world.sei.client_certificate(USERNAME, 1).unwrap()});
    world
        .admin
        .post(APPS, carrying(&body, short_lived))
        .await
        .expect(201);
    let caller = tenant.caller("billing", &[&app]).await;
    let credentials = format!("{}/credentials", app.path);

    world.sei.put_account(USERNAME, "a-new-password");
    let password = json!({"password": "a-new-password"});
    world.admin.patch(&credentials, password).await.expect(200);

    world.pass(minutes(25 * 60)).await;
    let expired = caller.read(&app).await.problem(502, "upstream_rejected");
    assert_eq!(expired["upstream"]["cause"], "certificate_expired");

    let renewed = json!({"certificate": upload("client.p12", Some(PASSPHRASE))});
    world.admin.patch(&credentials, renewed).await.expect(200);
    assert!(world.sei.is_alive(&caller.token(&app).await));
}
