//! TLS by libpq's rules, for a URL that names files. sqlx would trust the system's roots beside
//! `sslrootcert`, and ignore that file under `require`.

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{CertificateError, ClientConfig};
use sqlx::postgres::PgSslMode;
use sqlx::{ConnectOptions, PgConnection};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::verifier::Verifier;
use super::{Host, describe, tunnel};
use crate::secret::Secret;
use crate::telemetry::Incident;
use crate::tls::{self, Identity};

/// The message `SSLRequest`: its length, and its code.
const REQUEST_TLS: [u8; 8] = [0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f];

/// Each is read again for every connection, so a renewed one needs no restart.
pub(crate) struct TlsFiles {
    roots: Option<Pem>,
    certificate: Option<Pem>,
    key: Option<Pem>,
    roots_were_there: AtomicBool,
    weakness: Incident,
}

/// A file's path or, as sqlx allows in a variable, its text.
pub(crate) struct Pem(pub Secret);

impl Pem {
    fn path(&self) -> Option<&Path> {
        let text = self.0.expose();
        (!text.contains("-----BEGIN")).then(|| Path::new(text))
    }

    fn is_missing(&self) -> bool {
        self.path()
            .is_some_and(|path| matches!(path.try_exists(), Ok(false)))
    }

    fn read(&self, setting: &str) -> anyhow::Result<Secret> {
        match self.path() {
            Some(path) => tls::read_pem(path, setting),
            None => Ok(self.0.clone()),
        }
    }
}

impl TlsFiles {
    pub fn new(roots: Option<Pem>, certificate: Option<Pem>, key: Option<Pem>) -> Self {
        Self {
            roots,
            certificate,
            key,
            roots_were_there: AtomicBool::new(false),
            weakness: Incident::default(),
        }
    }

    pub(super) async fn connect(&self, host: &Host, at: SocketAddr) -> sqlx::Result<PgConnection> {
        let options = host.options.clone().ssl_mode(PgSslMode::Disable);
        let optional = matches!(host.options.get_ssl_mode(), PgSslMode::Prefer);
        let plain = options.clone().hostaddr(at.ip());

        let mut socket = TcpStream::connect(at).await?;
        socket.set_nodelay(true)?;
        socket.write_all(&REQUEST_TLS).await?;
        match socket.read_u8().await? {
            b'S' => {}
            b'N' if optional => return plain.connect().await,
            _ => return Err(io::Error::other("the server does not offer TLS").into()),
        }
        let refusal = match self.handshake(host, socket).await {
            Ok(stream) => return tunnel::connect(options, stream).await,
            Err(error) if optional && libpq_would_refuse_too(&error) => error,
            Err(error) => return Err(error.into()),
        };
        let connection = plain.connect().await.map_err(|error| {
            io::Error::other(format!(
                "without TLS: {}; with TLS: {refusal}",
                describe(&error)
            ))
        })?;
        let error = tls::explain(refusal);
        if self.weakness.is_news(&error) {
            tracing::warn!(
                error,
                "TLS fails, so sslmode=prefer reaches Postgres without it"
            );
        }
        Ok(connection)
    }

    async fn handshake(&self, host: &Host, socket: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        let config = self.config(host.options.get_ssl_mode());
        let config = config.map_err(|error| io::Error::other(format!("{error:#}")))?;
        let name = ServerName::try_from(host.name().to_owned()).map_err(io::Error::other)?;
        TlsConnector::from(Arc::new(config))
            .connect(name, socket)
            .await
    }

    /// `None` checks nothing. libpq does without a missing file unless the mode says `verify`;
    /// we do so only until it has been seen.
    fn roots(&self, mode: PgSslMode) -> anyhow::Result<Option<Vec<CertificateDer<'static>>>> {
        const MISSING: &str = "sslrootcert names no file, so Postgres's certificate is not checked";
        let verifies = matches!(mode, PgSslMode::VerifyCa | PgSslMode::VerifyFull);
        let Some(pem) = &self.roots else {
            return Ok(verifies.then(|| rustls_native_certs::load_native_certs().certs));
        };
        if !verifies && !self.roots_were_there.load(Ordering::Relaxed) && pem.is_missing() {
            if self.weakness.is_news(MISSING) {
                tracing::warn!("{MISSING}");
            }
            return Ok(None);
        }
        self.roots_were_there.store(true, Ordering::Relaxed);
        tls::parse_roots(&pem.read("sslrootcert")?, "sslrootcert").map(Some)
    }

    fn config(&self, mode: PgSslMode) -> anyhow::Result<ClientConfig> {
        let provider = tls::provider();
        let verifier = Verifier {
            roots: self.roots(mode)?,
            checks_name: matches!(mode, PgSslMode::VerifyFull),
            algorithms: provider.signature_verification_algorithms,
        };
        let config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let (chain, key) = match (&self.certificate, &self.key) {
            (Some(chain), Some(key)) => (chain.read("sslcert")?, key.read("sslkey")?),
            (None, None) => return Ok(config.with_no_client_auth()),
            _ => anyhow::bail!("set both sslcert and sslkey, or neither"),
        };
        let identity = Identity::parse((&chain, "sslcert"), (&key, "sslkey"))?;
        Ok(config.with_client_auth_cert(identity.chain, identity.key)?)
    }
}

/// `prefer` must not go without TLS where psql would have it.
fn libpq_would_refuse_too(error: &io::Error) -> bool {
    use CertificateError::{BadSignature, Expired, ExpiredContext, UnknownIssuer};
    matches!(
        error.get_ref().and_then(|cause| cause.downcast_ref()),
        Some(rustls::Error::InvalidCertificate(
            UnknownIssuer | BadSignature | Expired | ExpiredContext { .. }
        ))
    )
}
