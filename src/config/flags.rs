//! The settings that are not secret: each is a flag and an environment variable.
//!
//! A flag's value is named after its variable, so that clap's errors name both.

use std::net::SocketAddr;
use std::num::{NonZeroU16, NonZeroU32, NonZeroUsize};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use rustls::pki_types::CertificateDer;
use url::{Host, Origin, Url};

use super::{PublicUrl, TrustedProxies};
use crate::tls;

pub(crate) const DEFAULT_LISTEN: &str = "127.0.0.1:8080";

const DAY: Duration = Duration::from_secs(24 * 60 * 60);
/// Keeps arithmetic on dates far from overflow.
const LONGEST: Duration = DAY.saturating_mul(36_500);

#[derive(Clone, Debug, clap::Parser)]
pub(crate) struct Flags {
    /// Address and port to listen on
    #[arg(long, env = "BROKER_LISTEN", value_name = "BROKER_LISTEN")]
    #[arg(default_value = DEFAULT_LISTEN)]
    pub listen: SocketAddr,

    /// Where clients reach the broker, for OAuth discovery and for proxied links under a path
    #[arg(long, env = "BROKER_PUBLIC_URL", value_name = "BROKER_PUBLIC_URL")]
    pub public_url: Option<PublicUrl>,

    /// Addresses and CIDR ranges whose X-Forwarded-For is believed, comma-separated [default: none]
    #[arg(
        long,
        env = "BROKER_TRUSTED_PROXIES",
        value_name = "BROKER_TRUSTED_PROXIES"
    )]
    pub trusted_proxies: Option<TrustedProxies>,

    /// How long an idle connection stays open; make it longer than the load balancer's
    #[arg(long, env = "BROKER_KEEP_ALIVE", value_name = "BROKER_KEEP_ALIVE")]
    #[arg(default_value = "75s", value_parser = at_least(Duration::from_secs(1)))]
    pub keep_alive: Duration,

    /// HTTP worker threads [default: one per core]
    #[arg(long, env = "BROKER_WORKERS", value_name = "BROKER_WORKERS")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=512))]
    pub workers: Option<u16>,

    #[command(flatten)]
    pub network: NetworkFlags,

    /// How long a proxied call may make no progress, and a client may take nothing of any answer
    #[arg(
        long,
        env = "BROKER_PROXY_TIMEOUT",
        value_name = "BROKER_PROXY_TIMEOUT"
    )]
    #[arg(default_value = "60s", value_parser = duration)]
    pub proxy_timeout: Duration,

    /// Proxied calls in flight on each replica, up to a quarter of the limit on open files; one
    /// caller can have half
    #[arg(
        long,
        env = "BROKER_PROXY_MAX_CALLS",
        value_name = "BROKER_PROXY_MAX_CALLS"
    )]
    #[arg(default_value = "4096")]
    pub proxy_max_calls: NonZeroUsize,

    /// Memory for the bodies that the proxy holds on each replica; one caller can have half
    #[arg(
        long,
        env = "BROKER_PROXY_BODY_MEMORY",
        value_name = "BROKER_PROXY_BODY_MEMORY"
    )]
    #[arg(default_value = "256MiB", value_parser = size)]
    pub proxy_body_memory: usize,

    /// Time allowed for a client to send its headers, and again for a body that is not proxied
    #[arg(
        long,
        env = "BROKER_REQUEST_TIMEOUT",
        value_name = "BROKER_REQUEST_TIMEOUT"
    )]
    #[arg(default_value = "10s", value_parser = duration)]
    pub request_timeout: Duration,

    /// Waits after SEI refuses an app's credentials; the last repeats, and `never` waits for an admin
    #[arg(
        long,
        env = "BROKER_REJECTION_PAUSES",
        value_name = "BROKER_REJECTION_PAUSES"
    )]
    #[arg(default_value = "15m,never")]
    pub rejection_pauses: Pauses,

    /// Trials of credentials, failed comparisons and revocations, per minute, for each tenant on
    /// each replica; all may come at once
    #[arg(long, env = "BROKER_ADMIN_RATE", value_name = "BROKER_ADMIN_RATE")]
    #[arg(default_value = "300")]
    pub admin_rate: NonZeroU32,

    /// How long a replica that cannot reach Postgres trusts what it knows
    #[arg(long, env = "BROKER_MAX_STALE", value_name = "BROKER_MAX_STALE")]
    #[arg(default_value = "15m", value_parser = at_least(Duration::from_secs(1)))]
    pub max_stale: Duration,

    /// Size of the Postgres pool; two more connections follow changes and failovers
    #[arg(
        long,
        env = "BROKER_DATABASE_CONNECTIONS",
        value_name = "BROKER_DATABASE_CONNECTIONS"
    )]
    #[arg(default_value = "16")]
    pub database_connections: NonZeroU16,

    /// How long to wait for Redis before going on without it
    #[arg(
        long,
        env = "BROKER_REDIS_TIMEOUT",
        value_name = "BROKER_REDIS_TIMEOUT"
    )]
    #[arg(default_value = "250ms", value_parser = duration)]
    pub redis_timeout: Duration,

    /// PEM roots to trust for Redis, in place of the system's
    #[arg(
        long,
        env = "BROKER_REDIS_CA_FILE",
        value_name = "BROKER_REDIS_CA_FILE"
    )]
    pub redis_ca_file: Option<PathBuf>,

    /// PEM certificate chain, to present to Redis
    #[arg(
        long,
        env = "BROKER_REDIS_CERT_FILE",
        value_name = "BROKER_REDIS_CERT_FILE"
    )]
    pub redis_cert_file: Option<PathBuf>,

    /// PEM private key of the certificate for Redis
    #[arg(
        long,
        env = "BROKER_REDIS_KEY_FILE",
        value_name = "BROKER_REDIS_KEY_FILE"
    )]
    #[arg(hide_env_values = true)]
    pub redis_key_file: Option<PathBuf>,

    /// How long audit events are kept; a day at least
    #[arg(
        long,
        env = "BROKER_AUDIT_RETENTION",
        value_name = "BROKER_AUDIT_RETENTION"
    )]
    #[arg(default_value = "400d", value_parser = at_least(DAY))]
    pub audit_retention: Duration,

    /// How long usage by the hour is kept; a day at least
    #[arg(
        long,
        env = "BROKER_USAGE_RETENTION",
        value_name = "BROKER_USAGE_RETENTION"
    )]
    #[arg(default_value = "90d", value_parser = at_least(DAY))]
    pub usage_retention: Duration,

    /// PEM certificate chain, to serve HTTPS
    #[arg(
        long,
        env = "BROKER_TLS_CERT_FILE",
        value_name = "BROKER_TLS_CERT_FILE"
    )]
    pub tls_cert_file: Option<PathBuf>,

    /// PEM private key, to serve HTTPS
    #[arg(long, env = "BROKER_TLS_KEY_FILE", value_name = "BROKER_TLS_KEY_FILE")]
    #[arg(hide_env_values = true)]
    pub tls_key_file: Option<PathBuf>,
}

/// The way to SEI, which `probe` shares with `serve`.
#[derive(Clone, Debug, clap::Args)]
pub(crate) struct NetworkFlags {
    /// The only origins that secrets may be sent to, comma-separated; http only on loopback
    /// [default: SEI's]
    #[arg(
        long,
        env = "BROKER_ALLOWED_UPSTREAMS",
        value_name = "BROKER_ALLOWED_UPSTREAMS"
    )]
    #[arg(value_delimiter = ',', value_parser = origin)]
    pub allowed_upstreams: Option<Vec<Origin>>,

    /// PEM roots to trust for upstreams, beside the system's
    #[arg(
        long,
        env = "BROKER_UPSTREAM_CA_FILE",
        value_name = "BROKER_UPSTREAM_CA_FILE"
    )]
    pub upstream_ca_file: Option<PathBuf>,

    /// Time allowed for one token request, and for a proxied call to connect
    #[arg(
        long,
        env = "BROKER_UPSTREAM_TIMEOUT",
        value_name = "BROKER_UPSTREAM_TIMEOUT"
    )]
    #[arg(default_value = "10s", value_parser = duration)]
    pub upstream_timeout: Duration,
}

impl NetworkFlags {
    pub fn roots(&self) -> anyhow::Result<Vec<CertificateDer<'static>>> {
        match &self.upstream_ca_file {
            Some(path) => tls::read_roots(path, "BROKER_UPSTREAM_CA_FILE"),
            None => Ok(Vec::new()),
        }
    }
}

/// The waits after the first, second and later refusals of an app's credentials.
#[derive(Clone, Debug)]
pub(crate) struct Pauses(Vec<Option<Duration>>);

impl Pauses {
    /// The wait after this many refusals in a row; `None` waits for an admin.
    pub fn after(&self, refusals: u32) -> Option<Duration> {
        let position = refusals.saturating_sub(1) as usize;
        *self.0.get(position).or(self.0.last())?
    }
}

impl FromStr for Pauses {
    type Err = String;

    fn from_str(list: &str) -> Result<Self, String> {
        let pause = |text: &str| match text.trim() {
            never if never.eq_ignore_ascii_case("never") => Ok(None),
            text => duration(text).map(Some),
        };
        list.split(',')
            .map(pause)
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

pub(crate) fn duration(text: &str) -> Result<Duration, String> {
    match humantime::parse_duration(text.trim()) {
        Ok(time) if time.is_zero() || time > LONGEST => {
            Err("must be more than zero and at most 100 years".into())
        }
        Ok(time) => Ok(time),
        Err(_) => Err("expected a duration such as 250ms, 10s, 15m or 30d".into()),
    }
}

fn at_least(shortest: Duration) -> impl Fn(&str) -> Result<Duration, String> + Clone {
    move |text| match duration(text)? {
        time if time < shortest => Err(format!(
            "must be at least {}",
            humantime::format_duration(shortest)
        )),
        time => Ok(time),
    }
}

/// At least enough for one caller to hold the largest body.
fn size(text: &str) -> Result<usize, &'static str> {
    let text = text.trim();
    let digits = text
        .find(|c: char| !c.is_ascii_digit())
        .unwrap_or(text.len());
    let unit: Option<usize> = match text[digits..].trim().to_ascii_lowercase().as_str() {
        "mi" | "mib" => Some(1 << 20),
        "gi" | "gib" => Some(1 << 30),
        _ => None,
    };
    let bytes = unit.and_then(|unit| unit.checked_mul(text[..digits].parse().ok()?));
    bytes
        .filter(|bytes| (4 << 20..=1 << 40).contains(bytes))
        .ok_or("expected a size from 4MiB to 1024GiB")
}

fn origin(text: &str) -> Result<Origin, &'static str> {
    const EXPECTED: &str = "expected an origin such as https://api.seic.com, with no path";
    let url = Url::parse(text.trim()).map_err(|_| EXPECTED)?;
    if url.as_str().trim_end_matches('/') != url.origin().ascii_serialization() {
        return Err(EXPECTED);
    }
    match url.scheme() {
        "https" => Ok(url.origin()),
        "http" if is_loopback(&url) => Ok(url.origin()),
        _ => Err("must be https; http is allowed only on loopback"),
    }
}

/// Whoever can alter an issuer's keys on their way to us can sign in as anyone, so they need TLS.
pub(crate) fn is_fetchable(url: &str) -> bool {
    Url::parse(url).is_ok_and(|url| {
        let private = url.scheme() == "https" || url.scheme() == "http" && is_loopback(&url);
        private && url.username().is_empty() && url.password().is_none()
    })
}

pub(crate) fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        Some(Host::Domain(name)) => name == "localhost",
        None => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_pause_repeats() {
        let pauses: Pauses = "1s, 2m".parse().unwrap();
        let seconds = [1, 2, 3].map(|refusals| pauses.after(refusals).unwrap().as_secs());
        assert_eq!(seconds, [1, 120, 120]);
        assert_eq!("15m,Never".parse::<Pauses>().unwrap().after(9), None);
    }

    #[test]
    fn an_upstream_is_a_bare_origin_and_plain_http_only_on_loopback() {
        for good in [
            "https://a.example:444/",
            "http://127.0.0.1:1",
            "http://[::1]:1",
        ] {
            assert!(origin(good).is_ok(), "{good}");
        }
        for bad in [
            "http://a.example",
            "http://192.0.2.1",
            "http://[2001:db8::1]",
            "https://a.example/v2",
            "https://u@a.example",
            "a.example",
        ] {
            assert!(origin(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_document_is_fetched_only_in_private_and_with_no_login() {
        for (url, fetchable) in [
            ("https://a.example/keys?v=1", true),
            ("http://localhost:1/keys", true),
            ("http://a.example/keys", false),
            ("https://user@a.example/keys", false),
            ("https://:password@a.example/keys", false),
        ] {
            assert_eq!(is_fetchable(url), fetchable, "{url}");
        }
    }
}
