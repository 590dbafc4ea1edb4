//! What the broker holds now, and who is asking.

use std::collections::BTreeMap;

use anyhow::Context;
use serde::Deserialize;
use serde_json::Value;

use crate::client::{Client, Route};
use crate::manifest::{Id, Kind, Manifest};
use crate::name::Name;

#[derive(Deserialize)]
pub(super) struct Me {
    is_admin_key: bool,
    operators: Vec<Operator>,
}

#[derive(Deserialize)]
struct Operator {
    name: Name,
    role: String,
    tenant: Option<Name>,
}

impl Me {
    pub async fn ask(client: &Client) -> anyhow::Result<Self> {
        match client.get(&Route::admin("me")).send_for().await {
            Err(error) if error.is("not_found") => {
                Err(error).context("the broker is older than this command, or BROKER_URL is wrong")
            }
            answer => Ok(answer?.body),
        }
    }

    /// With `None`, of the platform.
    pub fn is_admin_of(&self, tenant: Option<&Name>) -> bool {
        let reaches = |own: &Operator| own.tenant.is_none() || own.tenant.as_ref() == tenant;
        self.is_admin_key || (self.operators.iter()).any(|own| own.role == "admin" && reaches(own))
    }

    pub fn sees_platform(&self) -> bool {
        self.is_admin_key || self.operators.iter().any(|own| own.tenant.is_none())
    }

    pub fn is(&self, id: &Id) -> bool {
        id.kind == Kind::Operator && self.operators.iter().any(|own| own.name == id.name)
    }
}

pub(super) struct Live {
    pub me: Me,
    /// As the API lists them.
    pub records: BTreeMap<Id, Value>,
}

impl Live {
    /// All that is in view of the platform's things, and what is in the manifest's tenants.
    pub async fn load(client: &Client, manifest: &Manifest) -> anyhow::Result<Self> {
        let (me, mut records) = (Me::ask(client).await?, BTreeMap::new());
        for kind in [Kind::Tenant, Kind::Operator, Kind::Issuer] {
            if kind != Kind::Issuer || me.sees_platform() {
                records.extend(list(client, kind, None).await?);
            }
        }
        for tenant in manifest.of_kind(Kind::Tenant) {
            if records.contains_key(&tenant.id) {
                for kind in [Kind::App, Kind::Caller] {
                    records.extend(list(client, kind, Some(&tenant.id.name)).await?);
                }
            }
        }
        Ok(Self { me, records })
    }

    pub fn callers(&self) -> impl Iterator<Item = &Id> {
        self.records.keys().filter(|id| id.kind == Kind::Caller)
    }

    /// One of a record's lists. A missing record's are empty.
    pub fn list(&self, id: &Id, field: &str) -> &[Value] {
        let record = self.records.get(id);
        record.map_or(&[], |record| items(&record[field]))
    }
}

pub(super) async fn list(
    client: &Client,
    kind: Kind,
    tenant: Option<&Name>,
) -> anyhow::Result<Vec<(Id, Value)>> {
    let records = client.get(&collection(kind, tenant)).all().await?;
    let identified = records.into_iter().map(|record| {
        let name = Name::deserialize(&record["name"]).context("a listed name is not valid")?;
        Ok((Id::new(kind, tenant, name), record))
    });
    identified.collect()
}

pub(super) fn collection(kind: Kind, tenant: Option<&Name>) -> Route {
    match tenant.filter(|_| kind.is_within_tenant()) {
        Some(tenant) => Route::tenant(tenant.as_str()).join(kind.plural()),
        None => Route::admin(kind.plural()),
    }
}

pub(super) fn route(id: &Id) -> Route {
    collection(id.kind, id.tenant.as_ref()).join(id.name.as_str())
}

/// Nothing, unless it is a list.
pub(super) fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}
