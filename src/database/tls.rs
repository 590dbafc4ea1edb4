//! TLS by libpq's rules, for a URL that names files. sqlx would trust the system's roots beside
//! `sslrootcert`, and ignore that file under `require`.

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use rustls::ClientConfig;
use rustls::pki_types::ServerName;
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
    fallback: Incident,
}

/// A file's path or, as sqlx allows in a variable, its text.
pub(crate) struct Pem(pub Secret);

impl Pem {
    pub fn path(&self) -> Option<&Path> {
        let text = self.0.expose();
        (!text.contains("-----BEGIN")).then(|| Path::new(text))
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
        let fallback = Incident::default();
        Self {
            roots,
            certificate,
            key,
            fallback,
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
            Err(error) if optional && error.kind() == io::ErrorKind::InvalidData => error,
            Err(error) => return Err(error.into()),
        };
        let connection = plain.connect().await.map_err(|error| {
            io::Error::other(format!(
                "without TLS: {}; with TLS: {refusal}",
                describe(&error)
            ))
        })?;
        let error = tls::explain(refusal);
        if self.fallback.is_news(&error) {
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

    fn config(&self, mode: PgSslMode) -> anyhow::Result<ClientConfig> {
        let roots = match (&self.roots, mode) {
            (Some(pem), _) => Some(tls::parse_roots(&pem.read("sslrootcert")?, "sslrootcert")?),
            (None, PgSslMode::VerifyCa | PgSslMode::VerifyFull) => {
                Some(rustls_native_certs::load_native_certs().certs)
            }
            (None, _) => None,
        };
        let provider = tls::provider();
        let verifier = Verifier {
            roots,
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
