//! Callers' JWT subjects. Each belongs to one caller at a time, so moving one takes two steps.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::live::{Live, items, route};
use super::step::{Action, Difference, Step};
use crate::client::Client;
use crate::manifest::{Checked, Id, Kind, Manifest, Resource, all};

const FIELD: &str = "identities";

pub(super) fn check(manifest: &Manifest, live: &Live, pruned: &BTreeSet<Id>) -> Checked<()> {
    let is_untouched = |id: &&Id| !manifest.resources.contains_key(id) && !pruned.contains(id);
    let mut owners = BTreeMap::new();
    for id in live.callers().filter(is_untouched) {
        let held = live.list(id, FIELD).iter();
        owners.extend(held.map(|identity| (identity.to_string(), id)));
    }
    let mut outcomes = Vec::new();
    for caller in manifest.of_kind(Kind::Caller) {
        for (identity, at) in caller.list(FIELD) {
            let owner = *owners.entry(identity.to_string()).or_insert(&caller.id);
            outcomes.push(at.ensure(*owner == caller.id, format!("belongs to {owner}")));
            outcomes.push(at.ensure(
                may_give(live, identity, &caller.id),
                "is outside the tenant's `identity_scopes`; ask a platform admin to widen them",
            ));
        }
    }
    all(outcomes).map(drop)
}

fn may_give(live: &Live, identity: &Value, caller: &Id) -> bool {
    let subject = identity["subject"].as_str().unwrap_or_default();
    let covers = |scope: &Value| {
        let prefix = scope["subject_prefix"].as_str();
        scope["issuer"] == identity["issuer"] && prefix.is_some_and(|it| subject.starts_with(it))
    };
    let tenant = caller.tenant.iter().map(Id::of_tenant);
    let mut scopes = tenant.flat_map(|tenant| live.list(&tenant, "identity_scopes"));
    live.me.is_admin_of(None) || live.list(caller, FIELD).contains(identity) || scopes.any(covers)
}

/// The steps that take each subject that moves from the caller that has it.
pub(super) async fn releases<'a>(
    client: &Client,
    manifest: &Manifest,
    live: &Live,
) -> anyhow::Result<Vec<Step<'a>>> {
    let mut owners = BTreeMap::new();
    for caller in manifest.of_kind(Kind::Caller) {
        let wanted = caller.list(FIELD);
        owners.extend(wanted.map(|(identity, _)| (identity.to_string(), caller)));
    }
    let mut steps = Vec::new();
    for id in live.callers() {
        let heir = |identity: &Value| {
            let owner = owners.get(&identity.to_string()).copied();
            owner.filter(|owner| owner.id != *id)
        };
        if live.list(id, FIELD).iter().find_map(heir).is_none() {
            continue;
        }
        let seen = client.get(&route(id)).send().await?;
        let held = items(&seen.body[FIELD]).iter();
        let mut step = Step::bare(Action::Update, id, seen.version);
        // A service keeps its old caller if its new one cannot be made.
        let needs = held.clone().filter_map(heir).flat_map(Resource::needs);
        step.needs = needs.map(|(id, _)| id).collect();
        let difference = Difference {
            from: held.clone().cloned().collect(),
            to: held.filter(|one| heir(one).is_none()).cloned().collect(),
        };
        step.differences.insert(FIELD.into(), difference);
        steps.push(step);
    }
    Ok(steps)
}
