//! The private Postgres and Redis, and the harness's own footing on them.

use std::fs;
use std::os::unix::fs::{PermissionsExt, chown};

use sei_token_broker::internal::local::{Folder, Postgres, Redis};
use sqlx::{Connection, PgConnection};
use url::Url;

use crate::harness::*;

/// These tests are about this machine's programs, so containers cannot stand in for them.
fn installed() -> bool {
    let installed = Postgres::programs().is_some() && Redis::program().is_some();
    if !installed {
        eprintln!("skipped: Postgres and Redis are not installed");
    }
    installed
}

async fn execute(url: &str, statement: &'static str) -> sqlx::Result<()> {
    let mut connection = PgConnection::connect(url).await?;
    sqlx::query(statement)
        .execute(&mut connection)
        .await
        .map(drop)
}

#[tokio::test]
async fn data_outlasts_a_restart_and_a_stale_pid_file() {
    if !installed() {
        return;
    }
    let scratch = Folder::temporary().unwrap();
    let path = scratch.path().join("kept");
    let first = Postgres::start(&Folder::open(&path).unwrap()).unwrap();
    execute(&first.url(), "CREATE TABLE kept ()").await.unwrap();
    drop(first);
    fs::write(path.join("postgres/data/postmaster.pid"), "half a line").unwrap();

    let second = Postgres::start(&Folder::open(&path).unwrap()).unwrap();

    execute(&second.url(), "SELECT FROM kept").await.unwrap();
}

#[test]
fn a_folder_in_use_is_refused_by_name() {
    let scratch = Folder::temporary().unwrap();
    let _first = Folder::open(scratch.path()).unwrap();

    let error = Folder::open(scratch.path()).err().unwrap().to_string();

    assert!(error.contains("in use by another"), "{error}");
}

#[test]
fn another_users_folder_is_refused_by_name() {
    let folder = tempfile::tempdir().unwrap();
    drop(Folder::open(folder.path()).unwrap());
    if chown(folder.path().join("lock"), Some(65_533), None).is_err() {
        return eprintln!("skipped: only root can give a file away");
    }

    let refusal = Folder::open(folder.path()).err().unwrap();

    assert!(refusal.to_string().contains("another user's data"));
}

#[tokio::test]
async fn the_servers_want_their_passwords_and_leave_nothing_behind() {
    if !installed() {
        return;
    }
    let folder = Folder::temporary().unwrap();
    let (postgres, redis) = (
        Postgres::start(&folder).unwrap(),
        Redis::start(&folder).unwrap(),
    );
    let mut guess: Url = postgres.url().parse().unwrap();
    guess.set_password(Some("a-guess")).unwrap();
    let open = redis::Client::open(("127.0.0.1", redis.port())).unwrap();

    assert!(execute(guess.as_str(), "SELECT 1").await.is_err());
    assert!(
        open.get_connection()
            .and_then(|mut open| redis::cmd("PING").exec(&mut open))
            .is_err()
    );
    for secret in ["postgres-password", "redis-password", "redis/redis.conf"] {
        let mode = fs::metadata(folder.path().join(secret))
            .unwrap()
            .permissions()
            .mode();
        assert_eq!(mode & 0o777, 0o600, "{secret}");
    }

    // The folder goes only once every process that was started in it has ended.
    let path = folder.path().to_owned();
    drop((postgres, redis, folder));
    assert!(!path.exists());
}

#[tokio::test]
async fn a_relay_can_be_frozen_cut_and_restored() {
    let world = World::builder().replicas(0).start().await;
    let relay = Relay::to(&world.database_url().parse().unwrap());
    let mut connection = PgConnection::connect(relay.url()).await.unwrap();

    relay.freeze();
    let (sent, received) = (relay.bytes_sent(), relay.bytes_received());
    let thaw = async {
        eventually("the ping is held", async || relay.bytes_sent() > sent).await;
        assert_eq!(relay.bytes_received(), received);
        relay.restore();
    };
    tokio::join!(connection.ping(), thaw).0.unwrap();

    relay.cut();
    assert!(connection.ping().await.is_err());
    assert!(execute(relay.url(), "SELECT 1").await.is_err());

    relay.restore();
    execute(relay.url(), "SELECT 1").await.unwrap();
}

#[tokio::test]
async fn each_world_has_stores_of_its_own() {
    let bare = || World::builder().replicas(0).start();
    let (one, other) = tokio::join!(bare(), bare());

    execute(
        one.database_url(),
        "CREATE TABLE notes AS SELECT 'mine' AS note",
    )
    .await
    .unwrap();
    one.redis_command::<()>(&["SET", "note", "mine"]).await;

    assert!(one.dump_database().await.contains("mine"));
    assert_eq!(other.dump_database().await, "");
    assert_eq!(other.redis_command::<u64>(&["DBSIZE"]).await, 0);
}
