//! The commands beside `serve` and `dev`, and first starts.

use super::*;

#[tokio::test]
async fn keygen_prints_a_new_master_key_and_nothing_else() {
    let first = output_of(&mut Binary::command(&["keygen"])).await;
    let second = output_of(&mut Binary::command(&["keygen"])).await;

    let key = BASE64_STANDARD.decode(first.strip_suffix('\n').unwrap());
    assert_eq!(key.unwrap().len(), 32);
    assert_ne!(first, second);
}

#[tokio::test]
async fn migrate_needs_only_the_database_and_can_be_repeated() {
    let world = World::builder().replicas(0).start().await;
    let mut migrate = Binary::command(&["migrate"]);
    assert_says(&complaint_of(&mut migrate).await, "DATABASE_URL");
    migrate.env("DATABASE_URL", world.database_url());

    output_of(&mut migrate).await;
    let migrated = world.dump_database().await;
    output_of(&mut migrate).await;

    assert_says(&migrated, "_sqlx_migrations");
    assert_eq!(world.dump_database().await, migrated);
}

#[tokio::test]
async fn replicas_that_start_together_on_an_empty_database_all_serve() {
    let mut world = World::builder().replicas(0).start().await;
    let mut binaries = [(); 4].map(|()| Binary::spawn(&mut world.command(&["serve"])));

    world.admin = world.admin.at(&binaries[0].url().await);
    let (app, caller) = world.app_and_caller().await;

    let token = caller.token(&app).await;
    for binary in &mut binaries {
        let caller = caller.at(&binary.url().await);
        eventually("it serves the one token", async || {
            caller.read(&app).await["access_token"] == token
        })
        .await;
    }
}

#[tokio::test]
async fn healthcheck_succeeds_only_on_a_success() {
    let world = World::start().await;
    let check = |path| Binary::command(&["healthcheck", "--url", &(world.anonymous.url() + path)]);

    output_of(&mut check("/readyz")).await;
    for (path, status) in [("/nowhere", "404"), ("/docs", "307")] {
        assert_says(&complaint_of(&mut check(path)).await, status);
    }
}

#[tokio::test]
async fn healthcheck_finds_the_broker_by_the_brokers_own_settings() {
    let world = World::builder().replicas(0).start().await;
    let server = world.file("server.pem", fixture("server.pem"));
    let https = [
        ("BROKER_TLS_CERT_FILE", &server),
        ("BROKER_TLS_KEY_FILE", &server),
    ];

    for variables in [&[][..], &https] {
        let mut binary = Binary::spawn(world.command(&["serve"]).envs(variables.iter().copied()));
        let url = binary.url().await;
        let everywhere = format!("0.0.0.0:{}", url.rsplit(':').next().unwrap());

        let mut check = Binary::command(&["healthcheck"]);
        check
            .envs(variables.iter().copied())
            .env("BROKER_LISTEN", everywhere);
        // The sandbox is no proxy, so a probe that went there would fail.
        output_of(check.env("HTTPS_PROXY", world.sei.url())).await;
    }
}
