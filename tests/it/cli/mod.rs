//! The admin commands, as people and scripts meet them: the real program against a real broker.

mod apps;
mod audit;
mod connection;
mod help;
mod manual;
mod nouns;
mod output;
mod prompts;
pub mod terminal;
mod usage;

use std::path::Path;
use std::process::Command;

use crate::harness::*;
use crate::security::execute;

/// Someone at a shell, with `BROKER_URL` and `BROKER_KEY` set.
#[derive(Clone)]
struct User {
    variables: Vec<(&'static str, String)>,
}

impl User {
    fn of(client: &Client) -> Self {
        let variables = vec![
            ("BROKER_URL", client.url()),
            ("BROKER_KEY", client.key().into()),
        ];
        Self { variables }
    }

    fn with(&self, variable: &'static str, value: &str) -> Self {
        let mut user = self.clone();
        user.variables.push((variable, value.into()));
        user
    }

    /// A script, in which `stb` is the program.
    fn script(&self, script: &str) -> Command {
        let mut command = shell(&format!("stb() {{ sei-token-broker \"$@\"; }}\n{script}"));
        command.envs(self.variables.clone());
        command
    }

    /// The program with these arguments, as a shell reads them.
    fn command(&self, args: &str) -> Command {
        self.script(&format!("exec sei-token-broker {args}"))
    }

    async fn run(&self, args: &str) -> Outcome {
        Outcome::of(&mut self.command(args)).await
    }

    /// Its standard output.
    async fn ok(&self, args: &str) -> String {
        self.run(args).await.exits(0).stdout
    }

    async fn json(&self, args: &str) -> Value {
        self.ok(&format!("{args} --json")).await.parse().unwrap()
    }

    /// Its standard error. It must print no data.
    async fn fails(&self, args: &str) -> String {
        let outcome = self.run(args).await.exits(1);
        assert_eq!(outcome.stdout, "");
        outcome.stderr
    }
}

#[derive(Debug)]
struct Outcome {
    code: Option<i32>,
    stdout: String,
    stderr: String,
}

impl Outcome {
    async fn of(command: &mut Command) -> Self {
        let mut binary = Binary::spawn(command);
        Self {
            code: binary.wait().await.code(),
            stdout: binary.stdout(),
            stderr: binary.logs(),
        }
    }

    #[track_caller]
    fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{self:?}");
        self
    }
}

/// Bash, stopping at the first failure, with the program on `PATH` and no other variable.
pub fn shell(script: &str) -> Command {
    let folder = Path::new(env!("CARGO_BIN_EXE_sei-token-broker")).parent();
    let path = format!(
        "{}:{}",
        folder.unwrap().display(),
        std::env::var("PATH").unwrap()
    );
    let mut command = Command::new("bash");
    command.args(["-euo", "pipefail", "-c", script]);
    command.env_clear().env("PATH", path);
    command
}

/// Quoted for a shell.
fn certificate(file: &str) -> String {
    let path = in_repository("tests/fixtures/certificates").join(file);
    format!("'{}'", path.display())
}

/// The flags that give these credentials, in files of the world's.
fn credential_flags(world: &World, credentials: &Credentials) -> String {
    let Credentials {
        app_key,
        app_secret,
        username,
        password,
    } = credentials;
    let secrets = [
        ("app-key", app_key),
        ("app-secret", app_secret),
        ("password", password),
    ];
    let flags = secrets.map(|(name, secret)| {
        format!(
            "--{name}-file '{}'",
            world.file(name, format!("{secret}\n"))
        )
    });
    format!("--username {username} {}", flags.join(" "))
}
