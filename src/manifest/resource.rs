//! One thing that a manifest declares.

use serde_json::Value;

use super::credentials::{Certificates, Credentials};
use super::cursor::Cursor;
use super::kind::{Id, Kind};
use super::mistake::Checked;
use super::normal;
use super::shape::{self, Object};
use crate::app_settings::AppSettings;
use crate::field::Invalid;
use crate::name::Name;

pub(crate) struct Resource {
    pub id: Id,
    /// As given, in the API's JSON. No secret is among them.
    pub fields: Object,
    /// These two are an app's.
    pub settings: Option<AppSettings>,
    pub credentials: Option<Credentials>,
    pub at: Cursor,
}

impl Resource {
    /// Checks only its shape. `rules::check` does the rest.
    pub(super) fn read(
        kind: Kind,
        tenant: Option<&Name>,
        at: Cursor,
        certificates: &mut Certificates,
    ) -> Checked<Self> {
        let mut fields = shape::record(&at, kind.fields())?;
        // The API would make a platform operator of it, which a slip must not do.
        if let Some(tenant) = tenant.filter(|_| kind == Kind::Operator && !at.has("tenant")) {
            fields.insert("tenant".into(), tenant.as_str().into());
        }
        Ok(Self {
            id: Id::new(kind, tenant, shape::name(&at.field("name"))?),
            settings: (kind == Kind::App)
                .then(|| normal::settings(&fields))
                .transpose()
                .map_err(|Invalid { field, reason }| at.field(&field).mistake(reason))?,
            credentials: (fields.remove("credentials"))
                .map(|given| Credentials::new(given, &at.field("credentials"), certificates))
                .transpose()?,
            fields,
            at,
        })
    }

    pub fn normal(&self) -> Object {
        self.id.kind.normalise(&self.fields.clone().into())
    }

    /// The items of one of its lists, each with its place.
    pub fn list(&self, field: &str) -> impl Iterator<Item = (&Value, Cursor)> {
        let items = self.fields.get(field).and_then(Value::as_array);
        let places = self.at.field(field).items().unwrap_or_default();
        items.into_iter().flatten().zip(places)
    }

    /// What must exist before it can, and where each is named.
    pub fn needs(&self) -> Vec<(Id, Cursor)> {
        let named = |kind, name: &Value, at| {
            let name = name.as_str()?.parse().ok()?;
            Some((Id::new(kind, self.id.tenant.as_ref(), name), at))
        };
        let tenant = match (&self.id.tenant, self.fields.get("tenant")) {
            (Some(own), _) => Some((Id::of_tenant(own), self.at.clone())),
            (None, name) => {
                name.and_then(|name| named(Kind::Tenant, name, self.at.field("tenant")))
            }
        };
        let lists = [
            ("grants", "app", Kind::App),
            ("identities", "issuer", Kind::Issuer),
            ("identity_scopes", "issuer", Kind::Issuer),
        ];
        let listed = lists.into_iter().flat_map(|(list, field, kind)| {
            let items = self.list(list);
            items.filter_map(move |(item, at)| named(kind, &item[field], at.field(field)))
        });
        tenant.into_iter().chain(listed).collect()
    }
}
