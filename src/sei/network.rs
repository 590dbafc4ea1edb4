//! The way out: which servers are trusted, and which proxy leads to them.
//!
//! Every client made here checks certificates and follows no redirect. Plain HTTP, which is for
//! loopback, never goes through a proxy, where its secrets would be readable.

use std::env;
use std::sync::Arc;
use std::time::Duration;

use http::HeaderValue;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::proxy::matcher::Matcher;
use rustls::client::{Resumption, WantsClientCert};
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::CertificateDer;
use rustls::sign::SingleCertAndKey;
use rustls::{ClientConfig, ConfigBuilder, RootCertStore};
use tokio::sync::Semaphore;
use url::{Position, Url};

use super::Certificate;
use crate::secret::Secret;

pub(super) const AGENT: HeaderValue = HeaderValue::from_static(concat!(
    env!("CARGO_PKG_NAME"),
    "/",
    env!("CARGO_PKG_VERSION")
));
/// Shorter than the minute after which load balancers tend to drop a connection without a word.
pub(super) const IDLE_CONNECTION_LIFE: Duration = Duration::from_secs(30);
/// Keeps a firewall from forgetting a connection on which a slow answer is awaited.
const PROBE_INTERVAL: Duration = Duration::from_secs(15);
const PROBES: u32 = 3;
/// Enough for a few hosts. rustls sets room aside for all of them, in every certificate's store.
const SESSIONS: usize = 32;

#[derive(Debug, thiserror::Error)]
pub(crate) enum SetupError {
    #[error("TLS cannot be set up with these certificates")]
    Tls(#[from] rustls::Error),
    // Has no source, which would quote the URL and any password in it.
    #[error("HTTPS_PROXY is not an http:// or https:// URL")]
    Proxy,
    #[error("the HTTP client cannot be built")]
    Http(#[from] reqwest::Error),
}

/// A client for other servers than SEI's, such as an issuer, that trusts the system's roots and these.
pub(crate) fn trusting(
    extra_roots: &[CertificateDer<'static>],
) -> Result<reqwest::Client, SetupError> {
    Network::from_system(extra_roots)?.document_client()
}

/// Likewise, but it trusts these roots alone.
pub(crate) fn trusting_only(
    roots: &[CertificateDer<'static>],
) -> Result<reqwest::Client, SetupError> {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(roots.iter().cloned());
    Network::new(store, Proxy::from_env())?.document_client()
}

pub(super) struct Network {
    /// Holds the one verifier, so that a configuration for each certificate is cheap.
    tls: ConfigBuilder<ClientConfig, WantsClientCert>,
    proxy: Option<Proxy>,
    /// For an `https` proxy, which never sees an app's certificate.
    pub proxy_tls: Arc<ClientConfig>,
    /// A permit for each connection that may be kept idle, for all certificates, origins and workers.
    pub idle_room: Arc<Semaphore>,
}

/// `HTTPS_PROXY`, which may hold a password, and `NO_PROXY`.
pub(super) struct Proxy {
    pub url: Secret,
    pub exceptions: String,
}

impl Network {
    pub fn from_system(extra_roots: &[CertificateDer<'static>]) -> Result<Self, SetupError> {
        let system = rustls_native_certs::load_native_certs();
        for error in &system.errors {
            tracing::warn!(%error, "some of the system's root certificates cannot be read");
        }
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(system.certs);
        for root in extra_roots {
            roots.add(root.clone())?;
        }
        Self::new(roots, Proxy::from_env())
    }

    pub fn new(roots: RootCertStore, proxy: Option<Proxy>) -> Result<Self, SetupError> {
        let proxy = proxy.map(Proxy::normalised).transpose()?;
        let tls = ClientConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots);
        Ok(Self {
            proxy_tls: tls.clone().with_no_client_auth().into(),
            tls,
            proxy,
            idle_room: Semaphore::new(0).into(),
        })
    }

    pub fn keeping(self, idle_connections: usize) -> Self {
        let idle_room = Semaphore::new(idle_connections).into();
        Self { idle_room, ..self }
    }

    pub fn tcp() -> HttpConnector {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_keepalive(Some(PROBE_INTERVAL));
        tcp.set_keepalive_interval(Some(PROBE_INTERVAL));
        tcp.set_keepalive_retries(Some(PROBES));
        tcp
    }

    /// Each configuration has its own session store: a resumed session would carry the identity
    /// of whichever certificate began it.
    pub fn tls(&self, certificate: Option<&Certificate>) -> Result<ClientConfig, SetupError> {
        let Some(certificate) = certificate else {
            return Ok(self.tls.clone().with_no_client_auth());
        };
        let identity = Arc::new(SingleCertAndKey::from(certificate.identity()?));
        let mut tls = self.tls.clone().with_client_cert_resolver(identity);
        tls.resumption = Resumption::in_memory_sessions(SESSIONS);
        Ok(tls)
    }

    fn document_client(&self) -> Result<reqwest::Client, SetupError> {
        let mut builder = reqwest::Client::builder()
            .tls_backend_preconfigured(self.tls(None)?)
            .redirect(reqwest::redirect::Policy::none())
            .retry(reqwest::retry::never())
            .pool_idle_timeout(IDLE_CONNECTION_LIFE)
            .user_agent(AGENT)
            .no_proxy();
        if let Some(Proxy { url, exceptions }) = &self.proxy {
            let proxy = reqwest::Proxy::https(url.expose()).map_err(|_| SetupError::Proxy)?;
            builder = builder.proxy(proxy.no_proxy(reqwest::NoProxy::from_string(exceptions)));
        }
        Ok(builder.build()?)
    }

    /// reqwest makes the same rule from the same two texts.
    pub fn proxy_rule(&self) -> Matcher {
        match &self.proxy {
            Some(proxy) => Matcher::builder()
                .https(proxy.url.expose())
                .no(&proxy.exceptions)
                .build(),
            None => Matcher::builder().build(),
        }
    }
}

impl Proxy {
    fn from_env() -> Option<Self> {
        let first = |names: &[&str]| {
            names
                .iter()
                .find_map(|name| env::var(name).ok().filter(|value| !value.is_empty()))
        };
        Some(Self {
            url: Secret::new(first(&[
                "HTTPS_PROXY",
                "https_proxy",
                "ALL_PROXY",
                "all_proxy",
            ])?),
            exceptions: first(&["NO_PROXY", "no_proxy"]).unwrap_or_default(),
        })
    }

    /// Escapes the login, in which hyper would take a bare `@` for its end. A URL that hyper
    /// cannot read is refused, since it would bypass the proxy in silence.
    fn normalised(self) -> Result<Self, SetupError> {
        let given = self.url.expose();
        let scheme = if given.contains("://") { "" } else { "http://" };
        let url = Url::parse(&[scheme, given].concat()).map_err(|_| SetupError::Proxy)?;
        let rule = Matcher::builder().https(url.as_str()).build();
        let is_usable = matches!(url.scheme(), "http" | "https")
            // A bare `/`, `?` or `#` in the password would make the user's name the host.
            && !url[Position::BeforePath..].contains('@')
            && rule.intercept(&http::Uri::from_static("https://any.invalid")).is_some();
        let url = Secret::new(url.as_str());
        is_usable
            .then_some(Self { url, ..self })
            .ok_or(SetupError::Proxy)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn behind(url: &str) -> Result<Network, SetupError> {
        let proxy = Proxy {
            url: Secret::new(url),
            exceptions: ".inside.example".into(),
        };
        Network::new(RootCertStore::empty(), Some(proxy))
    }

    #[test]
    fn the_proxy_is_for_https_targets_that_are_not_excepted() {
        let rule = behind("proxy.example:3128").unwrap().proxy_rule();
        let proxied = |url: &str| rule.intercept(&url.parse().unwrap()).is_some();
        assert!(proxied("https://sei.example"));
        assert!(!proxied("https://sei.inside.example"));
        assert!(!proxied("http://localhost"));
    }

    #[test]
    fn a_proxy_that_cannot_be_used_stops_the_start() {
        for url in [
            "socks5://proxy.example",
            "ftp://proxy.example",
            "not a url",
            "http://user:12/3@proxy.example",
        ] {
            assert!(matches!(behind(url), Err(SetupError::Proxy)), "{url}");
        }
    }
}
