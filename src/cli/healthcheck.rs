//! `healthcheck`: probes the broker that runs with the same settings, as in its own container.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, ensure};
use reqwest::RequestBuilder;
use reqwest::tls::TlsInfo;

use crate::clock::Clock;
use crate::config::DEFAULT_LISTEN;
use crate::pki::Validity;

/// Within the 5 s that the image's health check allows, so that the reason gets printed.
const TIMEOUT: Duration = Duration::from_secs(4);

#[derive(clap::Args)]
pub(super) struct Args {
    /// Where the broker listens
    #[arg(long, env = "BROKER_LISTEN", value_name = "BROKER_LISTEN")]
    #[arg(default_value = DEFAULT_LISTEN)]
    listen: SocketAddr,

    /// Set if the broker serves HTTPS; of its certificate, only the expiry is checked
    #[arg(
        long,
        env = "BROKER_TLS_CERT_FILE",
        value_name = "BROKER_TLS_CERT_FILE"
    )]
    tls_cert_file: Option<PathBuf>,

    /// Another probe to call, in place of that broker's /readyz; its certificate is checked
    #[arg(long)]
    url: Option<url::Url>,
}

pub(super) async fn run(args: Args) -> anyhow::Result<()> {
    let probe = match args.url {
        Some(url) => crate::sei::trusting(&[])?.get(url),
        None => own_readiness(args.listen, args.tls_cert_file.is_some())?,
    };
    let answer = probe.timeout(TIMEOUT).send().await.context("not ready")?;
    ensure!(
        answer.status().is_success(),
        "not ready: {}",
        answer.status()
    );
    let tls = answer.extensions().get::<TlsInfo>();
    if let Some(Validity { end, .. }) = tls.and_then(|tls| Validity::of(tls.peer_certificate()?)) {
        ensure!(
            end > Clock::system().utc(),
            "not ready: its TLS certificate expired at {end}; renew BROKER_TLS_CERT_FILE"
        );
    }
    Ok(())
}

fn own_readiness(mut address: SocketAddr, https: bool) -> anyhow::Result<RequestBuilder> {
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    // The certificate names the service, not this machine's own address. The probe carries no
    // secret and reads only a status, so there is nothing for the check to protect.
    let client = reqwest::Client::builder()
        .tls_danger_accept_invalid_certs(true)
        .tls_info(true)
        .redirect(reqwest::redirect::Policy::none())
        .no_proxy()
        .build()?;
    let scheme = if https { "https" } else { "http" };
    Ok(client.get(format!("{scheme}://{address}/readyz")))
}
