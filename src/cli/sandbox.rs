//! `sandbox`: runs the SEI simulator until it is told to stop.

use std::fs;
use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Context;

use crate::sandbox::{Behaviour, Limits, Options, Sandbox, Tls};
use crate::tls;

pub(super) const HELP: &str = r#"Token endpoints:
  /v2/oauthtoken, /api/v1/swp/oauthsecurity/access_token   SEI's two dialects
  /oauth2/token, /oauth2/revoke                            RFC 6749 and RFC 7009

Where SEI's documents are silent: a refresh token works once, and sending it again ends every
token of its sign-in; tokens outlive a change of credentials; and errors' statuses are guesses.

Resources, each of which wants a live token and, with one of SEI's, its AppKey:
  /ping, /v1/investors        pong, and a small list
  /v1/terse                   pong, but a dead token gets a bare 401
  /v1/moved                   303, with the full URL of /v1/investors
  /v1/restricted              "Invalid ApiKey for given resource"
  /v1/echo, /v1/echo/PATH     the request's method, path, query, headers and body
  /v1/download/BYTES          that many bytes
  /v1/upload                  the body's length and SHA-256
  /v1/status/STATUS           that status, without reading the body; ?location= sets Location
  /v1/stall, /v1/stall-body   nothing, or one byte, until released

Controls, under /sandbox, with JSON bodies of these fields:
  PUT /apps               app_key, app_secret; optionally replaces (the old key), needs_account,
                          and oauth2: {client_auth, token_params}, which /oauth2/token demands
  PUT /accounts           username, password; this also unlocks the account
  GET, PUT /limits        max_ttl, idle_ttl, refresh_ttl, lockout_after
  GET, PUT /behaviour     the flags under Behaviour, as in {"second_mint": "ends_earlier"}
  POST, DELETE /faults    fault; optionally times, app_key, grant, and "endpoint": "api"
  POST /release           answers every request that waits
  GET, DELETE /counters   what has been asked; ?app_key= narrows it
  POST /tokens/inspect    token; says whether it is alive, without using it
  POST /tokens/kill       token
  POST /certificates      common_name, days; gives a client certificate and its key
  GET /ca.pem, /healthz

A fault strikes every token request, unless it is narrowed, until it is deleted:
  {"delay_ms": 500}, "hold"   the request takes effect at once, and its answer waits
  {"rate_limit": 30}          429, with that Retry-After
  {"oversized": 2000000}      200, with that many bytes
  "disconnect", "gzip"        the answer breaks off, or comes gzipped unasked
  {"amend": {"expires_in": null}}                        a real token, with fields changed
  {"answer": {"status": 502, "headers": {}, "body": ""}}  exactly that
  {"refuse": NAME}            an error, by one of these names:
    400  bad_request, invalid_request, invalid_grant, invalid_target
    401  wrong_credentials, account_locked, invalid_api_key, token_expired, transient,
         apigee_error, apigee_fault, invalid_client, quoted_secrets
    403  not_allow_listed, certificate_mismatch, traffic_pattern, firewall_page
    404  not_found    429  rate_limited    500  internal    503  outage_page"#;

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
