//! `dev`: the whole system on one machine, with data that is kept between runs.

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Context, ensure};

use super::demo::{self, Keys};
use super::{Server, keygen, say, shutdown};
use crate::clock::Clock;
use crate::config::{Flags, Secrets, Settings};
use crate::local::{Folder, Postgres, Redis};
use crate::sandbox::{self, Sandbox};
use crate::secret::Secret;

pub(super) const HELP: &str = "Serves only plain HTTP, and sends secrets only to the sandbox \
    unless --allowed-upstreams names more. A data folder belongs to whoever first used it. Under \
    root, Postgres runs as `postgres` or `nobody`, with its files in \
    /var/lib/sei-token-broker-dev if that user cannot reach the folder.";

#[derive(clap::Args)]
pub(super) struct Args {
    /// Where the data and the keys are kept
    #[arg(long, value_name = "FOLDER", default_value = ".sei-token-broker")]
    data_dir: PathBuf,

    /// Address and port of the sandbox
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8081")]
    sandbox_listen: SocketAddr,

    #[command(flatten)]
    flags: Flags,
}

pub(super) async fn run(args: Args) -> anyhow::Result<()> {
    let Args {
        data_dir,
        sandbox_listen,
        mut flags,
    } = args;
    ensure!(
        flags.tls_cert_file.is_none(),
        "`dev` serves plain HTTP; use `serve` for BROKER_TLS_CERT_FILE"
    );
    let stop = shutdown::requested();

    // Dropped in reverse order, so the stores outlast the broker's last writes.
    let folder = Folder::open(&data_dir)?;
    let (postgres, redis) = (Postgres::start(&folder)?, Redis::start(&folder)?);
    let options = sandbox::Options {
        listen: sandbox_listen,
        ..Default::default()
    };
    let sei = Sandbox::start(options).context("cannot start the sandbox; see --sandbox-listen")?;

    let master_key = folder.secret("master-key", keygen::master_key)?;
    let admin_key = folder.secret("admin-key", || {
        Secret::new(hex::encode(rand::random::<[u8; 24]>()))
    })?;
    let secrets = Secrets::from_pairs([
        ("DATABASE_URL", postgres.url().as_str()),
        ("REDIS_URL", redis.url().as_str()),
        ("BROKER_MASTER_KEYS", master_key.expose()),
        ("BROKER_ADMIN_KEY", admin_key.expose()),
    ]);
    // Only the sandbox, unless more is asked for: a demonstration must not dial SEI by accident.
    flags
        .network
        .allowed_upstreams
        .get_or_insert_default()
        .push(url::Url::parse(sei.url())?.origin());
    let server = Server::start(Settings::new(flags, &secrets)?, Clock::system()).await?;

    let keys = demo::seed(&server.url(), admin_key, &sei, &folder).await?;
    say(welcome(&server.url(), &keys, &sei, &folder))?;
    server.serve_until(stop).await
}

fn welcome(url: &str, keys: &Keys, sei: &Sandbox, folder: &Folder) -> String {
    format!(
        "
sei-token-broker is running. Manage it from another terminal:

  export BROKER_URL={url}
  export BROKER_KEY={admin}
  {program} status

Get a token, as a service would:

  BROKER_KEY={caller} {program} token {app}
  curl -H 'Authorization: Bearer {caller}' {url}/tokens/{app}

  Swagger UI   {url}/docs/
  Status page  {url}/status/
  Sandbox      {sandbox}

  Caller key   {caller}
  Viewer key   {viewer}
  Admin key    {admin}

The data is kept in {folder}. Ctrl-C stops everything.",
        program = program(),
        app = demo::APP,
        caller = keys.caller.expose(),
        viewer = keys.viewer.expose(),
        admin = keys.admin.expose(),
        sandbox = sei.token_url(),
        folder = folder.path().display(),
    )
}

/// How a shell in any folder can start this program, which `scripts/dev` does not install.
fn program() -> String {
    let called = std::env::args_os().next().unwrap_or_default();
    match std::env::current_exe() {
        Ok(path) if called.as_encoded_bytes().contains(&b'/') => {
            format!("'{}'", path.to_string_lossy().replace('\'', r"'\''"))
        }
        _ => env!("CARGO_PKG_NAME").into(),
    }
}
