//! What SEI issues for an app.
//!
//! These types serialize in the clear, to be sealed and stored, so their JSON is a lasting format.

use aws_lc_rs::constant_time::verify_slices_are_equal;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::Certificate;
use crate::secret::{self, Secret};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Credentials {
    #[serde(serialize_with = "secret::reveal")]
    pub app_key: Secret,
    #[serde(serialize_with = "secret::reveal")]
    pub app_secret: Secret,
    pub account: Option<Account>,
    pub certificate: Option<Certificate>,
}

impl Credentials {
    /// Whether they break SEI's rule that the certificate's CN is the username.
    pub fn certificate_is_misnamed(&self) -> bool {
        let both = self.certificate.as_ref().zip(self.account.as_ref());
        both.is_some_and(|(certificate, account)| {
            certificate.common_name() != Some(account.username.expose())
        })
    }

    /// Compares one digest of each whole set, so that no timing tells which part differs.
    pub fn are_same_as(&self, others: &Self) -> bool {
        verify_slices_are_equal(&self.digest(), &others.digest()).is_ok()
    }

    /// A certificate's chain stands for its key, which has many forms.
    fn digest(&self) -> Vec<u8> {
        let account = self.account.iter();
        let account = account.flat_map(|account| [&account.username, &account.password]);
        let texts = [&self.app_key, &self.app_secret].into_iter().chain(account);
        let texts = texts.map(|text| (b't', text.expose().as_bytes()));
        let chain = self.certificate.iter().flat_map(Certificate::chain);
        let mut hash = Sha256::new();
        for (kind, part) in texts.chain(chain.map(|der| (b'c', der.as_ref()))) {
            hash.update([kind]);
            hash.update(Sha256::digest(part));
        }
        hash.finalize().to_vec()
    }
}

/// A SiteMinder service account.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Account {
    #[serde(serialize_with = "secret::reveal")]
    pub username: Secret,
    #[serde(serialize_with = "secret::reveal")]
    pub password: Secret,
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_stored_format_does_not_change() {
        let stored = json!({
            "app_key": "k", "app_secret": "s", "certificate": null,
            "account": {"username": "u", "password": "p"},
        });
        let credentials: Credentials = serde_json::from_value(stored.clone()).unwrap();
        assert_eq!(json!(credentials), stored);
    }
}
