//! The verbs of tenants, callers, keys, operators and issuers.

use super::*;
use crate::security::provider::{AUDIENCE, ISSUER, Signer, claims};

/// `issuer create`'s arguments for an issuer `idp` whose keys need no fetching.
fn idp(world: &World, signer: &Signer) -> String {
    let jwks = world.file("jwks.json", format!("\u{feff}{}", signer.jwks()));
    format!("idp --issuer {ISSUER} --audience {AUDIENCE} --jwks '{jwks}'")
}

#[tokio::test]
async fn each_noun_is_created_listed_shown_updated_cleared_and_deleted() {
    let world = World::start().await;
    world.app_and_caller().await;
    let admin = User::of(&world.admin).with("BROKER_TENANT", "acme");
    let (idp, ca) = (
        idp(&world, &Signer::new("ES256", "one")),
        certificate("ca.pem"),
    );
    admin.ok(&format!("issuer create {idp}")).await;
    let issuer = format!("new --issuer {} --audience a", world.sei.url());
    let (identity, pem) = (
        json!({"issuer": "idp", "subject": "a=b,c"}),
        in_repository("tests/fixtures/certificates/ca.pem"),
    );

    for (noun, create, update, field, value) in [
        ("tenant", "new", "--max-apps 3", "max_apps", json!(3)),
        (
            "tenant",
            "new",
            "--identity-scope idp=",
            "identity_scopes",
            json!([{"issuer": "idp", "subject_prefix": ""}]),
        ),
        (
            "caller",
            "new",
            "--identity idp=a=b,c",
            "identities",
            json!([identity]),
        ),
        (
            "operator",
            "new --role viewer -t acme",
            r#"--claims 'idp={"n": 1}' --identity idp=a=b,c --literal-claims 'idp={"a.b": 1}'"#,
            "identities",
            json!([identity, {"issuer": "idp", "claims": {"n": 1}},
                {"issuer": "idp", "claims": {"a.b": 1}, "literal": true}]),
        ),
        (
            "issuer",
            &issuer,
            &format!("--ca {ca}"),
            "ca",
            json!(std::fs::read_to_string(pem).unwrap()),
        ),
        (
            "key --caller billing",
            "",
            "--expires 2100-01-31",
            "expires_at",
            json!("2100-01-31T00:00:00Z"),
        ),
    ] {
        let created = admin.json(&format!("{noun} create {create}")).await;
        let name = created["id"].as_str().unwrap_or("new");
        assert_says(
            &admin.ok(&format!("{noun} list")).await,
            &format!("{name}\t"),
        );

        admin.ok(&format!("{noun} update {name} {update}")).await;
        assert_eq!(
            admin.json(&format!("{noun} show {name}")).await[field],
            value
        );
        let cleared = admin
            .json(&format!("{noun} update {name} --clear {field}"))
            .await;
        assert_eq!(cleared[field], created[field]);

        admin.ok(&format!("{noun} delete {name} --yes")).await;
        assert_says(
            &admin.fails(&format!("{noun} show {name}")).await,
            "not_found",
        );
    }
}

#[tokio::test]
async fn an_issuer_whose_keys_cannot_be_fetched_is_a_warning_and_shows_in_the_list_and_status() {
    let world = World::start().await;
    let (admin, url) = (User::of(&world.admin), world.sei.url());
    let cause = format!("{url}/.well-known/openid-configuration answered 40");
    let manifest = json!({"issuers": [{"name": "idp", "issuer": url, "audience": "b"}]});
    let manifest = world.file("idp.json", manifest.to_string());

    for change in [
        format!("issuer create idp --issuer {url} --audience a"),
        format!("apply -f '{manifest}'"),
    ] {
        let said = admin.run(&change).await.exits(0).stderr;
        assert_says(&said, "warning: The issuer's JWTs will be refused");
        assert_says(&said, &cause);
    }

    let listed = admin.ok("issuer list").await;
    assert_eq!(listed, format!("idp\tb\t{url}\tfailing\t0\t-\n"));
    assert_says(&admin.ok("issuer show idp").await, &cause);
    let status = admin.run("status").await.exits(3).stdout;
    for part in ["idp failing", "issuer_failing: issuer/idp", &cause] {
        assert_says(&status, part);
    }
}

#[tokio::test]
async fn a_jwt_signs_in_like_a_key() {
    let world = World::start().await;
    let (admin, signer) = (User::of(&world.admin), Signer::new("ES256", "one"));
    admin
        .ok(&format!("issuer create {}", idp(&world, &signer)))
        .await;
    admin
        .ok("operator create vera --role viewer --platform --identity idp=vera")
        .await;
    admin.ok("issuer update idp").await;

    let vera = admin.with("BROKER_KEY", &signer.sign(&claims(&world, ISSUER, "vera")));
    assert_eq!(vera.ok("operator list").await, "vera\tviewer\t-\tidp\n");
    assert_says(&vera.fails("tenant create acme").await, "forbidden");
}

#[tokio::test]
async fn a_tenant_or_a_holder_that_is_in_doubt_is_never_guessed() {
    let world = World::start().await;
    let admin = User::of(&world.admin);
    assert_says(&admin.fails("app list").await, "tenant create");
    world.tenant("acme").await.app("one").await;
    world.tenant("globex").await.app("two").await;
    let at_acme = admin.with("BROKER_TENANT", "acme");

    assert_says(
        &admin.with("BROKER_TENANT", "").fails("app list").await,
        "--tenant",
    );
    assert!(at_acme.ok("app list").await.starts_with("one\t"));
    assert!(at_acme.ok("app list -t globex").await.starts_with("two\t"));
    assert_says(
        &at_acme.ok("app list --all-tenants").await,
        "\nglobex\ttwo\t",
    );
    assert_says(&at_acme.fails("key list").await, "--caller");
    let unplaced = at_acme.run("operator create dana --role admin").await;
    assert_says(&unplaced.exits(2).stderr, "--platform");
}

#[tokio::test]
async fn a_name_cannot_lead_to_another_route() {
    let world = World::start().await;
    world.tenant("acme").await.caller("billing", &[]).await;
    let admin = User::of(&world.admin);

    for name in ["..", "''", "%2e%2e", "../../billing", "$'.\\t.'"] {
        admin
            .fails(&format!("key delete {name} --caller billing --yes"))
            .await;
        admin.fails(&format!("caller delete {name} --yes")).await;
    }
    assert_eq!(
        admin.ok("key list --caller billing").await.lines().count(),
        1
    );
}

#[tokio::test]
async fn a_grant_keeps_the_terms_that_are_not_given() {
    let world = World::start().await;
    world.tenant("acme").await.app("investors").await;
    let admin = User::of(&world.admin);
    admin.ok("caller create billing").await;
    let grant = async |flags: &str| {
        let caller = admin
            .json(&format!("caller grant billing Investors {flags}"))
            .await;
        caller["grants"].clone()
    };
    let plain = json!([{"app": "investors", "actions": ["token"]}]);

    assert_eq!(grant("").await, plain);
    grant("--actions proxy --methods get,HEAD --path-prefix /v1 --max-concurrent 2").await;
    assert_eq!(
        grant("--max-per-second 5 --clear max_concurrent").await,
        json!([{"app": "investors", "actions": ["proxy"], "methods": ["GET", "HEAD"],
            "path_prefixes": ["/v1"], "max_per_second": 5}])
    );
    assert_says(
        &admin
            .fails("caller grant billing investors --clear method")
            .await,
        "method",
    );
    assert_eq!(
        grant("--clear actions,methods,path_prefixes,max_per_second").await,
        plain
    );

    assert_says(
        &admin.fails("caller ungrant billing investor").await,
        "no grant",
    );
    assert_eq!(
        admin.json("caller ungrant billing investors").await["grants"],
        json!([])
    );
}

#[tokio::test]
async fn a_grant_and_an_ungrant_that_race_both_take_effect() {
    let world = World::builder().replicas(2).start().await;
    let tenant = world.tenant("acme").await;
    tenant.caller("billing", &[&tenant.app("old").await]).await;
    tenant.app("new").await;
    let [one, other] = [0, 1].map(|index| User::of(&world.admin.on(world.replica(index))));
    let mut lock = world.db.begin().await.unwrap();
    sqlx::raw_sql("LOCK callers IN EXCLUSIVE MODE")
        .execute(&mut *lock)
        .await
        .unwrap();

    let release = async {
        const WAITING: &str = "SELECT count(*) = 2 FROM pg_stat_activity
            WHERE datname = current_database() AND wait_event_type = 'Lock'";
        let waiting = async || {
            sqlx::query_scalar(WAITING)
                .fetch_one(&world.db)
                .await
                .unwrap()
        };
        eventually("both have read the same version", waiting).await;
        lock.commit().await.unwrap();
    };
    tokio::join!(
        one.ok("caller grant billing new"),
        other.ok("caller ungrant billing old"),
        release
    );

    assert_eq!(one.ok("caller list").await, "billing\tnew\t-\n");
}

#[tokio::test]
async fn a_tenants_key_is_rotated() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let admin = User::of(&world.admin);

    assert_eq!(admin.json("tenant rotate-key acme --yes").await["apps"], 1);

    assert!(world.sei.is_alive(&caller.token(&app).await));
}
