//! An app's complete credentials, with their references resolved and their certificate opened.

use chrono::{DateTime, Utc};
use foldhash::HashMap;
use serde_json::Value;

use super::cursor::Cursor;
use super::fields::CREDENTIALS;
use super::mistake::Checked;
use crate::secret::Secret;
use crate::sei::{self, Account, Certificate};

/// Has no `Debug`, `Display` or `Serialize`.
pub(crate) struct Credentials {
    given: Value,
    pub opened: sei::Credentials,
}

impl Credentials {
    pub(super) fn new(given: Value, at: &Cursor, certificates: &mut Certificates) -> Checked<Self> {
        let missing = |field, reason| at.field(field).mistake(reason);
        let needed = |field| secret(&given, field).ok_or_else(|| missing(field, "is required"));
        let opened = sei::Credentials {
            app_key: needed("app_key")?,
            app_secret: needed("app_secret")?,
            account: match (secret(&given, "username"), secret(&given, "password")) {
                (Some(username), Some(password)) => Some(Account { username, password }),
                (None, None) => None,
                (Some(_), None) => return Err(missing("password", "is required with a username")),
                (None, Some(_)) => return Err(missing("username", "is required with a password")),
            },
            certificate: (given.get("certificate"))
                .map(|upload| certificates.open(upload, &at.field("certificate")))
                .transpose()?,
        };
        Ok(Self { given, opened })
    }

    /// The API's body, in the clear. What was left out is null, so that nothing carries over.
    pub fn reveal(&self) -> Value {
        let fields = CREDENTIALS.iter().map(|field| field.name);
        Value::from_iter(fields.map(|name| (name, self.given[name].clone())))
    }
}

/// Opens each certificate once, since that is slow on purpose and many apps may share one.
pub(super) struct Certificates {
    now: DateTime<Utc>,
    opened: HashMap<Value, Result<Certificate, String>>,
}

impl Certificates {
    pub fn valid_at(now: DateTime<Utc>) -> Self {
        let opened = HashMap::default();
        Self { now, opened }
    }

    fn open(&mut self, upload: &Value, at: &Cursor) -> Checked<Certificate> {
        let outcome = self.opened.entry(upload.clone()).or_insert_with(|| {
            let passphrase = secret(upload, "passphrase");
            let opened = match (secret(upload, "pkcs12"), secret(upload, "pem")) {
                (Some(file), None) => {
                    Certificate::from_pkcs12(&file, passphrase.as_ref(), self.now)
                }
                (None, Some(pem)) => Certificate::from_pem(&pem, passphrase.as_ref(), self.now),
                _ => return Err("must have either `pkcs12` or `pem`".into()),
            };
            opened.map_err(|error| format!("cannot be used: {error}"))
        });
        outcome.clone().map_err(|reason| at.mistake(reason))
    }
}

fn secret(fields: &Value, name: &str) -> Option<Secret> {
    fields[name].as_str().map(Secret::new)
}
