//! A private Redis. It saves nothing: the broker keeps only what it can mint again there.

use std::fs::DirBuilder;
use std::io::Write;
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;

use anyhow::Context;

use super::folder::{Folder, private_file};
use super::process::{Launch, Process};
use super::programs;
use crate::secret::Secret;

/// A running server. Dropping it kills it. All servers in one folder share one password.
pub struct Redis {
    port: u16,
    password: Secret,
    _process: Process,
}

impl Redis {
    /// The server's program, if it is installed.
    pub fn program() -> Option<PathBuf> {
        programs::redis()
    }

    pub fn start(folder: &Folder) -> anyhow::Result<Self> {
        Self::start_node(folder, "redis", |_| String::new())
    }

    /// Starts one of several servers: a replica, say, or a member of a cluster. `settings` is
    /// given the port, and returns lines of `redis.conf` that override ours.
    pub fn start_node(
        folder: &Folder,
        name: &str,
        settings: impl Fn(u16) -> String,
    ) -> anyhow::Result<Self> {
        Self::launch(
            folder,
            name,
            None,
            "Ready to accept connections",
            |port, password| format!("save \"\"\nmasterauth {password}\n{}", settings(port)),
        )
    }

    /// Starts a Sentinel, with these lines of `sentinel.conf`.
    pub fn start_sentinel(folder: &Folder, name: &str, settings: &str) -> anyhow::Result<Self> {
        Self::start_sentinel_with(folder, name, |_| settings.into())
    }

    /// Starts a Sentinel whose lines depend on its port.
    pub fn start_sentinel_with(
        folder: &Folder,
        name: &str,
        settings: impl Fn(u16) -> String,
    ) -> anyhow::Result<Self> {
        Self::launch(
            folder,
            name,
            Some("--sentinel"),
            "Sentinel ID is",
            |port, _| settings(port),
        )
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn password(&self) -> &str {
        self.password.expose()
    }

    /// The URL, with the password in it.
    pub fn url(&self) -> String {
        format!("redis://:{}@127.0.0.1:{}", self.password(), self.port)
    }

    fn launch(
        folder: &Folder,
        name: &str,
        mode: Option<&str>,
        ready_line: &str,
        settings: impl Fn(u16, &str) -> String,
    ) -> anyhow::Result<Self> {
        let program = Self::program().context(
            "Redis is not installed: run `apt-get install redis-server` or `brew install redis`",
        )?;
        let password = folder.password("redis-password")?;
        let home = folder.path().join(name);
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&home)?;

        let args = |port| {
            let (path, password) = (home.join("redis.conf"), password.expose());
            let mut file = private_file(&path)?;
            writeln!(file, "bind 127.0.0.1\nport {port}\nrequirepass {password}")?;
            writeln!(file, "{}", settings(port, password))?;
            let mut args = vec![path.into_os_string(), "--dir".into(), home.clone().into()];
            args.extend(mode.map(Into::into));
            Ok(args)
        };
        let log = &format!("{name}.log");
        let launch = Launch {
            program,
            folder,
            log,
            user: None,
            stop_signal: "KILL",
        };
        let (process, port) = launch.serve(args, |log| log.contains(ready_line))?;
        Ok(Self {
            port,
            password,
            _process: process,
        })
    }
}
