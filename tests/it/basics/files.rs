//! Certificate and key files in the settings, as Windows and Java tools save and join them.

use super::*;

fn binary_fixture(file: &str) -> Vec<u8> {
    std::fs::read(in_repository("tests/fixtures/certificates").join(file)).unwrap()
}

#[tokio::test]
async fn the_second_of_two_joined_roots_is_trusted() {
    let mut world = World::builder().tls(Tls::Server).replicas(0).start().await;
    let (first, second) = (fixture("ca.pem"), world.sei.ca_pem());
    let utf16: Vec<u8> = second.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let der = |text| pem::parse(text).unwrap().into_contents();

    for (number, file) in [
        format!("\u{feff}{first}\u{feff}{second}").into_bytes(),
        format!("{}{second}", first.trim_end()).into_bytes(),
        [first.as_bytes(), b"\xFF\xFE", &utf16].concat(),
        [der(&first), der(&second)].concat(),
    ]
    .iter()
    .enumerate()
    {
        let replica = world.new_replica();
        replica.set("BROKER_UPSTREAM_CA_FILE", &world.file("roots", file));
        replica.start().await;
        world.admin = world.admin.on(&replica);
        let tenant = world.tenant(&number.to_string()).await;
        let apps = format!("{}/apps", tenant.path);
        world
            .admin
            .post(&apps, tenant.draft_app("investors").1)
            .await
            .expect(201);
    }
}

#[tokio::test]
async fn https_is_served_from_pkcs7_that_has_the_root_first_and_a_der_key() {
    let world = World::builder().replicas(0).start().await;
    let key = pem::parse_many(fixture("server.pem")).unwrap().remove(1);
    let replica = world.new_replica();
    replica
        .set(
            "BROKER_TLS_CERT_FILE",
            &world.file("chain.p7b", binary_fixture("chain.p7b")),
        )
        .set(
            "BROKER_TLS_KEY_FILE",
            &world.file("key.der", key.contents()),
        )
        .start()
        .await;

    let client = Client::with_tls(&replica.url(), &fixture("ca.pem"), None);
    client.get("/healthz").await.expect(200);
}

#[tokio::test]
async fn a_file_that_cannot_be_read_whole_is_refused_with_its_setting_and_its_kind() {
    let world = World::start().await;
    let cut = fixture("ca.pem") + &world.sei.ca_pem()[100..];

    for (file, kind) in [
        (binary_fixture("client.jks"), "is a Java keystore"),
        (binary_fixture("client.p12"), "is a PKCS#12 file"),
        (cut.clone().into(), "has a damaged PEM block, number 2"),
    ] {
        let path = world.file("roots", file);
        let serve = complaint_of(
            world
                .command(&["serve"])
                .env("BROKER_UPSTREAM_CA_FILE", &path),
        )
        .await;
        assert_says(&serve, &format!("BROKER_UPSTREAM_CA_FILE {kind}"));

        let mut sandbox = Binary::command(&["sandbox", "--mutual-tls", "--client-ca", &path]);
        let sandbox = complaint_of(sandbox.args(["--tls-ca-out", &world.file("out", "")])).await;
        assert_says(&sandbox, &format!("--client-ca {kind}"));
    }
    let issuer = json!({"name": "idp", "issuer": world.sei.url(), "audience": "a", "ca": cut});
    assert_invalid(
        world.admin.post("/admin/issuers", issuer).await,
        "`ca` has a damaged PEM block",
    );
}

#[tokio::test]
async fn an_issuer_whose_damaged_ca_an_earlier_release_stored_can_still_be_changed() {
    let world = World::start().await;
    let issuer = json!({"name": "idp", "issuer": world.sei.url(), "audience": "a"});
    world.admin.post("/admin/issuers", issuer).await.expect(201);
    let cut = fixture("ca.pem") + &fixture("ca.pem")[..200];
    let pool = sqlx::PgPool::connect(world.database_url()).await.unwrap();
    let store = sqlx::query("UPDATE issuers SET ca = $1").bind(&cut);
    store.execute(&pool).await.unwrap();

    let patch = async |body| world.admin.patch("/admin/issuers/idp", body).await;

    patch(json!({"audience": "b"})).await.expect(200);
    assert_invalid(patch(json!({"ca": cut + "A"})).await, "damaged PEM block");
}
