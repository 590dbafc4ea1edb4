//! Works out the requests that make the broker match a manifest. Nothing is changed or minted.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, ensure};
use serde::Deserialize;
use serde_json::Value;

use super::check::Check;
use super::live::{Live, items, route};
use super::step::{Action, Difference, Step, moves};
use super::warnings;
use crate::client::Client;
use crate::manifest::{Id, Kind, Manifest, Resource};
use crate::name::Name;

pub(crate) struct Plan<'a> {
    pub steps: Vec<Step<'a>>,
    pub warnings: Vec<String>,
}

#[derive(Deserialize)]
struct Comparison {
    matches: bool,
}

impl<'a> Plan<'a> {
    pub async fn make(
        client: &Client,
        manifest: &'a Manifest,
        prune: bool,
    ) -> anyhow::Result<Self> {
        let live = Live::load(client, manifest).await?;
        let (own, extra): (BTreeSet<_>, _) = extra(manifest, &live).partition(|id| live.me.is(id));
        let (pruned, left) = match prune {
            true => (extra, own),
            false => (BTreeSet::new(), extra),
        };
        let check = Check {
            manifest,
            live: &live,
            pruned: &pruned,
        };
        check.run()?;

        let mut steps = releases(client, manifest, &live).await?;
        for resource in manifest.resources.values() {
            let step = step_towards(client, resource, live.records.get(&resource.id)).await;
            let step = step.with_context(|| format!("cannot compare {}", resource.id))?;
            steps.extend(Some(step).filter(|step| !step.is_empty()));
        }
        for id in &pruned {
            let may = live.me.is_admin_of(id.tenant.as_ref());
            ensure!(
                may,
                "--prune would delete {id}, which only a platform admin may do"
            );
            let version = client.get(&route(id)).send().await?.version;
            steps.push(Step::bare(Action::Delete, id, version));
        }
        // Apps that hold an old password come before new ones. What is deleted goes after what
        // replaces it, and whoever is applying keeps their rights to the end.
        steps.sort_by_key(|step| {
            let deleted = (step.action == Action::Delete).then_some(Reverse(step.id.kind));
            let kind = Some(step.id.kind).filter(|_| deleted.is_none());
            (
                live.me.is(&step.id),
                deleted,
                kind,
                step.action == Action::Create,
            )
        });

        let mut warnings = warnings::about_accounts(manifest, &live, &steps);
        warnings.extend(warnings::about_leftovers(&left, prune));
        Ok(Self { steps, warnings })
    }
}

/// What the broker holds beyond the lists that the manifest gives in full. Issuers and the
/// platform's operators serve every tenant, so only a document with no `tenant` speaks for them.
fn extra(manifest: &Manifest, live: &Live) -> impl Iterator<Item = Id> {
    let is_extra = |(id, record): &(&Id, &Value)| {
        let owner = Name::deserialize(&record["tenant"]).ok();
        manifest.sections.contains(&(id.kind, owner)) && !manifest.resources.contains_key(id)
    };
    live.records
        .iter()
        .filter(is_extra)
        .map(|(id, _)| id.clone())
}

async fn step_towards<'a>(
    client: &Client,
    resource: &'a Resource,
    listed: Option<&Value>,
) -> anyhow::Result<Step<'a>> {
    let Some(listed) = listed else {
        return Ok(Step::towards(resource, None, None, true));
    };
    let member = route(&resource.id);
    let credentials_differ = match &resource.credentials {
        None => false,
        Some(_) if moves(resource, listed) => true,
        Some(credentials) => {
            let request = client.post(&member.join("credentials").join("compare"));
            let request = request.json(credentials.reveal());
            !request.send_for::<Comparison>().await?.body.matches
        }
    };
    let step = Step::towards(resource, Some(listed), None, credentials_differ);
    if step.is_empty() {
        return Ok(step);
    }
    // A list has no versions, and the plan must show the very version that it changes.
    let seen = client.get(&member).send().await?;
    Ok(Step::towards(
        resource,
        Some(&seen.body),
        seen.version,
        credentials_differ,
    ))
}

/// A subject that goes to another caller is first taken from the one that has it.
async fn releases<'a>(
    client: &Client,
    manifest: &Manifest,
    live: &Live,
) -> anyhow::Result<Vec<Step<'a>>> {
    let mut owners = BTreeMap::new();
    for caller in manifest.of_kind(Kind::Caller) {
        owners.extend(
            caller
                .list("identities")
                .map(|(one, _)| (one.to_string(), &caller.id)),
        );
    }
    let mut steps = Vec::new();
    for (id, listed) in live
        .records
        .iter()
        .filter(|(id, _)| id.kind == Kind::Caller)
    {
        let stays = |one: &&Value| {
            owners
                .get(&one.to_string())
                .is_none_or(|owner| *owner == id)
        };
        if items(&listed["identities"]).iter().all(|one| stays(&one)) {
            continue;
        }
        let seen = client.get(&route(id)).send().await?;
        let from = seen.body["identities"].clone();
        let (kept, moved): (Vec<_>, Vec<_>) = items(&from).iter().partition(stays);
        let heirs = moved
            .iter()
            .filter_map(|one| manifest.resources.get(*owners.get(&one.to_string())?));
        let mut step = Step::bare(Action::Update, id, seen.version);
        // A service keeps its old caller if its new one cannot be made.
        step.needs = heirs.flat_map(Resource::needs).map(|(id, _)| id).collect();
        let to = kept.into_iter().cloned().collect();
        step.differences
            .insert("identities".into(), Difference { from, to });
        steps.push(step);
    }
    Ok(steps)
}
