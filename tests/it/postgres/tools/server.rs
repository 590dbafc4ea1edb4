//! A Postgres of the test's own, to reconfigure, copy, promote and restart.

use std::fs;
use std::path::PathBuf;
use std::sync::LazyLock;

use parking_lot::Mutex;
use sei_token_broker::internal::local::{Folder, Postgres, Process, Unprivileged};
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use uuid::Uuid;

use super::name::Port;
use super::skip;
use crate::harness::*;

/// Of every role.
pub static PASSWORD: LazyLock<String> = LazyLock::new(|| Uuid::new_v4().simple().to_string());

const SETTINGS: [&str; 5] = [
    "--listen_addresses=127.0.0.1",
    "--unix_socket_directories=",
    "--fsync=off",
    "--shared_buffers=16MB",
    "--wal_keep_size=64MB",
];
/// The test's own sessions are spared what it does to the broker's.
const EXEMPT: &str = "-c default_transaction_read_only=off -c synchronous_commit=local \
                      -c idle_session_timeout=0 -c lock_timeout=0";

/// Copying this is much cheaper than another `initdb`.
static TEMPLATE: LazyLock<Folder> = LazyLock::new(|| {
    let folder = Folder::temporary().unwrap();
    let password = write(&folder, "password", &cheap_verifier(&PASSWORD));
    let args = format!(
        "--auth=scram-sha-256 --encoding=UTF8 --locale=C --username=dba --no-sync \
         --wal-segsize=1 --pwfile={password}"
    );
    let data = data(&folder);
    let args = Vec::from_iter(args.split(' ').chain([&*data]));
    program("initdb", &folder).run(&args).unwrap();
    folder
});

/// It has the superuser `dba`, and the ordinary role `broker`, who owns the database `broker`.
pub struct Server {
    process: Mutex<Option<Process>>,
    pub port: Port,
    folder: Folder,
}

impl Server {
    /// These tests arrange servers of their own, so containers cannot stand in.
    pub async fn start() -> Option<Self> {
        if Postgres::programs().is_none() || !program_path("pg_basebackup").exists() {
            return skip("Postgres is not installed, or lacks pg_basebackup");
        }
        let folder = Folder::temporary().unwrap();
        let copy = Unprivileged::new("cp".into(), &folder, "TERM").unwrap();
        copy.run(&["-Rp", &data(&TEMPLATE), &data(&folder)])
            .unwrap();
        let server = Self::in_folder(folder);
        let mut db = server.connect("dba", "postgres").await;
        for sql in [
            &create_role("broker"),
            "CREATE DATABASE broker OWNER broker",
        ] {
            run(&mut db, sql).await.unwrap();
        }
        Some(server)
    }

    /// A standby that streams from this server.
    pub fn standby(&self) -> Self {
        let folder = Folder::temporary().unwrap();
        let (source, data) = (self.source_for(&folder), data(&folder));
        let args = ["-R", "-N", "-c", "fast", "-d", &source, "-D", &data];
        program("pg_basebackup", &folder).run(&args).unwrap();
        Self::in_folder(folder)
    }

    fn in_folder(folder: Folder) -> Self {
        let server = Self {
            process: Mutex::default(),
            port: Port::default(),
            folder,
        };
        server.resume();
        server
    }

    fn source_for(&self, standby: &Folder) -> String {
        let passfile = write(standby, "pgpass", &format!("*:*:*:*:{}", *PASSWORD));
        let port = self.port.get();
        format!("host=127.0.0.1 port={port} user=dba passfile={passfile}")
    }

    /// Shuts down cleanly, so that its standbys have all that it wrote.
    pub fn stop(&self) {
        self.port.set(0);
        self.process.lock().take();
    }

    /// Starts again on another port, which a `Name` follows.
    pub fn resume(&self) {
        let args = |port| {
            let own = ["-D".into(), data(&self.folder), format!("--port={port}")];
            own.into_iter().chain(SETTINGS.map(String::from)).collect()
        };
        let postgres = program("postgres", &self.folder);
        let (process, port) = postgres.serve(args, "is ready to accept").unwrap();
        *self.process.lock() = Some(process);
        self.port.set(port);
    }

    /// With no primary, it stays for ever as it was when it stopped.
    pub fn resume_as_standby(&self, primary: Option<&Self>) {
        let source = primary.map(|primary| primary.source_for(&self.folder));
        let setting = format!("primary_conninfo = '{}'", source.unwrap_or_default());
        self.write("data/postgresql.auto.conf", &setting);
        self.write("data/standby.signal", "");
        self.resume();
    }

    /// Waits until this standby has all that `primary` has written.
    pub async fn catch_up_with(&self, primary: &Self) {
        let written = "SELECT (pg_current_wal_flush_lsn() - '0/0')::int8";
        let replayed = "SELECT (pg_last_wal_replay_lsn() - '0/0')::int8";
        let written = primary.number(written).await;
        let caught_up = async || self.number(replayed).await >= written;
        eventually("the standby catches up", caught_up).await;
    }

    pub async fn promote(&self) {
        assert_eq!(self.number("SELECT pg_promote()::int::int8").await, 1);
    }

    /// Changes a setting of the whole server, for open sessions too.
    pub async fn set(&self, setting: &str, value: &str) {
        self.execute(&format!("ALTER SYSTEM SET {setting} = '{value}'"))
            .await;
        self.reload().await;
    }

    /// Returns when new sessions get what the server's files now say.
    pub async fn reload(&self) {
        let loaded = "SELECT (extract(epoch FROM pg_conf_load_time()) * 1e6)::int8";
        let before = self.number(loaded).await;
        self.execute("SELECT pg_reload_conf()").await;
        let reloaded = async || self.number(loaded).await != before;
        eventually("Postgres reloads", reloaded).await;
    }

    /// Ends every session of the role `broker`.
    pub async fn end_sessions(&self) {
        self.execute(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'broker'",
        )
        .await;
    }

    /// How many sessions of the role `broker` meet a condition on `pg_stat_activity`.
    pub async fn sessions(&self, condition: &str) -> i64 {
        let rows = format!("pg_stat_activity WHERE usename = 'broker' AND {condition}");
        self.count(&rows).await
    }

    pub async fn connect(&self, role: &str, database: &str) -> PgConnection {
        let (password, port) = (&*PASSWORD, self.port.get());
        let url = format!(
            "postgres://{role}:{password}@127.0.0.1:{port}/{database}\
             ?sslmode=disable&options={}",
            EXEMPT.replace('=', "%3D")
        );
        PgConnection::connect(&url).await.unwrap()
    }

    /// As the superuser, in the broker's database.
    pub async fn execute(&self, sql: &str) {
        let mut db = self.connect("dba", "broker").await;
        run(&mut db, sql).await.unwrap();
        db.close().await.unwrap();
    }

    pub async fn number(&self, query: &str) -> i64 {
        let mut db = self.connect("dba", "broker").await;
        let number = sqlx::query_scalar(AssertSqlSafe(query)).fetch_one(&mut db);
        let number = number.await.unwrap();
        db.close().await.unwrap();
        number
    }

    pub async fn count(&self, rows: &str) -> i64 {
        self.number(&format!("SELECT count(*) FROM {rows}")).await
    }

    /// For the broker, until this server restarts.
    pub fn url(&self) -> String {
        url_of(&format!("127.0.0.1:{}", self.port.get()))
    }

    /// Writes one of the server's files, and returns its path.
    pub fn write(&self, name: &str, contents: &str) -> String {
        write(&self.folder, name, contents)
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap()
    }
}

/// The broker's `DATABASE_URL` for these hosts.
pub fn url_of(hosts: &str) -> String {
    format!("postgres://broker:{}@{hosts}/broker", *PASSWORD)
}

pub fn create_role(name: &str) -> String {
    let verifier = cheap_verifier(&PASSWORD);
    format!("CREATE ROLE {name} LOGIN PASSWORD '{verifier}'")
}

pub async fn run(db: &mut PgConnection, sql: &str) -> sqlx::Result<()> {
    let statements = sqlx::raw_sql(AssertSqlSafe(sql));
    statements.execute(db).await.map(drop)
}

pub fn write(folder: &Folder, name: &str, contents: &str) -> String {
    let path = Unprivileged::write(folder, name, contents).unwrap();
    path.to_str().unwrap().to_owned()
}

/// Beside the server itself, since `PATH` may have links to only some of its programs.
pub fn program_path(name: &str) -> PathBuf {
    let server = Postgres::programs().unwrap().join("postgres");
    server.canonicalize().unwrap().with_file_name(name)
}

fn program<'a>(name: &str, folder: &'a Folder) -> Unprivileged<'a> {
    Unprivileged::new(program_path(name), folder, "INT").unwrap()
}

fn data(folder: &Folder) -> String {
    format!("{}/data", folder.path().display())
}
