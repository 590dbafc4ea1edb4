//! An app's settings and their limits: the same for a stored app and for one that is only probed.

mod patch;
mod token_params;

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use url::Url;

pub(crate) use self::patch::SettingsPatch;
use crate::field::Invalid;
use crate::sei::{ClientAuth, Dialect, Endpoint, Environment, TokenPlace};

type Result<T> = std::result::Result<T, Invalid>;

/// A token is handed out only while a whole second remains, so one second is too short.
const TTL_RANGE: RangeInclusive<u32> = 2..=86_400;
const MAX_DESCRIPTION_CHARS: usize = 1000;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct AppSettings {
    pub environment: Option<Environment>,
    #[serde(flatten)]
    pub endpoint: Endpoint,
    pub max_ttl: u32,
    /// Zero means no idle limit.
    pub idle_ttl: u32,
    pub share_app_key: bool,
    /// Always stored, also when false: Postgres keeps the old value if a write has none.
    #[serde(default)]
    pub audit_reads: bool,
    pub enabled: bool,
    pub description: String,
}

impl AppSettings {
    /// Every URL that the app's secrets go to, by field. The order is part of the stored format.
    pub fn urls(&self) -> [(&'static str, Option<&Url>); 3] {
        [
            ("token_url", Some(&self.endpoint.token_url)),
            ("api_url", Some(&self.endpoint.api_url)),
            ("revocation_url", self.endpoint.revocation_url.as_ref()),
        ]
    }

    /// Whether a token minted under `other` would be handed out just as it was.
    pub fn mints_like(&self, other: &Self) -> bool {
        let mut alike = self.clone();
        alike.description.clone_from(&other.description);
        alike.audit_reads = other.audit_reads;
        alike.endpoint.invalidate_token_in = other.endpoint.invalidate_token_in;
        alike == *other
    }

    /// As the API names them, for the audit trail, where null is a field that is not in use.
    pub fn audited(&self) -> Value {
        let (endpoint, mut fields) = (&self.endpoint, json!(self));
        fields["dialect"] = json!(endpoint.dialect);
        fields["invalidate_token_in"] =
            json!(Some(endpoint.invalidate_token_in).filter(|at| *at != TokenPlace::default()));
        fields["client_auth"] =
            json!(Some(endpoint.client_auth).filter(|auth| *auth != ClientAuth::default()));
        fields["token_params"] =
            json!(Some(&endpoint.token_params).filter(|params| !params.is_empty()));
        fields
    }

    fn check(self) -> Result<Self> {
        let range = || {
            format!(
                "must be {} to {} seconds",
                TTL_RANGE.start(),
                TTL_RANGE.end()
            )
        };
        if !TTL_RANGE.contains(&self.max_ttl) {
            return Err(Invalid::new("max_ttl", range()));
        }
        if self.idle_ttl != 0 && !TTL_RANGE.contains(&self.idle_ttl) {
            return Err(Invalid::new(
                "idle_ttl",
                range() + ", or 0 for no idle limit",
            ));
        }
        if self.description.chars().count() > MAX_DESCRIPTION_CHARS {
            let limit = format!("must be at most {MAX_DESCRIPTION_CHARS} characters");
            return Err(Invalid::new("description", limit));
        }
        if self.endpoint.api_url.query().is_some() {
            return Err(Invalid::new("api_url", "must not have a query"));
        }
        let endpoint = &self.endpoint;
        if endpoint.dialect == Dialect::Oauth2
            && endpoint.invalidate_token_in != TokenPlace::default()
        {
            return Err(Invalid::new(
                "invalidate_token_in",
                "applies only to the `sei` and `sei-swp` dialects",
            ));
        }
        let oauth2_only = [
            ("scope", endpoint.scope.is_some()),
            ("revocation_url", endpoint.revocation_url.is_some()),
            ("client_auth", endpoint.client_auth != ClientAuth::default()),
            ("token_params", !endpoint.token_params.is_empty()),
        ];
        match oauth2_only.into_iter().find(|&(_, is_set)| is_set) {
            Some((field, _)) if endpoint.dialect != Dialect::Oauth2 => {
                Err(Invalid::new(field, "applies only to the `oauth2` dialect"))
            }
            _ => Ok(self),
        }
    }
}
