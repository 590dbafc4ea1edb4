//! A private Postgres. In a kept folder its data lasts; in a temporary one it is tuned for tests.

use std::ffi::{OsStr, OsString};
use std::fs::{self, DirBuilder, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, symlink};
use std::path::{Path, PathBuf};

use anyhow::Context;

use super::folder::{self, Folder};
use super::process::{Launch, Process};
use super::programs;
use super::user::User;
use crate::secret::Secret;

const ROLE: &str = "broker";
/// For the data of folders that only root can enter.
const ANNEX: &str = "/var/lib/sei-token-broker-dev";
const PRIVATE: [&str; 2] = ["listen_addresses=127.0.0.1", "unix_socket_directories="];
const DISPOSABLE: [&str; 4] = [
    "fsync=off",
    "synchronous_commit=off",
    "full_page_writes=off",
    "max_connections=1000",
];

/// A running server. Dropping it stops it.
pub struct Postgres {
    port: u16,
    password: Secret,
    _process: Process,
}

impl Postgres {
    /// The folder of Postgres's programs, if they are installed.
    pub fn programs() -> Option<PathBuf> {
        programs::postgres()
    }

    /// Starts the folder's server, making its database first if there is none.
    pub fn start(folder: &Folder) -> anyhow::Result<Self> {
        let programs = Self::programs().context(
            "Postgres is not installed: run `apt-get install postgresql` or \
             `brew install postgresql@17`",
        )?;
        let user = User::unprivileged()?;
        let password = folder.password("postgres-password")?;
        let home = home(folder, user).context("cannot make a folder for Postgres")?;
        let launch = |program, stop_signal| Launch {
            program: programs.join(program),
            folder,
            log: "postgres.log",
            user,
            stop_signal,
        };

        let data = home.join("data");
        if !data.exists() {
            initialize(&launch("initdb", "TERM"), &data, &password)?;
        }
        // The folder is ours alone, so this is from a crash, and its pid may be another's by now.
        let pid_file = data.join("postmaster.pid");
        if_present(fs::remove_file(&pid_file))?;

        // INT shuts down cleanly without waiting for clients; QUIT does not even save.
        let (tuning, stop_signal) = if folder.is_temporary() {
            (&DISPOSABLE[..], "QUIT")
        } else {
            (&[][..], "INT")
        };
        let args = |port: u16| {
            let mut args: Vec<OsString> = vec!["-D".into(), data.clone().into()];
            args.push(format!("--port={port}").into());
            args.extend(
                PRIVATE
                    .iter()
                    .chain(tuning)
                    .map(|setting| format!("--{setting}").into()),
            );
            Ok(args)
        };
        let (process, port) =
            launch("postgres", stop_signal).serve(args, |_| is_ready(&pid_file))?;
        Ok(Self {
            port,
            password,
            _process: process,
        })
    }

    /// The URL of the database `postgres`, with a superuser's password in it.
    pub fn url(&self) -> String {
        format!(
            "postgres://{ROLE}:{}@127.0.0.1:{}/postgres",
            self.password.expose(),
            self.port
        )
    }
}

/// A folder that Postgres's user owns and can reach: in `folder` if possible, else linked from it.
fn home(folder: &Folder, user: Option<User>) -> io::Result<PathBuf> {
    let mut home = folder.path().join("postgres");
    if let Some(user) = user
        && fs::symlink_metadata(&home).is_err()
        && !user.can_enter(folder.path())?
    {
        if !Path::new(ANNEX).exists() {
            folder::create(Path::new(ANNEX))?;
        }
        symlink(Path::new(ANNEX).join(folder::random(12)), &home)?;
    }
    if let Ok(target) = fs::read_link(&home) {
        home = folder.path().join(target);
    }
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(&home)?;
    if let Some(user) = user {
        user.give(&home)?;
    }
    Ok(home)
}

/// Works beside `data` and then renames, so that an interrupted run leaves no half-made database.
fn initialize(initdb: &Launch<'_>, data: &Path, password: &Secret) -> anyhow::Result<()> {
    let (draft, password_file) = (data.with_extension("new"), data.with_extension("password"));
    if_present(fs::remove_dir_all(&draft))?;
    if_present(fs::remove_file(&password_file))?;
    OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(&password_file)?
        .write_all(password.expose().as_bytes())?;
    if let Some(user) = initdb.user {
        user.give(&password_file)?;
    }

    let mut args = [
        "--auth=scram-sha-256",
        "--encoding=UTF8",
        "--locale=C",
        "--username",
        ROLE,
    ]
    .map(OsStr::new)
    .to_vec();
    args.extend([
        "--pwfile".as_ref(),
        password_file.as_os_str(),
        draft.as_os_str(),
    ]);
    if initdb.folder.is_temporary() {
        args.insert(0, "--no-sync".as_ref());
    }
    let outcome = initdb.run(&args);
    fs::remove_file(&password_file)?;
    outcome?;
    Ok(fs::rename(draft, data)?)
}

/// The eighth line of the pid file is the server's status. `pg_ctl` waits on it too.
fn is_ready(pid_file: &Path) -> bool {
    let text = fs::read_to_string(pid_file).unwrap_or_default();
    text.lines()
        .nth(7)
        .is_some_and(|status| status.trim() == "ready")
}

fn if_present(removal: io::Result<()>) -> io::Result<()> {
    match removal {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        other => other,
    }
}
