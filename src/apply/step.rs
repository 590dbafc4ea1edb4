//! One request of a plan.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use serde_json::Value;
use url::Url;

use super::live::items;
use crate::client::Version;
use crate::manifest::{Credentials, Id, Kind, Object, Resource};
use crate::name::Name;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Action {
    Create,
    Update,
    Delete,
}

/// Null is the field's default.
#[derive(Serialize)]
pub(crate) struct Difference {
    pub from: Value,
    pub to: Value,
}

pub(crate) struct Step<'a> {
    pub action: Action,
    pub id: Id,
    pub differences: BTreeMap<String, Difference>,
    /// Only if they are to be sent.
    pub credentials: Option<&'a Credentials>,
    /// The record as the plan saw it.
    pub(super) version: Option<Version>,
    pub(super) needs: Vec<Id>,
    /// What its trial is charged to at SEI, if it makes one. Other steps may know that by either name.
    pub(super) accounts: Vec<Account>,
}

/// Has no `Debug`, since a username is a secret.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Account {
    /// A username, or an AppKey where there is none, at a token origin.
    Named(String, String),
    /// The stored one, known only by the first of its apps.
    Of(Option<Name>, String),
}

impl Account {
    pub fn named_by(app: &Resource) -> Option<Self> {
        let credentials = &app.credentials.as_ref()?.opened;
        let url = &app.settings.as_ref()?.endpoint.token_url;
        let name = match &credentials.account {
            Some(account) => account.username.expose().to_lowercase(),
            None => credentials.app_key.expose().into(),
        };
        Some(Self::Named(url.origin().ascii_serialization(), name))
    }

    fn stored_for(id: &Id, record: &Value) -> Self {
        let siblings = items(&record["status"]["siblings"]).iter();
        let first = (siblings.filter_map(Value::as_str)).fold(id.name.as_str(), Ord::min);
        Self::Of(id.tenant.clone(), first.into())
    }
}

impl<'a> Step<'a> {
    pub(super) fn bare(action: Action, id: &Id, version: Option<Version>) -> Self {
        Self {
            action,
            id: id.clone(),
            differences: BTreeMap::new(),
            credentials: None,
            version,
            needs: Vec::new(),
            accounts: Vec::new(),
        }
    }

    /// What makes the stored `record`, if there is one, match the resource.
    pub(super) fn towards(
        resource: &'a Resource,
        record: Option<&Value>,
        version: Option<Version>,
        with_credentials: bool,
    ) -> Self {
        let action = record.map_or(Action::Create, |_| Action::Update);
        let mut step = Self {
            differences: differences(resource, record.unwrap_or(&Value::Null)),
            credentials: resource.credentials.as_ref().filter(|_| with_credentials),
            needs: resource.needs().into_iter().map(|(id, _)| id).collect(),
            ..Self::bare(action, &resource.id, version)
        };
        let changes = |field| step.differences.contains_key(field);
        if step.credentials.is_some() || changes("client_auth") || changes("token_params") {
            let stored = record.map(|record| Account::stored_for(&resource.id, record));
            step.accounts = Account::named_by(resource)
                .into_iter()
                .chain(stored)
                .collect();
        }
        step
    }

    pub(super) fn is_empty(&self) -> bool {
        self.action == Action::Update && self.differences.is_empty() && self.credentials.is_none()
    }

    /// Holds the credentials in the clear.
    pub(super) fn body(&self) -> Value {
        let mut body = Object::new();
        for (field, Difference { from, to }) in &self.differences {
            let mut value = to.clone();
            // The one field that a patch merges, so a name that is gone must be removed.
            if let ("token_params", Some(old), Some(new)) =
                (&**field, from.as_object(), value.as_object_mut())
            {
                old.keys()
                    .for_each(|name| _ = new.entry(name).or_insert(Value::Null));
            }
            body.insert(field.clone(), value);
        }
        if self.action == Action::Create {
            body.insert("name".into(), self.id.name.as_str().into());
        }
        body.extend((self.credentials).map(|given| ("credentials".into(), given.reveal())));
        body.into()
    }
}

fn differences(resource: &Resource, record: &Value) -> BTreeMap<String, Difference> {
    let (old, new) = (resource.id.kind.normalise(record), resource.normal());
    let fields: BTreeSet<_> = match resource.id.kind {
        Kind::Tenant => resource.fields.keys().collect(),
        _ => old.keys().chain(new.keys()).collect(),
    };
    let changed = fields.into_iter();
    let changed = changed.filter(|&field| field != "name" && old.get(field) != new.get(field));
    let difference = |field: &String| {
        let [from, to] = [&old, &new].map(|side| side.get(field).cloned().unwrap_or_default());
        (field.clone(), Difference { from, to })
    };
    changed.map(difference).collect()
}

/// The broker then wants the complete credentials, so that nobody sends on what they do not know.
pub(super) fn moves(app: &Resource, record: &Value) -> bool {
    let mut urls = app.settings.iter().flat_map(|settings| settings.urls());
    urls.any(|(field, url)| record[field].as_str() != url.map(Url::as_str))
}
