//! Puts any number of documents together.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use chrono::{DateTime, Utc};
use serde_json::Value;

use super::credentials::Certificates;
use super::cursor::Cursor;
use super::fields::{DOCUMENT, TENANT};
use super::kind::{Id, Kind};
use super::mistake::{Checked, all};
use super::resource::Resource;
use super::shape::{self, Field, Object};
use super::{folder, rules};
use crate::name::Name;

#[derive(Default)]
pub(crate) struct Manifest {
    pub resources: BTreeMap<Id, Resource>,
    /// The lists that are given, even if empty, each with the `tenant` of its document.
    pub sections: BTreeSet<(Kind, Option<Name>)>,
}

impl Manifest {
    /// Each path is a file, a folder, or `-` for standard input.
    pub fn read(paths: &[PathBuf], now: DateTime<Utc>) -> Checked<Self> {
        Self::of(&folder::documents(paths)?, now)
    }

    pub(super) fn of(documents: &[Cursor], now: DateTime<Utc>) -> Checked<Self> {
        let (mut manifest, mut certificates) = (Self::default(), Certificates::valid_at(now));
        all((documents.iter()).map(|document| manifest.add_document(document, &mut certificates)))?;
        Ok(manifest)
    }

    pub fn of_kind(&self, kind: Kind) -> impl Iterator<Item = &Resource> {
        (self.resources.values()).filter(move |resource| resource.id.kind == kind)
    }

    fn add_document(&mut self, document: &Cursor, certificates: &mut Certificates) -> Checked<()> {
        document.expect_fields(&Vec::from_iter(DOCUMENT.iter().map(|field| field.name)))?;
        let at = document.field("tenant");
        let tenant = (document.has("tenant").then(|| shape::name(&at))).transpose()?;
        let own = TENANT.iter().map(|field| field.name);
        let mut own = own.chain([Kind::App, Kind::Caller].map(Kind::plural));
        at.ensure(
            tenant.is_some() || !own.any(|field| document.has(field)),
            "is required",
        )?;
        let settings = tenant.as_ref().map(|name| self.add_tenant(name, document));
        let sections = self.add_sections(tenant.as_ref(), document, certificates);
        all(settings.into_iter().chain([sections])).map(drop)
    }

    fn add_sections(
        &mut self,
        tenant: Option<&Name>,
        document: &Cursor,
        certificates: &mut Certificates,
    ) -> Checked<()> {
        let kinds = [Kind::Issuer, Kind::Operator, Kind::App, Kind::Caller];
        let outcomes = kinds.map(|kind| {
            let section = document.field(kind.plural());
            // A bare `apps:` may be a file that was cut short, so it does not stand for none.
            if !section.is_null() {
                self.sections.insert((kind, tenant.cloned()));
            }
            let items = section.items()?.into_iter();
            all(items.map(|item| {
                let resource = Resource::read(kind, tenant, item, certificates)?;
                rules::check(&resource)?;
                self.add(resource)
            }))
        });
        all(outcomes).map(drop)
    }

    fn add(&mut self, new: Resource) -> Checked<()> {
        match self.resources.entry(new.id.clone()) {
            Entry::Vacant(place) => drop(place.insert(new)),
            // Tenants share issuers, and the export of each has those that it uses.
            Entry::Occupied(old)
                if new.id.kind == Kind::Issuer && old.get().normal() == new.normal() => {}
            Entry::Occupied(old) => {
                let reason = format!("repeats {}, from {}", new.id, old.get().at.place());
                return Err(new.at.field("name").mistake(reason));
            }
        }
        Ok(())
    }

    /// A tenant's own fields are the platform's to set, so one that is left out stays as it is,
    /// and only null puts it back to its default.
    fn add_tenant(&mut self, name: &Name, document: &Cursor) -> Checked<()> {
        let id = Id::of_tenant(name);
        let tenant = self.resources.entry(id.clone()).or_insert(Resource {
            id,
            fields: Object::new(),
            settings: None,
            credentials: None,
            at: document.clone(),
        });
        if document.has("identity_scopes") {
            tenant.at = document.clone();
        }
        let add = |field: &Field| {
            let given = document.field(field.name);
            let value = match given.is_null() {
                true => Value::Null,
                false => field.shape.read(&given)?,
            };
            let is_new = tenant.fields.insert(field.name.into(), value).is_none();
            given.ensure(is_new, format!("is given twice for tenant {name}"))
        };
        let given = TENANT.iter().filter(|field| document.has(field.name));
        all(given.map(add))?;
        rules::check(tenant)
    }
}
