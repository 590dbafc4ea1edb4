//! Settings. All are checked at start, and every error names the variable that is wrong.

mod database;
mod flags;
mod public_url;
mod redis;
mod redis_tls;
mod secrets;

use anyhow::bail;
use rustls::pki_types::CertificateDer;

pub(crate) use self::flags::{DEFAULT_LISTEN, Flags, NetworkFlags, Pauses, duration, is_loopback};
pub(crate) use self::public_url::PublicUrl;
pub(crate) use self::redis::{Host, Login, RedisSettings, Topology};
use self::redis_tls::RedisTls;
pub(crate) use self::secrets::{KeyBytes, SECRETS_HELP, Secrets};
use crate::secret::Secret;
use crate::tls;

/// Everything that `serve` needs.
pub(crate) struct Settings {
    pub flags: Flags,
    pub database: crate::database::Target,
    pub redis: RedisSettings,
    pub master_keys: Vec<KeyBytes>,
    pub admin_key: Option<Secret>,
    pub upstream_roots: Vec<CertificateDer<'static>>,
    pub tls: Option<rustls::ServerConfig>,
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
            tls: listener_tls(&flags)?,
            flags,
        })
    }
}

fn listener_tls(flags: &Flags) -> anyhow::Result<Option<rustls::ServerConfig>> {
    const CHAIN: &str = "BROKER_TLS_CERT_FILE";
    const KEY: &str = "BROKER_TLS_KEY_FILE";
    let (chain, key) = match (&flags.tls_cert_file, &flags.tls_key_file) {
        (Some(chain), Some(key)) => (tls::read_pem(chain, CHAIN)?, tls::read_pem(key, KEY)?),
        (None, None) => return Ok(None),
        _ => bail!("set both {CHAIN} and {KEY}, or neither"),
    };
    let identity = tls::Identity::parse((&chain, CHAIN), (&key, KEY))?;
    let mut config = rustls::ServerConfig::builder_with_provider(tls::provider())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(identity.chain, identity.key)?;
    config.alpn_protocols = vec![b"http/1.1".into()];
    Ok(Some(config))
}
