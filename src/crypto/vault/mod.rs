//! Master keys that stay in the transit engine of Vault or OpenBao. What one wraps is stored as:
//!
//! ```text
//! 2 (1 byte) | transit:<mount>/<key> | 0 (1 byte) | vault:v<version>:<ciphertext>
//! ```
//!
//! The plaintext is the data key and then its binding. Vault has associated data too, but only for
//! some types of key, and versions that do not know it ignore it without a word.

mod session;

use base64::prelude::*;
use secrecy::zeroize::Zeroizing;
use serde::{Deserialize, Serialize};

use self::session::{Session, VaultError};
use super::{Binding, Key, Purpose, SealError, Sealed};
use crate::config::{TransitKey, VaultSettings, is_loopback};
use crate::id::TenantId;
use crate::secret::{self, Secret};
use crate::telemetry::Incident;

const VERSION: u8 = 2;
/// OpenBao refuses a request that has more than 1,000 strings in it.
const BATCH: usize = 100;

pub(crate) struct Vault {
    session: Session,
    pub(super) keys: Vec<TransitKey>,
    trouble: Incident,
}

#[derive(Deserialize)]
struct Answer<T> {
    data: T,
}

#[derive(Serialize)]
struct Encrypt {
    #[serde(serialize_with = "secret::reveal")]
    plaintext: Secret,
    context: String,
}

#[derive(Deserialize)]
struct Encrypted {
    ciphertext: String,
}

#[derive(Deserialize)]
struct Batch {
    batch_results: Vec<Decrypted>,
}

#[derive(Deserialize)]
struct Decrypted {
    plaintext: Option<Secret>,
    error: Option<String>,
}

impl Vault {
    pub(super) fn new(settings: VaultSettings, http: reqwest::Client) -> Self {
        let address = settings.address;
        if address.scheme() == "http" && !is_loopback(&address) {
            tracing::warn!("VAULT_ADDR is plain HTTP, so data keys cross the network in the clear");
        }
        Self {
            session: Session::new(http, address, settings.namespace, settings.auth),
            keys: settings.keys,
            trouble: Incident::default(),
        }
    }

    /// False from any failure until the next [`Self::check`] that passes.
    pub fn is_up(&self) -> bool {
        !self.trouble.is_open()
    }

    pub fn trouble(&self) -> Option<String> {
        self.trouble.cause()
    }

    /// Uses each key, since Vault's own health says nothing of the token, the policy or the key.
    pub async fn check(&self) {
        for key in &self.keys {
            if self.probe(key).await.is_err() {
                return;
            }
        }
        if self.trouble.end() {
            tracing::info!("Vault can be used again");
        }
    }

    pub async fn keep_token_alive(&self) {
        if let Err(error) = self.session.renew_if_due().await {
            tracing::debug!(%error, "cannot renew the Vault token");
        }
    }

    /// How all that the key's newest version wraps begins.
    pub(super) async fn newest_prefix(&self, master: &TransitKey) -> Result<Vec<u8>, SealError> {
        let Sealed(mut probe) = self.probe(master).await?;
        let colon = probe.iter().rposition(|byte| *byte == b':');
        probe.truncate(colon.ok_or(SealError::Unsealable)? + 1);
        Ok(probe)
    }

    /// Also unwraps it, so that nothing is stored under a key that the policy lets us only use one way.
    pub(super) async fn wrap(
        &self,
        master: &TransitKey,
        tenant: TenantId,
        key: &Key,
    ) -> Result<Sealed, SealError> {
        let plaintext = Zeroizing::new([key.material(), binding(tenant).as_bytes()].concat());
        let request = Encrypt {
            plaintext: Secret::new(BASE64_STANDARD.encode(&plaintext)),
            context: context(tenant),
        };
        let Encrypted { ciphertext } = self.post(master, "encrypt", &request).await?;
        let sealed = Sealed([header(master), ciphertext.into_bytes()].concat());
        match self.unwrap(master, &[(tenant, &sealed)]).await?.pop() {
            Some(Ok(again)) if again.material() == key.material() => Ok(sealed),
            _ => Err(self.fail(format!("{master} does not decrypt what it encrypts"))),
        }
    }

    /// One outcome for each item, in order. All must be of this master key.
    pub(super) async fn unwrap(
        &self,
        master: &TransitKey,
        items: &[(TenantId, &Sealed)],
    ) -> Result<Vec<Result<Key, SealError>>, SealError> {
        let (mut keys, header) = (Vec::new(), header(master));
        for items in items.chunks(BATCH) {
            let input = Vec::from_iter(items.iter().map(|(tenant, Sealed(bytes))| {
                let ciphertext = bytes.strip_prefix(&*header).unwrap_or_default();
                let ciphertext = String::from_utf8_lossy(ciphertext);
                serde_json::json!({"ciphertext": ciphertext, "context": context(*tenant)})
            }));
            let request = serde_json::json!({"batch_input": input});
            let Batch { batch_results } = self.post(master, "decrypt", &request).await?;
            if batch_results.len() != items.len() {
                return Err(self.fail(format!("{master} left out part of a batch")));
            }
            let results = items.iter().zip(batch_results);
            keys.extend(results.map(|((tenant, _), result)| result.key_of(*tenant)));
        }
        Ok(keys)
    }

    async fn probe(&self, master: &TransitKey) -> Result<Sealed, SealError> {
        let nobody = TenantId(uuid::Uuid::nil());
        self.wrap(master, nobody, &Key::random()).await
    }

    async fn post<T: serde::de::DeserializeOwned>(
        &self,
        TransitKey { mount, name }: &TransitKey,
        operation: &str,
        body: &impl Serialize,
    ) -> Result<T, SealError> {
        let path = format!("{mount}/{operation}/{name}");
        let answer: Result<Answer<T>, VaultError> = self.session.post(&path, body).await;
        Ok(answer.map_err(|error| self.fail(error.to_string()))?.data)
    }

    fn fail(&self, error: String) -> SealError {
        if self.trouble.is_news(&error) {
            tracing::error!(error, "cannot use Vault");
        }
        SealError::VaultUnavailable
    }
}

impl Decrypted {
    fn key_of(self, tenant: TenantId) -> Result<Key, SealError> {
        match self.error.filter(|error| !error.is_empty()) {
            Some(error) if error.contains("too old") => return Err(SealError::UnknownKey),
            Some(_) => return Err(SealError::RefusedByVault),
            None => {}
        }
        let plaintext = self.plaintext.ok_or(SealError::Damaged)?;
        let bytes = Zeroizing::new(
            BASE64_STANDARD
                .decode(plaintext.expose())
                .unwrap_or_default(),
        );
        let material = bytes.strip_suffix(binding(tenant).as_bytes());
        Key::from_bytes(material.ok_or(SealError::Damaged)?)
    }
}

/// How all that this key wraps begins.
pub(super) fn header(master: &TransitKey) -> Vec<u8> {
    [&[VERSION], master.to_string().as_bytes(), &[0]].concat()
}

/// The entry of `BROKER_MASTER_KEYS` that this was wrapped by, if that is a transit key.
pub(crate) fn transit_entry(Sealed(bytes): &Sealed) -> Option<String> {
    let entry = bytes
        .strip_prefix(&[VERSION])?
        .split(|byte| *byte == 0)
        .next()?;
    Some(entry.escape_ascii().to_string())
}

fn binding(tenant: TenantId) -> Binding {
    Binding::new(Purpose::DataKey, tenant)
}

/// A key that was made with `derived` needs this, and any other ignores it.
fn context(tenant: TenantId) -> String {
    BASE64_STANDARD.encode(tenant.0)
}
