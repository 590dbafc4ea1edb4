//! What must hold of any file that is given to `apply`.

#![allow(clippy::panic, clippy::unwrap_used)]

use std::path::Path;

use chrono::{DateTime, Utc};
use serde_json::{Value, json};

use super::{Checked, Credentials, Cursor, Kind, Manifest, Object, Resource, to_yaml};
use crate::text;

/// Takes the place of each `£`. It is no name, since a mistake may repeat one of those.
const SECRET: &str = "Qz7Xw+k9";
const NOW: DateTime<Utc> = DateTime::from_timestamp(1_800_000_000, 0).unwrap();

pub(crate) fn fuzz_manifest(file: &[u8]) -> bool {
    let Ok(text) = text::decode(file) else {
        return false;
    };
    let outcome = match Cursor::parse(&text.replace('£', SECRET), Path::new("f.yaml")) {
        Ok(documents) if documents.iter().any(has_a_reference) => return false,
        documents => documents.and_then(|documents| Manifest::of(&documents, NOW)),
    };
    match &outcome {
        Ok(manifest) => manifest.resources.values().for_each(check_round_trip),
        Err(mistakes) => check_mistakes(&mistakes.to_string()),
    }
    outcome.is_ok()
}

/// No input may make the fuzzer read a file or a variable.
fn has_a_reference(value: &Cursor) -> bool {
    value.has("file") || value.has("env") || value.children().iter().any(has_a_reference)
}

/// Each names its line, repeats no secret, and is safe for a terminal.
fn check_mistakes(said: &str) {
    assert!(said.contains("f.yaml:"), "{said}");
    assert!(!said.contains(SECRET), "{said}");
    assert!(
        !said.replace('\n', "").contains(text::acts_on_terminal),
        "{said:?}"
    );
}

/// It reads back the same when it is written out, both as given and as `export` would write it.
fn check_round_trip(resource: &Resource) {
    assert!(!resource.fields.contains_key("credentials"));
    resource.needs();
    let secrets = |resource: &Resource| resource.credentials.as_ref().map(Credentials::reveal);
    let mut given = resource.fields.clone();
    given.extend(secrets(resource).map(|secrets| ("credentials".into(), secrets)));
    let again = read_back(resource, given);
    assert_eq!(again.fields, resource.fields);
    assert_eq!(secrets(&again), secrets(resource));

    let normal = resource.normal();
    let again = read_back(resource, normal.clone());
    assert_eq!(again.normal(), normal);
    assert!(again.settings == resource.settings, "{normal:?}");
}

fn read_back(Resource { id, .. }: &Resource, fields: Object) -> Resource {
    let (mut document, tenant) = match id.kind {
        Kind::Tenant => (fields, Some(&id.name)),
        kind => {
            let section = (kind.plural().into(), json!([fields]));
            (Object::from_iter([section]), id.tenant.as_ref())
        }
    };
    document.extend(tenant.map(|name| ("tenant".into(), json!(name))));
    let yaml = to_yaml(&Value::from(document));
    let mut manifest = read(&yaml).unwrap_or_else(|mistakes| panic!("{mistakes}\n{yaml}"));
    manifest.resources.remove(id).unwrap()
}

fn read(text: &str) -> Checked<Manifest> {
    Manifest::of(&Cursor::parse(text, Path::new("f.yaml"))?, NOW)
}
