//! The certificate that the listener presents, which follows its files.
//!
//! The files are read again and not watched: Kubernetes swaps a link two folders up, and a network
//! file system tells of nothing.

use std::sync::Arc;

use anyhow::{Context, ensure};
use parking_lot::RwLock;
use rustls::ServerConfig;
use rustls::pki_types::CertificateDer;
use tokio::task::spawn_blocking;
use tokio_rustls::TlsAcceptor;
use x509_parser::parse_x509_certificate;

use crate::clock::Clock;
use crate::config::TlsFiles;
use crate::pki::Validity;
use crate::telemetry::Incident;
use crate::tls::{self, Identity};

const CHAIN: &str = "BROKER_TLS_CERT_FILE";
const KEY: &str = "BROKER_TLS_KEY_FILE";

pub(crate) struct ServerCertificate {
    files: TlsFiles,
    clock: Clock,
    served: RwLock<Pair>,
    /// Why the files are not what is served.
    refusal: Incident,
    /// Keeps an earlier reading from replacing a later one.
    reloading: tokio::sync::Mutex<()>,
}

struct Pair {
    chain: Vec<CertificateDer<'static>>,
    validity: Validity,
    /// One for each pair, so that no session is resumed under a certificate that was replaced.
    config: Arc<ServerConfig>,
}

impl ServerCertificate {
    pub fn load(files: TlsFiles, clock: Clock) -> anyhow::Result<Self> {
        Ok(Self {
            served: RwLock::new(Pair::read(&files)?),
            files,
            clock,
            refusal: Incident::default(),
            reloading: tokio::sync::Mutex::default(),
        })
    }

    /// Takes up the files if they have changed and are fit. Open connections are left alone.
    pub async fn reload(&self) {
        let _only_reader = self.reloading.lock().await;
        match self.replace().await.map_err(|error| format!("{error:#}")) {
            Ok(()) => drop(self.refusal.end()),
            Err(error) if self.refusal.is_news(&error) => {
                tracing::warn!(error, "keeping the TLS certificate that is in use");
            }
            Err(_) => {}
        }
    }

    pub fn validity(&self) -> Validity {
        self.served.read().validity
    }

    pub fn files_are_refused(&self) -> bool {
        self.refusal.is_open()
    }

    pub(super) fn acceptor(&self) -> TlsAcceptor {
        self.served.read().config.clone().into()
    }

    async fn replace(&self) -> anyhow::Result<()> {
        let files = self.files.clone();
        let new = spawn_blocking(move || Pair::read(&files)).await??;
        if new.chain == self.served.read().chain {
            return Ok(());
        }
        let (now, Validity { start, end }) = (self.clock.utc(), new.validity);
        ensure!(
            new.validity.contains(now) || !self.validity().contains(now),
            "the certificate in {CHAIN} is valid only from {start} to {end}"
        );
        ensure!(
            !is_cut_short(&new.chain, &self.served.read().chain),
            "{CHAIN} lacks the intermediate certificate that is in use, so it may be half-written; \
             restart to serve it as it is"
        );
        *self.served.write() = new;
        tracing::info!(expires_at = %end, "serving a new TLS certificate");
        Ok(())
    }
}

impl Pair {
    fn read(files: &TlsFiles) -> anyhow::Result<Self> {
        let chain = tls::read_pem(&files.chain, CHAIN)?;
        let key = tls::read_pem(&files.key, KEY)?;
        let Identity { chain, key } = Identity::parse((&chain, CHAIN), (&key, KEY))?;
        let validity = chain.first().and_then(|leaf| Validity::of(leaf));
        let mut config = ServerConfig::builder_with_provider(tls::provider())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain.clone(), key)?;
        config.alpn_protocols = vec![b"http/1.1".into()];
        Ok(Self {
            chain,
            validity: validity.with_context(|| format!("{CHAIN} is not valid X.509"))?,
            config: Arc::new(config),
        })
    }
}

/// A file that is cut between two certificates reads well, and callers cannot verify it.
fn is_cut_short(new: &[CertificateDer<'_>], old: &[CertificateDer<'_>]) -> bool {
    let ([leaf], [_, issuer, ..]) = (new, old) else {
        return false;
    };
    let parsed = parse_x509_certificate(leaf)
        .ok()
        .zip(parse_x509_certificate(issuer).ok());
    parsed.is_some_and(|((_, leaf), (_, issuer))| {
        leaf.issuer() == issuer.subject() && issuer.issuer() != issuer.subject()
    })
}
