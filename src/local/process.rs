//! A child process that cannot outlive this one.
//!
//! `Drop` is not enough for that: it does not run after SIGKILL, nor for a value in a static. So a
//! small shell script stands between us and the child, and stops it when a pipe from us closes.

use std::ffi::OsStr;
use std::io::Write;
use std::net::{Ipv4Addr, TcpListener};
use std::ops::Range;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{ChildStdin, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use anyhow::{Context, anyhow, bail};

use super::child::{POLL, Reaped, SHELL};
use super::folder::{Folder, private_file};
use super::user::User;

const PATIENCE: Duration = Duration::from_secs(120);
const ATTEMPTS: usize = 10;
const LOG_LINES_SHOWN: usize = 8;

/// Below the ports that Linux and macOS give to outgoing connections, even after adding the
/// 10,000 that Redis Cluster adds for its bus.
const PORTS: Range<u16> = 12_000..22_000;

/// A program to run, and how.
pub(super) struct Launch<'a> {
    pub program: PathBuf,
    pub folder: &'a Folder,
    /// The file in the folder that takes the program's output.
    pub log: &'a str,
    pub user: Option<User>,
    pub stop_signal: &'static str,
}

impl Launch<'_> {
    /// Runs the program to its end.
    pub fn run(&self, args: &[impl AsRef<OsStr>]) -> anyhow::Result<()> {
        let mut process = self.spawn(args)?;
        if process.supervisor.0.wait()?.success() {
            Ok(())
        } else {
            Err(self.failure("failed"))
        }
    }

    /// Starts a server on a free port, and waits until `is_ready`, which is given the log so far.
    ///
    /// A port can be taken between our look and the server's `bind`. Then we try another.
    pub fn serve<A: AsRef<OsStr>>(
        &self,
        args: impl Fn(u16) -> anyhow::Result<Vec<A>>,
        is_ready: impl Fn(&str) -> bool,
    ) -> anyhow::Result<(Process, u16)> {
        for _ in 0..ATTEMPTS {
            let port = free_port()?;
            let mut process = self.spawn(&args(port)?)?;
            let started = Instant::now();
            while process.supervisor.0.try_wait()?.is_none() {
                if is_ready(&self.read_log()) {
                    return Ok((process, port));
                }
                if started.elapsed() > PATIENCE {
                    return Err(self.failure("did not become ready"));
                }
                thread::sleep(POLL);
            }
            if !self.read_log().contains("in use") {
                break;
            }
        }
        Err(self.failure("did not start"))
    }

    fn spawn(&self, args: &[impl AsRef<OsStr>]) -> anyhow::Result<Process> {
        let mut command = Command::new(SHELL);
        command
            .args([
                "-c",
                include_str!("supervise.sh"),
                "supervise",
                self.stop_signal,
            ])
            .arg(&self.program)
            .args(args)
            // Our environment may hold secrets, and settings such as PGDATA that would mislead.
            .env_clear()
            .envs(env::var_os("PATH").map(|path| ("PATH", path)))
            .env("LC_ALL", "C")
            .current_dir("/")
            .stdin(Stdio::piped())
            .stdout(self.folder.tether()?)
            .stderr(private_file(&self.log_path())?)
            // Out of Ctrl-C's reach, so that requests in flight can finish before the servers stop.
            .process_group(0);
        if let Some(user) = self.user {
            user.impersonate(&mut command);
        }
        let mut supervisor = command.spawn().context("cannot start a shell")?;
        Ok(Process {
            _lifeline: supervisor.stdin.take(),
            supervisor: Reaped(supervisor),
            _folder: self.folder.clone(),
        })
    }

    fn log_path(&self) -> PathBuf {
        self.folder.path().join(self.log)
    }

    fn read_log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.log_path()).unwrap_or_default()).into_owned()
    }

    fn failure(&self, what: &str) -> anyhow::Error {
        let log = self.read_log();
        let lines: Vec<_> = log.lines().collect();
        let last = lines[lines.len().saturating_sub(LOG_LINES_SHOWN)..].join("\n");
        anyhow!("{} {what}. Its log ends:\n{last}", self.program.display())
    }
}

/// A program that runs as Postgres's user, for tests that arrange servers of their own.
pub struct Unprivileged<'a>(Launch<'a>);

impl<'a> Unprivileged<'a> {
    /// Gives the folder to that user. The program's output goes to the file `log` in it.
    pub fn new(
        program: PathBuf,
        folder: &'a Folder,
        stop_signal: &'static str,
    ) -> anyhow::Result<Self> {
        let user = User::unprivileged()?;
        if let Some(user) = user {
            user.give(folder.path())?;
        }
        Ok(Self(Launch {
            program,
            folder,
            log: "log",
            user,
            stop_signal,
        }))
    }

    /// Writes a file that only that user can read, and returns its path.
    pub fn write(folder: &Folder, name: &str, contents: &str) -> anyhow::Result<PathBuf> {
        let path = folder.path().join(name);
        private_file(&path)?.write_all(contents.as_bytes())?;
        if let Some(user) = User::unprivileged()? {
            user.give(&path)?;
        }
        Ok(path)
    }

    pub fn run(&self, args: &[&str]) -> anyhow::Result<()> {
        self.0.run(args)
    }

    /// Starts a server on a free port, and waits until its log has the text `ready`.
    pub fn serve(
        &self,
        args: impl Fn(u16) -> Vec<String>,
        ready: &str,
    ) -> anyhow::Result<(Process, u16)> {
        self.0
            .serve(|port| Ok(args(port)), |log| log.contains(ready))
    }
}

/// Dropping it stops the program and waits for that. The fields drop in the order needed.
pub struct Process {
    _lifeline: Option<ChildStdin>,
    supervisor: Reaped,
    _folder: Folder,
}

fn free_port() -> anyhow::Result<u16> {
    for _ in PORTS {
        let port = rand::random_range(PORTS);
        if TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok() {
            return Ok(port);
        }
    }
    bail!("no port is free on loopback")
}
