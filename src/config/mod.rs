//! Settings. All are checked at start, and every error names the variable that is wrong.

mod database;
mod flags;
mod master_keys;
mod public_url;
mod redis;
mod redis_tls;
mod secrets;
mod trusted_proxies;

use std::path::PathBuf;

use anyhow::bail;
use rustls::pki_types::CertificateDer;

pub(crate) use self::flags::{
    DEFAULT_LISTEN, Flags, NetworkFlags, Pauses, duration, is_fetchable, is_loopback,
};
pub(crate) use self::master_keys::{KeyBytes, MasterKeys, TransitKey, VaultAuth, VaultSettings};
pub(crate) use self::public_url::PublicUrl;
pub(crate) use self::redis::{Host, Login, RedisSettings, Topology};
use self::redis_tls::RedisTls;
pub(crate) use self::secrets::{SECRETS_HELP, Secrets};
pub(crate) use self::trusted_proxies::TrustedProxies;
use crate::secret::Secret;

/// Everything that `serve` needs.
pub(crate) struct Settings {
    pub flags: Flags,
    pub database: crate::database::Target,
    pub redis: RedisSettings,
    pub master_keys: MasterKeys,
    pub admin_key: Option<Secret>,
    pub upstream_roots: Vec<CertificateDer<'static>>,
    pub tls: Option<TlsFiles>,
}

impl Settings {
    pub fn new(flags: Flags, secrets: &Secrets) -> anyhow::Result<Self> {
        let mut redis = secrets.redis()?;
        redis.tls_files = RedisTls::new(&flags, redis.tls)?;
        Ok(Self {
            database: secrets.database()?,
            redis,
            master_keys: secrets.master_keys()?,
            admin_key: secrets.admin_key()?,
            upstream_roots: flags.network.roots()?,
            tls: TlsFiles::new(&flags)?,
            flags,
        })
    }
}

/// Where the listener's certificate and key are. It reads them itself, and again as they change.
#[derive(Clone)]
pub(crate) struct TlsFiles {
    pub chain: PathBuf,
    pub key: PathBuf,
}

impl TlsFiles {
    fn new(flags: &Flags) -> anyhow::Result<Option<Self>> {
        match (flags.tls_cert_file.clone(), flags.tls_key_file.clone()) {
            (Some(chain), Some(key)) => Ok(Some(Self { chain, key })),
            (None, None) => Ok(None),
            _ => bail!("set both BROKER_TLS_CERT_FILE and BROKER_TLS_KEY_FILE, or neither"),
        }
    }
}
