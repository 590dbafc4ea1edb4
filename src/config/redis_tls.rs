//! The PEM files for a `rediss` URL. They are read for each connection, so renewing them needs no
//! restart.

use std::path::PathBuf;

use anyhow::{bail, ensure};
use parking_lot::Mutex;

use super::Flags;
use crate::secret::Secret;
use crate::telemetry::Incident;
use crate::tls;

const ROOTS: &str = "BROKER_REDIS_CA_FILE";
const CHAIN: &str = "BROKER_REDIS_CERT_FILE";
const KEY: &str = "BROKER_REDIS_KEY_FILE";

pub(crate) struct RedisTls {
    paths: Files<PathBuf>,
    last_usable: Mutex<Files<Secret>>,
    unusable: Incident,
}

#[derive(Clone)]
pub(crate) struct Files<T> {
    /// These replace the system's.
    pub roots: Option<T>,
    /// The client's certificate chain, and its key.
    pub identity: Option<(T, T)>,
}

impl RedisTls {
    /// `None` if the flags name no file.
    pub(super) fn new(flags: &Flags, url_asks_for_tls: bool) -> anyhow::Result<Option<Self>> {
        let roots = flags.redis_ca_file.clone();
        let identity = match (&flags.redis_cert_file, &flags.redis_key_file) {
            (Some(chain), Some(key)) => Some((chain.clone(), key.clone())),
            (None, None) => None,
            _ => bail!("set both {CHAIN} and {KEY}, or neither"),
        };
        let setting = match (&roots, &identity) {
            (Some(_), _) => ROOTS,
            (None, Some(_)) => CHAIN,
            (None, None) => return Ok(None),
        };
        ensure!(
            url_asks_for_tls,
            "{setting} is set, but REDIS_URL does not ask for TLS; use rediss://"
        );
        let paths = Files { roots, identity };
        Ok(Some(Self {
            last_usable: Mutex::new(paths.read()?),
            paths,
            unusable: Incident::default(),
        }))
    }

    /// What the files hold now, or else what they last held: a renewal may be half written.
    pub fn current(&self) -> Files<Secret> {
        match self.paths.read() {
            Ok(files) => {
                self.unusable.end();
                *self.last_usable.lock() = files;
            }
            Err(error) => {
                let error = format!("{error:#}");
                if self.unusable.is_news(&error) {
                    tracing::warn!(error, "keeping the earlier TLS files for Redis");
                }
            }
        }
        self.last_usable.lock().clone()
    }
}

impl Files<PathBuf> {
    fn read(&self) -> anyhow::Result<Files<Secret>> {
        let roots = self.roots.as_ref().map(|path| {
            let roots = tls::read_pem(path, ROOTS)?;
            tls::parse_roots(&roots, ROOTS).map(|_| roots)
        });
        let identity = self.identity.as_ref().map(|(chain, key)| {
            let (chain, key) = (tls::read_pem(chain, CHAIN)?, tls::read_pem(key, KEY)?);
            tls::Identity::parse((&chain, CHAIN), (&key, KEY)).map(|identity| identity.to_pem())
        });
        Ok(Files {
            roots: roots.transpose()?,
            identity: identity.transpose()?,
        })
    }
}
