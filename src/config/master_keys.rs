//! `BROKER_MASTER_KEYS`, and the settings of the Vault in which some of them may be.

use std::fmt;
use std::path::PathBuf;

use anyhow::{Context, anyhow, bail, ensure};
use base64::prelude::*;
use rustls::pki_types::CertificateDer;
use secrecy::SecretBox;
use secrecy::zeroize::Zeroizing;
use url::Url;

use super::Secrets;
use crate::secret::Secret;
use crate::tls;

const KUBERNETES_JWT: &str = "/var/run/secrets/kubernetes.io/serviceaccount/token";

/// The material of an AES-256 key.
pub(crate) type KeyBytes = SecretBox<[u8; 32]>;

pub(crate) struct MasterKeys {
    pub local: Vec<KeyBytes>,
    /// Only if there is a key in it.
    pub vault: Option<VaultSettings>,
    /// Whether the first of the list is Vault's first key, and not the first local one.
    pub vault_is_first: bool,
}

/// A key of a transit engine.
#[derive(Clone, PartialEq)]
pub(crate) struct TransitKey {
    pub mount: String,
    pub name: String,
}

pub(crate) struct VaultSettings {
    pub address: Url,
    pub namespace: Option<String>,
    /// In place of the system's.
    pub roots: Option<Vec<CertificateDer<'static>>>,
    pub auth: VaultAuth,
    pub keys: Vec<TransitKey>,
}

pub(crate) enum VaultAuth {
    Token(Secret),
    /// Someone else keeps this token alive, and replaces it.
    TokenFile(PathBuf),
    /// The Kubernetes and JWT methods take the same request.
    Jwt {
        mount: String,
        role: String,
        file: PathBuf,
    },
}

impl Secrets {
    pub fn master_keys(&self) -> anyhow::Result<MasterKeys> {
        let list = self.required("BROKER_MASTER_KEYS")?;
        let entries = list.expose().split([',', '\n']).map(str::trim);
        let (mut local, mut transit, mut vault_is_first) = (Vec::new(), Vec::new(), false);
        for (entry, position) in entries.filter(|entry| !entry.is_empty()).zip(1..) {
            let wrong = |what| anyhow!("key {position} of BROKER_MASTER_KEYS is not {what}");
            if let Some(path) = entry.strip_prefix("transit:") {
                transit.push(transit_key(path).ok_or_else(|| wrong("`transit:<mount>/<key>`"))?);
                vault_is_first |= position == 1;
            } else {
                let what = "32 bytes in base64; make one with `sei-token-broker keygen`";
                local.push(local_key(entry).ok_or_else(|| wrong(what))?);
            }
        }
        let vault = (!transit.is_empty()).then(|| self.vault(transit));
        Ok(MasterKeys {
            local,
            vault: vault.transpose()?,
            vault_is_first,
        })
    }

    fn vault(&self, keys: Vec<TransitKey>) -> anyhow::Result<VaultSettings> {
        let address = self.variable("VAULT_ADDR");
        let address = address.context("VAULT_ADDR is not set, and a `transit:` key needs it")?;
        let address = Url::parse(address).ok().filter(|url| {
            matches!(url.scheme(), "http" | "https")
                && !url.authority().contains('@')
                && url.query().is_none()
        });
        let read_roots = |path: &str| tls::read_roots(path.as_ref(), "VAULT_CACERT");
        let namespace = self.variable("VAULT_NAMESPACE");
        ensure!(
            namespace.is_none_or(|name| name.bytes().all(|byte| byte.is_ascii_graphic())),
            "VAULT_NAMESPACE must be ASCII, with no spaces"
        );
        Ok(VaultSettings {
            address: address.context("VAULT_ADDR must be such as https://vault.internal:8200")?,
            namespace: namespace.map(Into::into),
            roots: self.variable("VAULT_CACERT").map(read_roots).transpose()?,
            auth: self.vault_auth()?,
            keys,
        })
    }

    fn vault_auth(&self) -> anyhow::Result<VaultAuth> {
        let ways = ["VAULT_TOKEN", "VAULT_TOKEN_FILE", "BROKER_VAULT_ROLE"];
        Ok(match ways.map(|name| self.variable(name)) {
            [Some(token), None, None] => VaultAuth::Token(Secret::new(token)),
            [None, Some(path), None] => VaultAuth::TokenFile(path.into()),
            [None, None, Some(role)] => {
                let mount = self.variable("BROKER_VAULT_AUTH_PATH");
                let mount = mount.unwrap_or("kubernetes").trim_matches('/');
                let mount = mount.strip_prefix("auth/").unwrap_or(mount);
                ensure!(
                    is_path(mount),
                    "BROKER_VAULT_AUTH_PATH must be where the method is mounted, such as `jwt`"
                );
                let file = self.variable("BROKER_VAULT_JWT_FILE");
                VaultAuth::Jwt {
                    mount: mount.into(),
                    role: role.into(),
                    file: file.unwrap_or(KUBERNETES_JWT).into(),
                }
            }
            _ => bail!("a `transit:` key needs exactly one of {}", ways.join(", ")),
        })
    }
}

fn local_key(text: &str) -> Option<KeyBytes> {
    let bytes = Zeroizing::new(BASE64_STANDARD.decode(text).ok()?);
    Some(SecretBox::new(Box::new(bytes.as_slice().try_into().ok()?)))
}

/// A mount may have slashes in it, and a key's name may not.
fn transit_key(path: &str) -> Option<TransitKey> {
    let (mount, name) = path.rsplit_once('/').filter(|_| is_path(path))?;
    Some(TransitKey {
        mount: mount.into(),
        name: name.into(),
    })
}

fn is_path(path: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.@".contains(&byte);
    path.split('/')
        .all(|segment| !matches!(segment, "" | "." | "..") && segment.bytes().all(is_plain))
}

impl fmt::Display for TransitKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "transit:{}/{}", self.mount, self.name)
    }
}
