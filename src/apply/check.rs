//! The mistakes that show only beside what the broker holds. All are found before any change.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::identities;
use super::live::Live;
use super::step::{Step, moves};
use crate::manifest::{Checked, Cursor, Id, Kind, Manifest, Resource, all};

pub(super) struct Check<'a> {
    pub manifest: &'a Manifest,
    pub live: &'a Live,
    /// What will be deleted.
    pub pruned: &'a BTreeSet<Id>,
}

impl Check<'_> {
    pub fn run(&self) -> Checked<()> {
        let each = |check: fn(&Self, &Resource) -> Checked<()>| {
            all((self.manifest.resources.values()).map(|resource| check(self, resource)))
        };
        // What is out of view looks missing, so the rest would mislead.
        each(Self::permission)?;
        let checks = [
            Self::references,
            Self::fixed_fields,
            Self::certificate,
            Self::audience,
            Self::quotas,
        ];
        let mut outcomes = Vec::from(checks.map(|check| each(check).map(drop)));
        outcomes.push(identities::check(self.manifest, self.live, self.pruned));
        all(outcomes).map(drop)
    }

    fn permission(&self, resource: &Resource) -> Checked<()> {
        let (Resource { id, at, .. }, me) = (resource, &self.live.me);
        let record = self.live.records.get(id);
        if id.kind.is_within_tenant() || me.is_admin_of(None) {
            return Ok(());
        }
        if id.kind == Kind::Tenant {
            let at = at.field("tenant");
            let unseen = "names no tenant in your scope, and only a platform admin may create one";
            at.ensure(record.is_some(), unseen)?;
            let viewed = format!("is {}, and only its admins may apply to it", id.name);
            at.ensure(me.is_admin_of(Some(&id.name)), viewed)?;
        }
        let is_settled = Step::towards(resource, record, None, false).is_empty();
        let reason = format!("would change {id}, which only a platform admin may do");
        at.ensure(is_settled, reason)
    }

    fn references(&self, resource: &Resource) -> Checked<()> {
        let exists = |(id, at): (Id, Cursor)| {
            let is_hidden = id.kind == Kind::Issuer && !self.live.me.sees_platform();
            let is_known =
                self.manifest.resources.contains_key(&id) || self.live.records.contains_key(&id);
            let unknown = format!("names {id}, which is neither in the files nor in the broker");
            at.ensure(is_known || is_hidden, unknown)?;
            let pruned = format!("names {id}, which --prune would delete");
            at.ensure(!self.pruned.contains(&id), pruned)
        };
        all(resource.needs().into_iter().map(exists)).map(drop)
    }

    fn fixed_fields(&self, resource: &Resource) -> Checked<()> {
        let rule = |field, holds, otherwise| resource.at.field(field).ensure(holds, otherwise);
        let has_credentials = resource.credentials.is_some();
        match (resource.id.kind, self.live.records.get(&resource.id)) {
            (Kind::App, None) => rule("credentials", has_credentials, "is required for a new app"),
            (Kind::App, Some(record)) => rule(
                "credentials",
                has_credentials || !moves(resource, record),
                "is required when a URL changes",
            ),
            (Kind::Operator, Some(record)) => rule(
                "tenant",
                resource.fields.get("tenant").unwrap_or(&Value::Null) == &record["tenant"],
                "is not that of the operator of this name, and cannot change; for one of the \
                 platform, write `tenant: null`",
            ),
            _ => Ok(()),
        }
    }

    /// An expired one passes only where the app has it already, and nothing needs it sent.
    fn certificate(&self, app: &Resource) -> Checked<()> {
        let Some(credentials) = &app.credentials else {
            return Ok(());
        };
        let is_stored = self.live.records.get(&app.id).is_some_and(|record| {
            let stored = &record["status"]["certificate"]["expires_at"];
            *stored == json!(credentials.expired_at) && !moves(app, record)
        });
        match is_stored {
            true => Ok(()),
            false => credentials.ensure_unexpired(&app.at),
        }
    }

    /// Deletions come last, so one that is pruned still stands in the way.
    fn audience(&self, issuer: &Resource) -> Checked<()> {
        if issuer.id.kind != Kind::Issuer {
            return Ok(());
        }
        let twin = self.live.records.iter().find(|(id, record)| {
            let is_same = |field: &&str| issuer.fields.get(*field) == record.get(field);
            id.kind == Kind::Issuer
                && !self.manifest.resources.contains_key(id)
                && ["issuer", "audience"].iter().all(is_same)
        });
        twin.map_or(Ok(()), |(id, _)| {
            let reason = format!(
                "is that of {id} too, at the same `issuer`; keep that name, or delete it first"
            );
            Err(issuer.at.field("audience").mistake(reason))
        })
    }

    fn quotas(&self, tenant: &Resource) -> Checked<()> {
        let quota = |(kind, field): (Kind, &str)| {
            let stored = self.live.records.get(&tenant.id).map(|own| &own[field]);
            let Some(quota) = tenant.fields.get(field).or(stored).and_then(Value::as_u64) else {
                return Ok(());
            };
            let counts = |id: &&Id| id.kind == kind && id.tenant.as_ref() == Some(&tenant.id.name);
            let held = self.live.records.keys().filter(counts).count();
            let declared = self.manifest.resources.keys().filter(counts);
            let new = declared
                .filter(|id| !self.live.records.contains_key(id))
                .count();
            let reason = format!(
                "would have {} {} before any is deleted, and its `{field}` is {quota}",
                held + new,
                kind.plural()
            );
            (tenant.at.field("tenant")).ensure(new == 0 || (held + new) as u64 <= quota, reason)
        };
        match tenant.id.kind {
            Kind::Tenant => {
                all([(Kind::App, "max_apps"), (Kind::Caller, "max_callers")].map(quota)).map(drop)
            }
            _ => Ok(()),
        }
    }
}
