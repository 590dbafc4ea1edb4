//! One app in a file of its own.

use std::path::Path;

use chrono::{DateTime, Utc};
use serde_json::Value;

use super::credentials::{Certificates, Credentials};
use super::cursor::Cursor;
use super::fields::APP;
use super::mistake::{Checked, Mistakes};
use super::shape::{self, Object};
use super::{effective, rules, urls};
use crate::name::Name;

/// Checked as the API would check it. Has no `Debug`, `Display` or `Serialize`.
pub(crate) struct Registration {
    pub name: Name,
    /// As given.
    fields: Object,
    pub credentials: Credentials,
}

impl Registration {
    /// Reads the API's body, one entry of a manifest's `apps`, or a manifest with one app. The
    /// path `-` is standard input. A certificate must be valid at `now`.
    pub fn read(path: &Path, now: DateTime<Utc>) -> Checked<Self> {
        let mut apps = Cursor::documents(path)?;
        if let [manifest] = &apps[..]
            && manifest.has("apps")
        {
            apps = manifest.field("apps").items()?;
        }
        let [app] = &apps[..] else {
            let reason = format!("must hold one app, and holds {}", apps.len());
            return Err(Mistakes::in_file(path, reason));
        };
        let (mut fields, at) = (shape::record(app, APP)?, app.field("credentials"));
        let given = fields.remove("credentials");
        let given = given.ok_or_else(|| at.mistake("is required"))?;
        let credentials = Credentials::new(given, &at, &mut Certificates::valid_at(now))?;
        rules::app(&fields, Some(&credentials), app)?;
        Ok(Self {
            name: shape::name(&app.field("name"))?,
            fields,
            credentials,
        })
    }

    /// The body of the request that registers it, in the clear.
    pub fn reveal(&self) -> Value {
        let mut body = Value::from(self.fields.clone());
        body["credentials"] = self.credentials.reveal();
        body
    }

    /// Every setting as the API would show it, with defaults and `token_url` filled in.
    pub fn settings(&self) -> Value {
        let mut settings = effective(&self.fields, APP);
        settings["token_url"] = urls::token_url(&self.fields).map(String::from).into();
        settings
    }
}
