//! The commands, one a file, and the start-up that they and the tests share.

mod admin;
mod background;
mod completions;
mod demo;
mod dev;
mod healthcheck;
mod keygen;
mod migrate;
mod openapi;
mod probe;
mod rewrap;
mod sandbox;
mod serve;
mod server;
mod shutdown;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use clap::Parser;

pub use self::server::Server;
use crate::config::{Flags, SECRETS_HELP};
use crate::telemetry;

/// Keeps SEI API credentials in one place and hands OAuth tokens to the services that need them.
#[derive(Parser)]
#[command(version, after_help = "To try it out, run `sei-token-broker dev`.")]
struct Cli {
    #[command(subcommand)]
    command: Command,

    /// What to log: error, warn, info, or debug to include successful reads
    #[arg(
        long,
        env = "BROKER_LOG",
        value_name = "BROKER_LOG",
        default_value = "info",
        global = true,
        display_order = 101
    )]
    log: tracing::Level,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Apply migrations, then serve; safe on many replicas at once
    #[command(after_help = SECRETS_HELP)]
    Serve(Box<Flags>),
    /// Run the whole system on this machine: Postgres, Redis, the sandbox and demonstration data
    #[command(after_help = dev::HELP)]
    Dev(Box<dev::Args>),
    /// Run an SEI simulator, for laptops and CI
    #[command(after_help = sandbox::HELP)]
    Sandbox(sandbox::Args),
    /// Try an app at SEI, step by step, with no database and no running broker
    #[command(after_help = probe::HELP)]
    Probe(probe::Args),
    /// Print a new master key
    Keygen,
    /// Move all stored data to the first of BROKER_MASTER_KEYS, while replicas keep serving
    #[command(after_help = "Needs DATABASE_URL too, and applies any pending migrations first.")]
    Rewrap,
    /// Apply migrations to DATABASE_URL, and stop
    Migrate,
    /// Print the API's description
    Openapi,
    /// Exit with 0 if a broker is ready, for images that have no curl
    Healthcheck(healthcheck::Args),
    #[command(flatten)]
    Admin(Box<admin::Command>),
    /// Print the JSON Schema of the files that `apply` reads, for editors
    Schema,
    /// Print a script that completes these commands in a shell
    Completions { shell: clap_complete::Shell },
}

/// Runs the command that the process's arguments name.
pub fn run() -> ExitCode {
    match execute(Cli::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => match error.downcast_ref() {
            Some(&Exit(code)) => code.into(),
            None => {
                note(format_args!("error: {error:#}"));
                ExitCode::FAILURE
            }
        },
    }
}

/// Ends a command that has said all there is to say, with this exit code.
#[derive(Debug, thiserror::Error)]
#[error("exit code {0}")]
struct Exit(u8);

impl Exit {
    /// What a shell reports of a program that SIGPIPE ended.
    const CLOSED_PIPE: Self = Self(141);
}

fn execute(cli: Cli) -> anyhow::Result<()> {
    telemetry::init(cli.log.into())?;
    // Requests have threads of their own. These two mint, and do the background work.
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .enable_all()
        .build()?;
    runtime.block_on(async {
        match cli.command {
            Command::Serve(flags) => serve::run(*flags).await,
            Command::Dev(args) => dev::run(*args).await,
            Command::Sandbox(args) => sandbox::run(args).await,
            Command::Probe(args) => probe::run(args).await,
            Command::Keygen => keygen::run(),
            Command::Rewrap => rewrap::run().await,
            Command::Migrate => migrate::run().await,
            Command::Openapi => openapi::run(),
            Command::Schema => say(format_args!("{:#}", crate::manifest::schema())),
            Command::Healthcheck(args) => healthcheck::run(args).await,
            Command::Admin(command) => command.run().await,
            Command::Completions { shell } => completions::run(shell),
        }
    })
}

/// Data, on standard output. Unlike `println!`, ends the command quietly when the reader has gone.
fn say(line: impl std::fmt::Display) -> anyhow::Result<()> {
    writeln!(std::io::stdout(), "{line}").map_err(|error| match error.kind() {
        ErrorKind::BrokenPipe => Exit::CLOSED_PIPE.into(),
        _ => anyhow::Error::from(error).context("cannot write the output"),
    })
}

/// Words for a person, on standard error.
fn note(line: impl std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "{line}");
}
