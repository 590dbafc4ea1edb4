//! The way out: which servers are trusted, and which proxy leads to them.
//!
//! Every client made here checks certificates and follows no redirect. Plain HTTP, which is for
//! loopback, never goes through a proxy, where its secrets would be readable.

use std::env;
use std::sync::Arc;
use std::time::Duration;

use hyper_util::client::proxy::matcher::Matcher;
use rustls::client::WantsClientCert;
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::CertificateDer;
use rustls::sign::SingleCertAndKey;
use rustls::{ClientConfig, ConfigBuilder, RootCertStore};

use super::Certificate;
use crate::secret::Secret;

const USER_AGENT: &str = concat!(env!("CARGO_PKG_NAME"), "/", env!("CARGO_PKG_VERSION"));
/// Shorter than the minute after which load balancers tend to drop a connection without a word.
pub(super) const IDLE_CONNECTION_LIFE: Duration = Duration::from_secs(30);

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

/// A client for public documents, such as an issuer's keys, that trusts the system's roots and these.
pub(crate) fn trusting(
    extra_roots: &[CertificateDer<'static>],
) -> Result<reqwest::Client, SetupError> {
    Network::from_system(extra_roots)?.http_client(None)
}

pub(super) struct Network {
    /// Holds the one verifier, so that a configuration for each certificate is cheap.
    tls: ConfigBuilder<ClientConfig, WantsClientCert>,
    proxy: Option<Proxy>,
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
        if proxy.as_ref().is_some_and(|proxy| !proxy.is_usable()) {
            return Err(SetupError::Proxy);
        }
        let tls = ClientConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots);
        Ok(Self { tls, proxy })
    }

    /// Each configuration has its own session store: a resumed session would carry the identity
    /// of whichever certificate began it.
    pub fn tls(&self, certificate: Option<&Certificate>) -> Result<ClientConfig, SetupError> {
        let builder = self.tls.clone();
        Ok(match certificate {
            Some(certificate) => builder.with_client_cert_resolver(Arc::new(
                SingleCertAndKey::from(certificate.identity()?),
            )),
            None => builder.with_no_client_auth(),
        })
    }

    pub fn http_client(
        &self,
        certificate: Option<&Certificate>,
    ) -> Result<reqwest::Client, SetupError> {
        let mut builder = reqwest::Client::builder()
            .tls_backend_preconfigured(self.tls(certificate)?)
            .redirect(reqwest::redirect::Policy::none())
            .retry(reqwest::retry::never())
            .pool_idle_timeout(IDLE_CONNECTION_LIFE)
            .user_agent(USER_AGENT)
            .no_proxy();
        if let Some(Proxy { url, exceptions }) = &self.proxy {
            let proxy = reqwest::Proxy::https(url.expose()).map_err(|_| SetupError::Proxy)?;
            builder = builder.proxy(proxy.no_proxy(reqwest::NoProxy::from_string(exceptions)));
        }
        Ok(builder.build()?)
    }

    /// The proxy rule of [`Self::http_client`], for a client that is not reqwest.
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

    /// Both HTTP clients go direct when they cannot read the URL, which would bypass the proxy
    /// in silence.
    fn is_usable(&self) -> bool {
        let rule = Matcher::builder().https(self.url.expose()).build();
        rule.intercept(&http::Uri::from_static("https://any.invalid"))
            .is_some_and(|proxy| matches!(proxy.uri().scheme_str(), Some("http" | "https")))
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
        for url in ["socks5://proxy.example", "ftp://proxy.example", "not a url"] {
            assert!(matches!(behind(url), Err(SetupError::Proxy)), "{url}");
        }
    }
}
