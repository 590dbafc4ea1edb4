//! The real executable in a process of its own, for tests of commands, signals and logs.

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use parking_lot::Mutex;
use rustix::process::{Pid, Signal, WaitOptions, kill_process, waitpid};
use serde_json::Value;

use super::reaper::Reaper;
use super::wait::{eventually, eventually_some};
use super::world::World;

/// Dropping it kills it. It goes by the system's clock, not the world's.
pub struct Binary {
    child: Child,
    stdout: Capture,
    stderr: Capture,
    reaper: Reaper,
}

impl World {
    /// The executable with this world's settings, to adjust and give to [`Binary::spawn`].
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = Binary::command(args);
        command
            .env("DATABASE_URL", self.database_url())
            .env("REDIS_URL", self.redis_url());
        command.envs(&self.settings);
        command
    }

    /// Runs `serve` with these variables added, and points `admin` and `anonymous` at it.
    pub async fn serve_binary(&mut self, variables: &[(&str, &str)]) -> Binary {
        let mut binary = Binary::spawn(self.command(&["serve"]).envs(variables.iter().copied()));
        let url = binary.url().await;
        self.admin = self.admin.at(&url);
        self.anonymous = self.anonymous.at(&url);
        binary
    }
}

impl Binary {
    /// The executable, with nothing in its environment but `PATH`.
    pub fn command(args: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sei-token-broker"));
        command
            .args(args)
            .env_clear()
            .envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        command
    }

    pub fn spawn(command: &mut Command) -> Self {
        command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        Self {
            stdout: Capture::of(child.stdout.take().unwrap()),
            stderr: Capture::of(child.stderr.take().unwrap()),
            reaper: Reaper::arm(&["kill", "-KILL", &child.id().to_string()]),
            child,
        }
    }

    /// Waits until it logs that it is listening, and returns where.
    pub async fn url(&mut self) -> String {
        eventually_some("the binary listens", async || {
            assert!(
                self.status().is_none(),
                "the binary ended:\n{}",
                self.logs()
            );
            let line = self
                .log_lines()
                .into_iter()
                .find(|line| line["message"] == "listening")?;
            line["url"].as_str().map(String::from)
        })
        .await
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn stdout(&self) -> String {
        self.stdout.text()
    }

    /// Its standard error so far.
    pub fn logs(&self) -> String {
        self.stderr.text()
    }

    /// The lines of its standard error that are JSON.
    pub fn log_lines(&self) -> Vec<Value> {
        self.logs()
            .lines()
            .filter_map(|line| serde_json::from_str(line).ok())
            .collect()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Its threads go on for a moment after the signal, so this waits for them.
    pub fn pause(&self) {
        self.signal(Signal::STOP);
        waitpid(Some(Pid::from_child(&self.child)), WaitOptions::UNTRACED).unwrap();
    }

    /// Waits until it has ended and all of its output is in.
    pub async fn wait(&mut self) -> ExitStatus {
        let status = eventually_some("the binary ends", async || self.status()).await;
        let captures = [&self.stdout, &self.stderr];
        eventually("its output ends", async || {
            captures.iter().all(|one| one.reader.is_finished())
        })
        .await;
        status
    }

    /// Sends SIGTERM, and waits.
    pub async fn terminate(&mut self) -> ExitStatus {
        self.signal(Signal::TERM);
        self.wait().await
    }

    fn status(&mut self) -> Option<ExitStatus> {
        // Once it has been waited for, its pid may go to another process.
        self.child
            .try_wait()
            .unwrap()
            .inspect(|_| self.reaper.disarm())
    }
}

impl Drop for Binary {
    fn drop(&mut self) {
        self.reaper.disarm();
        self.child.kill().ok();
        self.child.wait().ok();
        if thread::panicking() {
            eprintln!("the binary's log:\n{}", self.logs());
        }
    }
}

struct Capture {
    text: Arc<Mutex<String>>,
    reader: JoinHandle<()>,
}

impl Capture {
    fn of(pipe: impl Read + Send + 'static) -> Self {
        let text = Arc::<Mutex<String>>::default();
        let sink = text.clone();
        let reader = thread::spawn(move || {
            for line in BufReader::new(pipe).split(b'\n').map_while(Result::ok) {
                *sink.lock() += &format!("{}\n", String::from_utf8_lossy(&line));
            }
        });
        Self { text, reader }
    }

    fn text(&self) -> String {
        self.text.lock().clone()
    }
}
