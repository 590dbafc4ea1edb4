//! The secret settings. Each comes from a variable or from the file that its `_FILE` form names,
//! never from a flag, which other users of the machine could read. No error repeats a value.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};

use super::{RedisSettings, database};
use crate::database::Target;
use crate::secret::Secret;

const MIN_ADMIN_KEY_LENGTH: usize = 32;

pub(crate) const SECRETS_HELP: &str = "\
Secret settings, from the environment or from the file named by <VARIABLE>_FILE:
  DATABASE_URL        postgres://user:password@host/database (required)
  REDIS_URL           redis://, rediss://, redis+sentinel:// or redis+cluster:// (required)
  BROKER_MASTER_KEYS  keys from `keygen`, or transit:<mount>/<key>, comma-separated; the first
                      seals, all open (required)
  BROKER_ADMIN_KEY    a platform admin's key of 32 characters or more

For a transit key, from the environment:
  VAULT_ADDR, VAULT_CACERT, VAULT_NAMESPACE
  VAULT_TOKEN, or VAULT_TOKEN_FILE, or BROKER_VAULT_ROLE to sign in with the JWT in
  BROKER_VAULT_JWT_FILE (the pod's own) at BROKER_VAULT_AUTH_PATH (kubernetes)

For an outgoing proxy, from the environment, also in lower case:
  HTTPS_PROXY, or else ALL_PROXY  an http:// or https:// URL, with any login in it
  NO_PROXY  comma-separated domains (with their subdomains), addresses and CIDR ranges, or * for
            every domain; an entry with a port or another wildcard matches nothing";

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

    pub(super) fn required(&self, variable: &str) -> anyhow::Result<Secret> {
        self.optional(variable)?
            .with_context(|| format!("{variable} is not set; set it or {variable}_FILE"))
    }

    pub(super) fn variable(&self, name: &str) -> Option<&str> {
        let value = self.0.get(name)?.expose().trim();
        (!value.is_empty()).then_some(value)
    }

    fn optional(&self, variable: &str) -> anyhow::Result<Option<Secret>> {
        let file_variable = format!("{variable}_FILE");
        match (self.variable(variable), self.variable(&file_variable)) {
            (Some(_), Some(_)) => bail!("set {variable} or {file_variable}, not both"),
            (None, Some(path)) => Secret::read(Path::new(path), &file_variable).map(Some),
            (value, None) => Ok(value.map(Secret::new)),
        }
    }
}
