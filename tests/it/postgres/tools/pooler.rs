//! A real PgBouncer, with its own defaults but for what a test says.

use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

use rustix::process::{Pid, Signal, kill_process};
use sei_token_broker::internal::local::{Folder, Process, Unprivileged};

use super::name::Port;
use super::server::{PASSWORD, url_of, write};
use super::skip;

pub struct Pooler {
    _process: Process,
    pub port: Port,
    folder: Folder,
}

impl Pooler {
    /// In front of the server on the port `server`.
    pub fn start(server: u16, settings: &str) -> Option<Self> {
        let Some(program) = program() else {
            return skip("PgBouncer is not installed");
        };
        let folder = Folder::temporary().unwrap();
        let args = |port| vec![configure(&folder, port, server, settings)];
        let pgbouncer = Unprivileged::new(program, &folder, "KILL").unwrap();
        let (_process, number) = pgbouncer.serve(args, "process up").unwrap();
        let port = Port::default();
        port.set(number);
        Some(Self {
            _process,
            port,
            folder,
        })
    }

    /// In transaction mode, if this PgBouncer can carry prepared statements.
    pub fn for_transactions(server: u16, settings: &str) -> Option<Self> {
        if !carries_statements() {
            return skip("PgBouncer 1.21 or later is not installed");
        }
        Self::start(server, &format!("{TRANSACTIONS}\n{settings}"))
    }

    /// Open connections stay.
    pub fn reload(&self, server: u16, settings: &str) {
        configure(&self.folder, self.port.get(), server, settings);
        self.signal(Signal::HUP);
    }

    pub fn signal(&self, signal: Signal) {
        let pid = fs::read_to_string(self.folder.path().join("pid")).unwrap();
        let pid = Pid::from_raw(pid.trim().parse().unwrap()).unwrap();
        kill_process(pid, signal).unwrap();
    }

    pub fn url(&self) -> String {
        url_of(&format!("127.0.0.1:{}", self.port.get()))
    }
}

impl Drop for Pooler {
    fn drop(&mut self) {
        self.port.set(0);
    }
}

/// The number is the default since 1.24.
pub const TRANSACTIONS: &str = "pool_mode = transaction\nmax_prepared_statements = 200";

/// The settings of transaction mode without prepared statements, whatever the version.
pub fn forgetful() -> &'static str {
    match carries_statements() {
        true => "pool_mode = transaction\nmax_prepared_statements = 0",
        false => "pool_mode = transaction",
    }
}

fn carries_statements() -> bool {
    program().is_some_and(|program| {
        let output = Command::new(program).arg("--version").output().unwrap();
        let text = String::from_utf8(output.stdout).unwrap();
        let version = text.split_whitespace().nth(1).unwrap().split('.');
        let version: Vec<u32> = version.map_while(|part| part.parse().ok()).collect();
        version >= vec![1, 21]
    })
}

fn program() -> Option<PathBuf> {
    env::split_paths(&env::var_os("PATH").unwrap_or_default())
        .chain(["/usr/sbin".into()])
        .map(|folder| folder.join("pgbouncer"))
        .find(|program| program.is_file())
}

fn configure(folder: &Folder, port: u16, server: u16, settings: &str) -> String {
    let users = write(folder, "users", &format!("\"broker\" \"{}\"\n", *PASSWORD));
    let text = format!(
        "[databases]\nbroker = host=127.0.0.1 port={server}\n\
         [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n\
         auth_file = {users}\npidfile = {}/pid\n{settings}\n",
        folder.path().display()
    );
    write(folder, "pgbouncer.ini", &text)
}
