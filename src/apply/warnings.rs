//! What a plan leaves as it is, though its reader may not expect that.

use std::collections::{BTreeMap, BTreeSet};

use super::live::{Live, items};
use super::step::{Account, Step};
use crate::manifest::{Id, Kind, Manifest};

const MOST_NAMED: usize = 5;

/// An app that is left with its account's old password will be refused at SEI.
pub(super) fn about_accounts(manifest: &Manifest, live: &Live, steps: &[Step]) -> Vec<String> {
    let mut warnings = Vec::new();
    let (mut first_apps, mut split) = (BTreeMap::new(), BTreeSet::new());
    for app in manifest.of_kind(Kind::App) {
        let login = (app.credentials.as_ref()).and_then(|given| given.opened.account.as_ref());
        if let Some((account, login)) = Account::named_by(app).zip(login) {
            let password = login.password.expose();
            let (first, known) = *first_apps.entry(account).or_insert((&app.id, password));
            if known != password && split.insert(first) {
                warnings.push(format!(
                    "{first} and {} share a service account, but not its password",
                    app.id
                ));
            }
        }
    }

    let mut outside = BTreeSet::new();
    for step in steps.iter().filter(|step| step.credentials.is_some()) {
        let record = live.records.get(&step.id);
        let names = record.map_or(&[][..], |app| items(&app["status"]["siblings"]));
        let names = names.iter().filter_map(|name| name.as_str()?.parse().ok());
        outside.extend(names.map(|name| Id::new(Kind::App, step.id.tenant.as_ref(), name)));
    }
    outside.retain(|id| (manifest.resources.get(id)).is_none_or(|app| app.credentials.is_none()));
    if !outside.is_empty() {
        warnings.push(format!(
            "new credentials do not reach these others on the same service account: {}; if the \
             password changed, give it to them too",
            some_of(&outside)
        ));
    }
    warnings
}

pub(super) fn about_leftovers(left: &BTreeSet<Id>, prune: bool) -> Option<String> {
    let reason = match prune {
        true => "since you are applying as that operator",
        false => "without --prune",
    };
    let warning = || format!("not in the files, and kept {reason}: {}", some_of(left));
    (!left.is_empty()).then(warning)
}

/// Removing a list's last item often leaves no list at all.
pub(super) fn about_unlisted(manifest: &Manifest, live: &Live) -> Option<String> {
    let is_unlisted = |id: &&Id| {
        id.kind.is_within_tenant() && !manifest.sections.contains(&(id.kind, id.tenant.clone()))
    };
    let left = BTreeSet::from_iter(live.records.keys().filter(is_unlisted).cloned());
    let warning = || {
        format!(
            "kept, since the files have no such list: {}; an empty list, `[]`, deletes them",
            some_of(&left)
        )
    };
    (!left.is_empty()).then(warning)
}

pub(super) fn about_certificates(manifest: &Manifest) -> Option<String> {
    let apps = manifest.of_kind(Kind::App);
    let expired = apps.filter(|app| {
        app.credentials
            .as_ref()
            .is_some_and(|own| own.expired_at.is_some())
    });
    let expired = BTreeSet::from_iter(expired.map(|app| app.id.clone()));
    let warning = || {
        format!(
            "credentials are not compared or changed while their certificate has expired: {}",
            some_of(&expired)
        )
    };
    (!expired.is_empty()).then(warning)
}

fn some_of(ids: &BTreeSet<Id>) -> String {
    let named = Vec::from_iter(ids.iter().take(MOST_NAMED).map(Id::to_string)).join(", ");
    match ids.len().saturating_sub(MOST_NAMED) {
        0 => named,
        more => format!("{named} and {more} more"),
    }
}
