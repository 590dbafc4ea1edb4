//! Works out the requests that make the broker match a manifest. Nothing is changed or minted.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use anyhow::{Context, ensure};
use serde::Deserialize;
use serde_json::Value;

use super::check::Check;
use super::live::{Live, route};
use super::step::{Action, Step, moves};
use super::{identities, warnings};
use crate::client::Client;
use crate::manifest::{Id, Manifest, Resource};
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
    /// `progress` hears how many resources have been compared, which the rate can make slow.
    pub async fn make(
        client: &Client,
        manifest: &'a Manifest,
        prune: bool,
        progress: impl Fn(usize),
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

        let mut steps = identities::releases(client, manifest, &live).await?;
        for (resource, count) in manifest.resources.values().zip(1..) {
            let step = step_towards(client, resource, live.records.get(&resource.id)).await;
            let step = step.with_context(|| format!("cannot compare {}", resource.id))?;
            steps.extend(Some(step).filter(|step| !step.is_empty()));
            progress(count);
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
            let is_new = step.action == Action::Create;
            (live.me.is(&step.id), deleted, kind, is_new)
        });

        let mut warnings = warnings::about_accounts(manifest, &live, &steps);
        warnings.extend(warnings::about_leftovers(&left, prune));
        warnings.extend(warnings::about_unlisted(manifest, &live).filter(|_| prune));
        warnings.extend(warnings::about_certificates(manifest));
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
        Some(credentials) if credentials.expired_at.is_some() => false,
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
