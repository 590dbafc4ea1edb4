//! The registry, tokens, certificates and the program itself.

mod apps;
mod callers;
mod certificates;
mod codings;
mod collections;
mod commands;
mod description;
mod dev;
mod egress;
mod failures;
mod files;
mod grant_types;
mod oauth2;
mod old_tls;
mod secrecy;
mod service;
mod settings;
mod tokens;

use std::path::Path;
use std::process::Command;

use base64::prelude::*;

use crate::harness::*;

const APPS: &str = "/admin/tenants/acme/apps";
const UNVERIFIED_APPS: &str = "/admin/tenants/acme/apps?verify=false";
const CALLERS: &str = "/admin/tenants/acme/callers";
/// Of the encrypted files in `tests/fixtures/certificates`.
const PASSPHRASE: &str = "test-passphrase";

/// `body` with `fields` merged in, at any depth.
fn with(body: &Value, fields: Value) -> Value {
    let (Value::Object(body), Value::Object(fields)) = (body, &fields) else {
        return fields;
    };
    let mut merged = body.clone();
    for (name, value) in fields {
        let old = body.get(name).unwrap_or(&Value::Null);
        merged.insert(name.clone(), with(old, value.clone()));
    }
    merged.into()
}

#[track_caller]
fn assert_invalid(answer: Answer, phrase: &str) {
    let detail = answer.problem(400, "invalid_request").string("detail");
    assert_says(&detail, phrase);
}

/// Expects each of `fields` in `body`, which may have more.
#[track_caller]
fn assert_has(body: &Value, fields: Value) {
    assert_eq!(*body, with(body, fields));
}

fn names(page: &Answer) -> Vec<String> {
    let name = |item: &Value| item["name"].as_str().unwrap().to_owned();
    page.items().iter().map(name).collect()
}

fn fixture(file: &str) -> String {
    std::fs::read_to_string(in_repository("tests/fixtures/certificates").join(file)).unwrap()
}

/// An app's `certificate`, from a fixture.
fn upload(file: &str, passphrase: Option<&str>) -> Value {
    let path = in_repository("tests/fixtures/certificates").join(file);
    if file.ends_with(".pem") {
        return json!({ "pem": fixture(file), "passphrase": passphrase });
    }
    let encoded = BASE64_STANDARD.encode(std::fs::read(path).unwrap());
    json!({ "pkcs12": encoded, "passphrase": passphrase })
}

/// The standard output of a command that must succeed.
async fn output_of(command: &mut Command) -> String {
    let mut binary = Binary::spawn(command);
    assert!(binary.wait().await.success(), "{command:?}");
    binary.stdout()
}

/// The standard error of a command that must fail, without a panic and before it serves.
async fn complaint_of(command: &mut Command) -> String {
    let mut binary = Binary::spawn(command);
    let status = binary.wait().await;
    assert!(
        matches!(status.code(), Some(1 | 2)),
        "{status}: {command:?}"
    );
    binary.logs()
}

fn inject_amendment(world: &World, app: &App, fields: Value) {
    let fields = fields.as_object().unwrap().clone();
    let rule = Rule::token(Fault::Amend(fields)).app(app.key());
    world.sei.inject(rule);
}
