//! What the first release stored stays readable. `tests/fixtures/stored-v1` describes the data.

use chrono::{DateTime, Utc};
use sei_token_broker::internal::sandbox::{Options, Sandbox};
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};

use super::{await_events, column, events, execute, fingerprint, fixture};
use crate::harness::*;

const LAST_MIGRATION: i64 = 4;
/// Sealed into the data. It resolves nowhere, so it is reached through `HTTPS_PROXY`.
const HOST: &str = "sei.invalid";
const APP: &str = "/admin/tenants/acme/apps/investors";

/// A world with no broker yet, whose Postgres is as the first release left it.
async fn restored() -> (World, Value) {
    let known: Value = fixture("stored-v1/known.json").parse().unwrap();
    let builder = World::builder().set("BROKER_MASTER_KEYS", text(&known["master_key"]));
    let world = builder.replicas(0).start().await;
    let mut db = PgConnection::connect(world.database_url()).await.unwrap();
    sqlx::migrate!()
        .run_to(LAST_MIGRATION, &mut db)
        .await
        .unwrap();
    let rows = AssertSqlSafe(fixture("stored-v1/postgres.sql"));
    sqlx::raw_sql(rows).execute(&mut db).await.unwrap();
    // These times are not sealed, and would have had the rows pruned or acted on at once.
    execute(
        &world,
        "UPDATE mints SET expires_at = now() + '1h', taken_until = NULL, kill_at =
        CASE WHEN kill_at IS NOT NULL THEN now() END",
    )
    .await;
    (world, known)
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

/// A broker whose `HTTPS_PROXY` leads to a sandbox that plays [`HOST`].
pub(super) async fn serve_with_sei(world: &mut World) -> (Binary, Sandbox) {
    let tls = Tls::Mutual {
        client_ca: Some(fixture("certificates/ca.pem")),
    };
    let sei = Sandbox::start(Options {
        tls,
        hostnames: vec![HOST.into()],
        ..Options::default()
    })
    .unwrap();
    sei.put_app("investors-key", "investors-secret");
    sei.put_app("retired-key", "second-secret");
    sei.put_account("svc-test", "second-password");
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let proxy = format!("http://{}", listener.local_addr().unwrap());
    let target = sei.url().replace("https://", "");
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            tokio::spawn(tunnel(client, target.clone()));
        }
    });
    let (origin, ca) = (
        format!("https://{HOST}"),
        world.file("sei.pem", sei.ca_pem()),
    );
    let settings = [
        ("HTTPS_PROXY", &*proxy),
        ("BROKER_ALLOWED_UPSTREAMS", &*origin),
        ("BROKER_UPSTREAM_CA_FILE", &*ca),
        ("BROKER_AUDIT_RETENTION", "36500d"),
    ];
    (world.serve_binary(&settings).await, sei)
}

/// Answers any `CONNECT` with a tunnel to `target`.
async fn tunnel(client: TcpStream, target: String) -> std::io::Result<(u64, u64)> {
    let mut client = BufReader::new(client);
    while client.read_line(&mut String::new()).await? > "\r\n".len() {}
    client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?;
    copy_bidirectional(&mut client, &mut TcpStream::connect(target).await?).await
}

#[tokio::test]
async fn stored_credentials_and_tokens_still_mint_roll_back_and_revoke() {
    let (mut world, known) = restored().await;
    let (_broker, sei) = serve_with_sei(&mut world).await;
    let [caller, admin] = ["caller_key", "operator_key"].map(|key| world.client(text(&known[key])));

    // SEI no longer takes the secret that minted this one, so only its heir can kill it.
    let revoked = await_events(&admin, "action=token_revoked&target=app/retired", 1).await;
    assert_eq!(
        revoked[0]["details"]["fingerprint"],
        fingerprint(text(&known["retired_token"]))
    );

    let token = caller.get("/tokens/investors").await.expect(200);
    assert!(sei.is_alive(&token.string("access_token")));
    assert_eq!(token["app_key"], "investors-key");

    sei.put_account("svc-test", "first-password");
    let rolled_back = admin
        .post(&format!("{APP}/credentials/rollback"), json!({}))
        .await
        .expect(200);
    assert_eq!(rolled_back["credentials_version"], 1);

    admin
        .post(&format!("{APP}/revoke"), json!({}))
        .await
        .expect(200);
    let revoked = await_events(&admin, "action=token_revoked&target=app/investors", 4).await;
    let stored = fingerprint(text(&known["investors_token"]));
    assert!(
        revoked
            .iter()
            .any(|event| event["details"]["fingerprint"] == stored)
    );
    assert!(sei.live_tokens("investors-key").is_empty());
}

#[tokio::test]
async fn stored_records_read_as_they_did() {
    let (mut world, known) = restored().await;
    let _serving = serve_with_sei(&mut world).await;

    for (path, then) in known["records"].as_object().unwrap() {
        let now = world.admin.get(path).await.expect(200);
        for (field, value) in then.as_object().unwrap() {
            assert_eq!(&now[field], value, "{path}: {field}");
        }
    }
    let paused = world.admin.get("/admin/tenants/acme/apps/paused").await;
    assert_eq!(paused["status"]["last_error"]["status"], 401);
    let created = events(&world.admin, "action=app_created").await;
    assert_eq!(
        column(&created, "target"),
        ["app/retired", "app/standard", "app/paused", "app/investors"]
    );
}

#[tokio::test]
async fn a_token_a_pause_and_a_jwt_identity_from_before_an_upgrade_still_hold() {
    let (world, known) = restored().await;
    let mut redis = world.redis().await;
    for (key, value) in known["redis"].as_object().unwrap() {
        let mut set = redis::cmd("SETEX");
        set.arg(key)
            .arg(1700)
            .arg(hex::decode(text(value)).unwrap());
        set.exec_async(&mut redis).await.unwrap();
    }
    let replica = world.new_replica();
    let made_at: DateTime<Utc> = text(&known["made_at"]).parse().unwrap();
    replica.clock.jump_wall(
        (made_at - world.clock.utc())
            .num_seconds()
            .try_into()
            .unwrap(),
    );
    // With the pause gone from Postgres and no way to SEI, only Redis can give these answers.
    execute(&world, "UPDATE app_health SET setback = NULL").await;
    replica.start().await;
    let caller = world.client(text(&known["caller_jwt"])).on(&replica);

    let token = caller.get("/tokens/investors").await.expect(200);
    assert_eq!(token["access_token"], known["investors_token"]);
    let proved = super::count(&world, "passwords WHERE history IS NOT NULL").await;
    assert_eq!(proved, 1, "the token vouches for its password");
    let refusal = caller
        .get("/tokens/paused")
        .await
        .problem(502, "upstream_rejected");
    assert_eq!(refusal["upstream"]["status"], 401);
}
