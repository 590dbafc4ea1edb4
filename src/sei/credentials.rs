//! What SEI issues for an app.
//!
//! These types serialize in the clear, to be sealed and stored, so their JSON is a lasting format.

use serde::{Deserialize, Serialize};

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
