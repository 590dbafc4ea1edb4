//! An app's complete credentials, with their references resolved and their certificate opened.

use chrono::{DateTime, TimeDelta, Utc};
use foldhash::HashMap;
use serde_json::Value;

use super::cursor::Cursor;
use super::fields::CREDENTIALS;
use super::mistake::Checked;
use crate::secret::Secret;
use crate::sei::{self, Account, Certificate, CertificateError};

/// Has no `Debug`, `Display` or `Serialize`.
pub(crate) struct Credentials {
    given: Value,
    pub opened: sei::Credentials,
    /// When its certificate expired, if it has. The broker would then take none of these.
    pub expired_at: Option<DateTime<Utc>>,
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
        let expiry = opened
            .certificate
            .as_ref()
            .map(|one| one.summary().expires_at);
        Ok(Self {
            given,
            opened,
            expired_at: expiry.filter(|expiry| *expiry <= certificates.now),
        })
    }

    pub fn ensure_unexpired(&self, app: &Cursor) -> Checked<()> {
        let at = app.field("credentials").field("certificate");
        let refusal = |end| {
            at.mistake(format!(
                "cannot be used: {}",
                CertificateError::Expired(end)
            ))
        };
        self.expired_at.map(refusal).map_or(Ok(()), Err)
    }

    /// The API's body, in the clear. What was left out is null, so that nothing carries over.
    pub fn reveal(&self) -> Value {
        let fields = CREDENTIALS.iter().map(|field| field.name);
        Value::from_iter(fields.map(|name| (name, self.given[name].clone())))
    }
}

type Reader = fn(&Secret, Option<&Secret>, DateTime<Utc>) -> Result<Certificate, CertificateError>;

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
            let (read, file): (Reader, _) = match (secret(upload, "pkcs12"), secret(upload, "pem"))
            {
                (Some(file), None) => (Certificate::from_pkcs12, file),
                (None, Some(pem)) => (Certificate::from_pem, pem),
                _ => return Err("must have either `pkcs12` or `pem`".into()),
            };
            let opened = match read(&file, passphrase.as_ref(), self.now) {
                // One that is stored already must not hold up every other change.
                Err(CertificateError::Expired(end)) => {
                    read(&file, passphrase.as_ref(), end - TimeDelta::seconds(1))
                }
                outcome => outcome,
            };
            opened.map_err(|error| format!("cannot be used: {error}"))
        });
        outcome.clone().map_err(|reason| at.mistake(reason))
    }
}

fn secret(fields: &Value, name: &str) -> Option<Secret> {
    fields[name].as_str().map(Secret::new)
}
