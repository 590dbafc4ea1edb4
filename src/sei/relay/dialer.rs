//! The making of a connection, one stage at a time, to show which stage fails. Sends no request.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use http::Uri;
use http::uri::Scheme;
use hyper_rustls::MaybeHttpsStream;
use rustls::client::ResolvesClientCert;
use rustls::sign::CertifiedKey;
use rustls::{CipherSuite, ProtocolVersion, SignatureScheme};

use super::connector::Connector;
use crate::sei::network::Network;
use crate::sei::{Certificate, Failure, SetupError};

pub(crate) struct Dialer {
    connector: Connector,
    target: Uri,
    proxy: Option<Uri>,
    resolver: Arc<WatchedResolver>,
}

pub(crate) struct Handshake {
    pub version: ProtocolVersion,
    pub suite: CipherSuite,
    pub asked_for_certificate: bool,
}

impl Dialer {
    pub(in crate::sei) fn new(
        network: &Network,
        target: Uri,
        certificate: Option<&Certificate>,
        timeout: Duration,
    ) -> Result<Self, SetupError> {
        let mut tls = network.tls(certificate)?;
        let resolver = Arc::new(WatchedResolver {
            inner: tls.client_auth_cert_resolver,
            asked: AtomicBool::new(false),
        });
        tls.client_auth_cert_resolver = resolver.clone();
        let proxy = network.proxy_rule().intercept(&target);
        Ok(Self {
            connector: Connector::with_tls(network, tls, timeout),
            proxy: proxy.map(|proxy| proxy.uri().clone()),
            target,
            resolver,
        })
    }

    /// The proxy on the way, if there is one, without its login.
    pub fn proxy(&self) -> Option<&Uri> {
        self.proxy.as_ref()
    }

    /// The only name that is looked up here: a proxy looks up the target itself.
    pub fn first_host(&self) -> &str {
        let first = self.proxy().unwrap_or(&self.target);
        first.host().unwrap_or_default().trim_matches(['[', ']'])
    }

    /// Opens the connection, or the proxy's tunnel.
    pub async fn reach(&self) -> Result<(), Failure> {
        self.connector.reach(self.target.clone()).await
    }

    /// `None` for plain HTTP.
    pub async fn handshake(&self) -> Result<Option<Handshake>, Failure> {
        if self.target.scheme() != Some(&Scheme::HTTPS) {
            return Ok(None);
        }
        let MaybeHttpsStream::Https(stream) = self.connector.connect(self.target.clone()).await?
        else {
            return Ok(None);
        };
        let (_, tls) = stream.inner().get_ref();
        let agreed = tls.protocol_version().zip(tls.negotiated_cipher_suite());
        Ok(agreed.map(|(version, suite)| Handshake {
            version,
            suite: suite.suite(),
            asked_for_certificate: self.resolver.asked.load(Ordering::Relaxed),
        }))
    }
}

/// rustls tells of a server's request for a certificate only by calling its resolver.
#[derive(Debug)]
struct WatchedResolver {
    inner: Arc<dyn ResolvesClientCert>,
    asked: AtomicBool,
}

impl ResolvesClientCert for WatchedResolver {
    fn resolve(&self, issuers: &[&[u8]], schemes: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        self.asked.store(true, Ordering::Relaxed);
        self.inner.resolve(issuers, schemes)
    }

    fn has_certs(&self) -> bool {
        self.inner.has_certs()
    }
}
