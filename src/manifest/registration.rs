//! One app in a file of its own.

use std::path::Path;

use chrono::{DateTime, Utc};
use serde_json::Value;

use super::credentials::{Certificates, Credentials};
use super::cursor::Cursor;
use super::kind::Kind;
use super::mistake::{Checked, Mistakes};
use super::resource::Resource;
use super::rules;
use super::shape::{self, Object};
use crate::name::Name;

/// Checked as the API would check it. Has no `Debug`, `Display` or `Serialize`.
pub(crate) struct Registration {
    /// If the file is a manifest.
    pub tenant: Option<Name>,
    /// As given.
    fields: Object,
    pub credentials: Credentials,
}

impl Registration {
    /// Reads the API's body, one entry of a manifest's `apps`, or a manifest with one app. The
    /// path `-` is standard input. A certificate may have expired by `now`.
    pub fn read(path: &Path, now: DateTime<Utc>) -> Checked<Self> {
        let (mut apps, mut tenant) = (Cursor::documents(path)?, None);
        if let [manifest] = &apps[..]
            && manifest.has("apps")
        {
            let name = || shape::name(&manifest.field("tenant"));
            tenant = manifest.has("tenant").then(name).transpose()?;
            apps = manifest.field("apps").items()?;
        }
        let [app] = &apps[..] else {
            let reason = format!("must hold one app, and holds {}", apps.len());
            return Err(Mistakes::in_file(path, reason));
        };
        let mut certificates = Certificates::valid_at(now);
        let app = Resource::read(Kind::App, None, app.clone(), &mut certificates)?;
        rules::check(&app)?;
        let missing = || app.at.field("credentials").mistake("is required");
        Ok(Self {
            tenant,
            credentials: app.credentials.ok_or_else(missing)?,
            fields: app.fields,
        })
    }

    /// The body of the request that registers it, in the clear.
    pub fn reveal(&self) -> Value {
        let mut body = Value::from(self.fields.clone());
        body["credentials"] = self.credentials.reveal();
        body
    }
}
