//! The examples of docs/apply.md.

use super::*;
use crate::security::provider::Provider;

/// The page's code blocks in this language.
fn blocks(language: &str) -> Vec<String> {
    let page = fs::read_to_string(in_repository("docs/apply.md")).unwrap();
    let fence = format!("```{language}\n");
    let blocks = page.split(&fence).skip(1);
    blocks
        .map(|rest| rest.split("```").next().unwrap().into())
        .collect()
}

/// With the secrets that the first example names.
fn furnished(world: World) -> Desk {
    world.sei.put_app("the-key", "the-secret");
    world.sei.put_account("svc-investors", "the password");
    let mut desk = Desk::at(world);
    desk.set("INVESTORS_APP_KEY", "the-key");
    desk.set("INVESTORS_APP_SECRET", "the-secret");
    desk.set("INVESTORS_PASSPHRASE", "test-passphrase");
    desk.write("secrets/password", "the password\n");
    desk.write("client.p12", certificate("client.p12"));
    desk
}

#[tokio::test]
async fn the_first_example_gives_the_plan_on_the_page_and_a_dry_run_does_nothing() {
    let desk = furnished(World::start().await);
    desk.write("wealth.yaml", &blocks("yaml")[0]);
    let before = desk.activity().await;

    let shown = &blocks("console")[0];
    let (command, plan) = shown.split_once('\n').unwrap();
    let command = command.strip_prefix("$ sei-token-broker ").unwrap();
    assert_eq!(desk.run(command).await.exits(0).stdout, plan);
    desk.run(&format!("{command} --exit-code")).await.exits(3);
    assert_eq!(desk.activity().await, before);
}

/// Nothing here may read a token or verify: the example names one of SEI's real hosts.
#[tokio::test]
async fn the_first_example_is_stored_as_typed_and_its_environment_is_no_drift() {
    let mut world = World::builder().replicas(0).start().await;
    let replica = world.new_replica();
    replica.unset("BROKER_ALLOWED_UPSTREAMS").start().await;
    world.admin = world.admin.on(&replica);
    let (desk, example) = (furnished(world), &blocks("yaml")[0]);

    for example in [
        example.clone(),
        example.replace("test-mtls", "prod-tls\n    dialect: sei-swp"),
    ] {
        desk.write("wealth.yaml", example);
        let apply = "apply -f wealth.yaml --no-verify";
        desk.run(apply).await.exits(0).says("Applied");
        desk.run(apply).await.exits(0).says("No changes.");
    }
    let exported = desk
        .run("export")
        .await
        .exits(0)
        .says("environment: prod-tls");
    assert!(!exported.stdout.contains("_url"), "{exported:?}");
}

#[tokio::test]
async fn the_examples_reach_a_token_and_a_second_run_changes_and_mints_nothing() {
    let desk = furnished(World::builder().tls(Tls::Server).start().await);
    let at_sandbox = format!("token_url: {}", desk.world.sei.token_url());
    let sso = Provider::start(some_jwks());
    sso.serve_any_realm();
    for (position, example) in blocks("yaml").iter().enumerate() {
        let example = example.replace("https://sso.example.com", &sso.url);
        // Whatever an example comes to say, a test dials nothing that it did not start.
        let mut urls = example.lines().filter(|line| line.contains("://"));
        assert!(urls.all(|line| line.contains(&sso.url)), "{example}");
        let example = example.replace("environment: test-mtls", &at_sandbox);
        desk.write(&format!("{position}.yaml"), example);
    }

    let secrets =
        json!({"a": "the-key", "b": "the-secret", "c": "the password", "d": "svc-investors"});
    let first = desk.run("apply -f .").await.exits(0).hides(&secrets);
    first.says("created app wealth/investors\n  warning: The certificate's CN");
    assert_eq!(desk.world.sei.counters().mints, 1);
    let key = desk
        .world
        .admin
        .post(&format!("{CALLERS}/billing/keys"), json!({}))
        .await;
    let billing = desk.world.client(&key.string("key"));
    billing.get("/proxy/investors/v1/echo").await.expect(200);

    let before = desk.activity().await;
    assert_eq!(
        desk.run("apply -f . --prune").await.exits(0).stdout,
        "No changes.\n"
    );
    assert_eq!(desk.activity().await, before);
}

#[tokio::test]
async fn the_published_schema_is_the_printed_one() {
    let printed = Ran::of(Binary::spawn(&mut Binary::command(&["schema"]))).await;
    let published = fs::read_to_string(in_repository("openapi/manifest.schema.json")).unwrap();
    assert!(
        printed.stdout.lines().eq(published.lines()),
        "run `cargo run -- schema > openapi/manifest.schema.json`"
    );
}
