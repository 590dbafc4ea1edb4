//! Settings. All are checked at start, and every error names the variable that is wrong.

mod database;
mod flags;
mod redis;
mod secrets;

use std::path::Path;

use anyhow::{Context, bail, ensure};
use rustls::RootCertStore;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

pub(crate) use self::flags::{DEFAULT_LISTEN, Flags, Pauses, is_loopback};
pub(crate) use self::redis::{Login, RedisSettings, Topology};
pub(crate) use self::secrets::{KeyBytes, SECRETS_HELP, Secrets};
use crate::secret::Secret;

/// Everything that `serve` needs.
pub(crate) struct Settings {
    pub flags: Flags,
    pub database: sqlx::postgres::PgConnectOptions,
    pub redis: RedisSettings,
    pub master_keys: Vec<KeyBytes>,
    pub admin_key: Option<Secret>,
    pub upstream_roots: Vec<CertificateDer<'static>>,
    pub tls: Option<rustls::ServerConfig>,
}

impl Settings {
    pub fn new(flags: Flags, secrets: &Secrets) -> anyhow::Result<Self> {
        let mut redis = secrets.redis()?;
        if let Some(path) = &flags.redis_ca_file {
            ensure!(
                redis.tls,
                "BROKER_REDIS_CA_FILE is set, but REDIS_URL does not ask for TLS; use rediss://"
            );
            roots(path, "BROKER_REDIS_CA_FILE")?;
            redis.roots = Some(std::fs::read(path).context("cannot read BROKER_REDIS_CA_FILE")?);
        }
        Ok(Self {
            database: secrets.database()?,
            redis,
            master_keys: secrets.master_keys()?,
            admin_key: secrets.admin_key()?,
            upstream_roots: match &flags.upstream_ca_file {
                Some(path) => roots(path, "BROKER_UPSTREAM_CA_FILE")?,
                None => Vec::new(),
            },
            tls: tls(&flags)?,
            flags,
        })
    }
}

fn tls(flags: &Flags) -> anyhow::Result<Option<rustls::ServerConfig>> {
    let (chain, key) = match (&flags.tls_cert_file, &flags.tls_key_file) {
        (Some(chain), Some(key)) => (chain, key),
        (None, None) => return Ok(None),
        _ => bail!("set both BROKER_TLS_CERT_FILE and BROKER_TLS_KEY_FILE, or neither"),
    };
    let chain = certificates(chain, "BROKER_TLS_CERT_FILE")?;
    let key = secrets::read_file(key, "BROKER_TLS_KEY_FILE")?;
    // The parser's error can quote a line of the key.
    let Ok(key) = PrivateKeyDer::from_pem_slice(key.expose().as_bytes()) else {
        bail!("BROKER_TLS_KEY_FILE holds no unencrypted PEM private key");
    };
    rustls::ServerConfig::builder_with_provider(
        rustls::crypto::aws_lc_rs::default_provider().into(),
    )
    .with_safe_default_protocol_versions()?
    .with_no_client_auth()
    .with_single_cert(chain, key)
    .map(Some)
    .context("BROKER_TLS_KEY_FILE does not go with BROKER_TLS_CERT_FILE")
}

fn roots(path: &Path, variable: &str) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let roots = certificates(path, variable)?;
    let (_, unusable) = RootCertStore::empty().add_parsable_certificates(roots.iter().cloned());
    ensure!(
        unusable == 0,
        "{variable} holds a certificate that is not valid X.509"
    );
    Ok(roots)
}

fn certificates(path: &Path, variable: &str) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let pem = secrets::read_file(path, variable)?;
    match CertificateDer::pem_slice_iter(pem.expose().as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        _ => bail!("{variable} holds no readable PEM certificate"),
    }
}
