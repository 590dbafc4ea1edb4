//! `sandbox`: runs the SEI simulator until it is told to stop.

use std::fs;
use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Context;

use crate::sandbox::{Behaviour, Limits, Options, Sandbox, Tls};
use crate::tls;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Address and port. The controls need no credentials, so keep this private
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8081")]
    listen: SocketAddr,

    /// How long a token lives after it is minted
    #[arg(long, value_name = "SECONDS", default_value_t = Limits::default().max_ttl)]
    max_ttl: u32,

    /// How long a token lives after its last use; 0 for no such limit
    #[arg(long, value_name = "SECONDS", default_value_t = Limits::default().idle_ttl)]
    idle_ttl: u32,

    /// How long a refresh token lives; 0 to issue none
    #[arg(long, value_name = "SECONDS", default_value_t = Limits::default().refresh_ttl)]
    refresh_ttl: u32,

    /// Wrong passwords in a row that lock an account; 0 for never
    #[arg(long, value_name = "COUNT", default_value_t = Limits::default().lockout_after)]
    lockout_after: u32,

    /// Serve HTTPS under a new certificate authority, and write its certificate to this file
    #[arg(long, value_name = "FILE")]
    tls_ca_out: Option<PathBuf>,

    /// A name for the server's certificate, beside those of loopback; may be repeated
    #[arg(long = "hostname", value_name = "NAME", requires = "tls_ca_out")]
    hostnames: Vec<String>,

    /// Want a client certificate whose CN is the account's username
    #[arg(long, requires = "tls_ca_out")]
    mutual_tls: bool,

    /// PEM roots to accept client certificates from, beside the sandbox's own
    #[arg(long, value_name = "FILE", requires = "mutual_tls")]
    client_ca: Option<PathBuf>,

    #[command(flatten)]
    behaviour: Behaviour,
}

impl Args {
    fn options(&self) -> anyhow::Result<Options> {
        let &Self {
            listen,
            max_ttl,
            idle_ttl,
            refresh_ttl,
            lockout_after,
            ..
        } = self;
        let client_ca = self
            .client_ca
            .as_ref()
            .map(|path| tls::read_pem(path, "--client-ca").map(|pem| pem.expose().to_owned()));
        let tls = match self.tls_ca_out {
            None => Tls::Off,
            Some(_) if self.mutual_tls => Tls::Mutual {
                client_ca: client_ca.transpose()?,
            },
            Some(_) => Tls::Server,
        };
        Ok(Options {
            listen,
            limits: Limits {
                max_ttl,
                idle_ttl,
                refresh_ttl,
                lockout_after,
            },
            behaviour: self.behaviour,
            tls,
            hostnames: self.hostnames.clone(),
            ..Options::default()
        })
    }
}

pub(super) async fn run(args: Args) -> anyhow::Result<()> {
    let sandbox = Sandbox::start(args.options()?)?;
    if let Some(path) = &args.tls_ca_out {
        fs::write(path, sandbox.ca_pem())
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    if !args.listen.ip().is_loopback() {
        tracing::warn!("anyone who can reach the sandbox can control it");
    }
    tracing::info!(
        url = sandbox.url(),
        token_url = sandbox.token_url(),
        "listening"
    );
    super::shutdown::requested().await;
    Ok(())
}
