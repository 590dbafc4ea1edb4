//! The secret settings. Each comes from a variable or from the file that its `_FILE` form names,
//! never from a flag, which other users of the machine could read. No error repeats a value.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};
use base64::prelude::*;
use secrecy::SecretBox;
use secrecy::zeroize::Zeroizing;

use super::{RedisSettings, database};
use crate::database::Target;
use crate::secret::Secret;

const MIN_ADMIN_KEY_LENGTH: usize = 32;

pub(crate) const SECRETS_HELP: &str = "\
Secret settings, from the environment or from the file named by <VARIABLE>_FILE:
  DATABASE_URL        postgres://user:password@host/database (required)
  REDIS_URL           redis://, rediss://, redis+sentinel:// or redis+cluster:// (required)
  BROKER_MASTER_KEYS  keys from `keygen`, comma-separated; the first seals, all open (required)
  BROKER_ADMIN_KEY    a platform admin's key of 32 characters or more";

/// The material of an AES-256 key.
pub(crate) type KeyBytes = SecretBox<[u8; 32]>;

pub(crate) struct Secrets(HashMap<String, Secret>);

impl Secrets {
    pub fn from_environment() -> Self {
        let text = |os: std::ffi::OsString| os.to_string_lossy().into_owned();
        Self::from_pairs(std::env::vars_os().map(|(name, value)| (text(name), text(value))))
    }

    pub fn from_pairs<T: Into<String>>(pairs: impl IntoIterator<Item = (T, T)>) -> Self {
        let pairs = pairs
            .into_iter()
            .map(|(name, value)| (name.into(), Secret::new(value)));
        Self(pairs.collect())
    }

    pub fn database(&self) -> anyhow::Result<Target> {
        let variable = |name: &str| self.0.get(name).map(Secret::expose);
        database::parse(&self.required("DATABASE_URL")?, &variable)
            .map_err(|reason| anyhow!("DATABASE_URL {reason}"))
    }

    pub fn redis(&self) -> anyhow::Result<RedisSettings> {
        RedisSettings::parse(&self.required("REDIS_URL")?)
            .map_err(|reason| anyhow!("REDIS_URL {reason}"))
    }

    pub fn master_keys(&self) -> anyhow::Result<Vec<KeyBytes>> {
        let list = self.required("BROKER_MASTER_KEYS")?;
        let keys = list.expose().split([',', '\n']).map(str::trim);
        let keys = keys
            .filter(|key| !key.is_empty())
            .zip(1..)
            .map(|(key, position)| {
                let bytes = Zeroizing::new(BASE64_STANDARD.decode(key).unwrap_or_default());
                let key = <[u8; 32]>::try_from(bytes.as_slice()).map_err(|_| {
                    anyhow!(
                        "key {position} of BROKER_MASTER_KEYS is not 32 bytes in base64; make one \
                     with `sei-token-broker keygen`"
                    )
                })?;
                Ok(SecretBox::new(Box::new(key)))
            });
        keys.collect()
    }

    pub fn admin_key(&self) -> anyhow::Result<Option<Secret>> {
        let key = self.optional("BROKER_ADMIN_KEY")?;
        if let Some(key) = key.as_ref().map(Secret::expose) {
            ensure!(
                key.len() >= MIN_ADMIN_KEY_LENGTH && key.bytes().all(|b| b.is_ascii_graphic()),
                "BROKER_ADMIN_KEY must be {MIN_ADMIN_KEY_LENGTH} or more ASCII characters, with \
                 no spaces"
            );
        }
        Ok(key)
    }

    fn required(&self, variable: &str) -> anyhow::Result<Secret> {
        self.optional(variable)?
            .with_context(|| format!("{variable} is not set; set it or {variable}_FILE"))
    }

    fn optional(&self, variable: &str) -> anyhow::Result<Option<Secret>> {
        let file_variable = format!("{variable}_FILE");
        let get = |name: &str| {
            let value = self.0.get(name)?.expose().trim();
            (!value.is_empty()).then_some(value)
        };
        match (get(variable), get(&file_variable)) {
            (Some(_), Some(_)) => bail!("set {variable} or {file_variable}, not both"),
            (None, Some(path)) => Secret::read(Path::new(path), &file_variable).map(Some),
            (value, None) => Ok(value.map(Secret::new)),
        }
    }
}
