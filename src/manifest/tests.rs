use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use proptest::prelude::*;
use serde_json::{Value, json};

use super::file::FileError;
use super::*;
use crate::clock::Clock;

fn read(text: &str) -> Checked<Manifest> {
    let documents = Cursor::parse(text, Path::new("f.yaml"))?;
    Manifest::of(&documents, Clock::system().utc())
}

#[track_caller]
fn refusal(text: &str) -> String {
    read(text).err().expect("it should be refused").to_string()
}

/// A manifest with one app, whose password is written like this on line 9.
fn with_password(typed: &str) -> String {
    let app = "  - name: a\n    environment: test\n    credentials:\n";
    let rest = "      app_key: k\n      app_secret: s\n      username: u\n";
    format!("tenant: t\napps:\n{app}{rest}      password: {typed}\n")
}

fn app(manifest: &Manifest) -> &Resource {
    manifest.of_kind(Kind::App).next().unwrap()
}

fn password(manifest: &Manifest) -> Value {
    app(manifest).credentials.as_ref().unwrap().reveal()["password"].clone()
}

#[test]
fn yamls_guesses_alter_no_secret_and_no_name() {
    let guesses = "no true 007 1e3 0x1f 0o17 1_000 1.10 2026-01-01 .inf 12:30:45 -0 +1 << =";
    for typed in guesses.split(' ') {
        assert_eq!(password(&read(&with_password(typed)).unwrap()), typed);
    }
    for typed in guesses.split(' ').take(9) {
        let text = with_password("p").replace("name: a", &format!("name: {typed}"));
        assert_eq!(app(&read(&text).unwrap()).id.name.as_str(), typed);
    }
    assert_eq!(
        password(&read(&with_password("!!str null")).unwrap()),
        "null"
    );
    assert!(refusal(&with_password("null")).contains("password` is required"));
    assert!(refusal("tenant: null").contains("`null` needs quotes"));
}

#[test]
fn a_claim_is_typed_only_where_json_would_write_it_so() {
    let claims = "{a: true, b: 42, c: 007, d: no, e: 1e3, f: '42', g: 12345678901234567890123}";
    let text = format!(
        "operators: [{{name: o, role: admin, identities: [{{issuer: i, claims: {claims}}}]}}]"
    );
    let manifest = read(&text).unwrap();
    assert_eq!(
        manifest.of_kind(Kind::Operator).next().unwrap().fields["identities"][0]["claims"],
        json!({"a": true, "b": 42, "c": "007", "d": "no", "e": "1e3", "f": "42", "g": "12345678901234567890123"})
    );
}

#[test]
fn a_mistake_near_a_secret_names_its_line_and_repeats_none_of_it() {
    let slips = [
        "hunter: hunter",
        "\"hunter",
        "'hunter' hunter",
        "*hunter",
        "!hunter hunter",
        "@hunter",
        "`hunter",
        "%hunter",
        "\"hun\\qter\"",
        "{hunter}",
        "{hunter: hunter}",
        "[hunter]",
        "|hunter",
        "{{hunter}}",
        "{env: hunter}",
        "{env: hunter, file: hunter}",
        "'hunter '",
        "hunter\u{1b}[2J",
        "${hunter}",
        "hunter\0hunter",
        "&hunter",
        "{file: \"hunter\\nhunter\"}",
    ];
    for typed in slips {
        let said = refusal(&with_password(typed));
        assert!(said.starts_with("f.yaml:9: "), "{typed}: {said}");
        assert!(
            !said.contains("hun") && !said.contains(['@', '%']),
            "{typed}: {said}"
        );
    }
    let split = "tenant: t\napps: [{name: a, credentials: {password: ab,hunter, username:hunter}}]";
    assert!(!refusal(split).contains("hunter"));
}

#[test]
fn anchors_and_merges_share_fields_and_a_maps_own_win() {
    let text = "x-usual: &usual {environment: test, max_ttl: 900}\ntenant: t\n\
                apps: [{<<: *usual, name: a, max_ttl: 60}]";
    let fields = json!(app(&read(text).unwrap()).fields);
    assert_eq!(
        fields,
        json!({"name": "a", "environment": "test", "max_ttl": 60})
    );
}

#[test]
fn size_nesting_and_aliases_are_bounded() {
    let level = |n: usize, times: usize| {
        let below = vec![format!("*a{}", n - 1); times].join(", ");
        format!("x-{n}: &a{n} [{below}]\n")
    };
    let levels = |most, times| String::from_iter((1..most).map(|n| level(n, times)));
    let wide = format!("x-0: &a0 {}\n{}", "x".repeat(100_000), levels(5, 9));
    for (text, reason) in [
        (format!("x-0: &a0 lol\n{}", levels(10, 9)), "holds too much"),
        (wide, "holds too much"),
        (
            format!("x-0: &a0 lol\n{}", levels(99, 1)),
            "nested more than 16",
        ),
        ("- ".repeat(100_000), "nested more than 16"),
        ("[".repeat(100_000), "f.yaml:1: "),
        ("x-a: &a [*a]".into(), "alias inside its anchor"),
    ] {
        assert!(refusal(&text).contains(reason), "{}", refusal(&text));
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len((16 << 20) + 1).unwrap();
    assert!(matches!(read_text(file.path()), Err(FileError::TooLarge)));
}

#[test]
fn one_app_is_read_in_the_apis_form_or_a_manifests() {
    let folder = tempfile::tempdir().unwrap();
    let p12 = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/certificates/client.p12");
    let base64 = Form::Pkcs12.read(&p12).unwrap();
    let body = json!({"name": "a", "environment": "test", "credentials": {
        "app_key": "k", "app_secret": "😀\"", "username": null, "password": null,
        "certificate": {"pkcs12": base64.expose(), "passphrase": "test-passphrase"},
    }});
    let mut referring = body.clone();
    referring["credentials"]["certificate"]["pkcs12"] = json!({"file": "base64.txt"});
    fs::write(folder.path().join("base64.txt"), base64.expose()).unwrap();
    for text in [
        body.to_string().replace('😀', "\\ud83d\\ude00"),
        format!("{body:#}").replace("  ", "\t"),
        to_yaml(&referring),
        to_yaml(&json!({"tenant": "t", "apps": [referring]})),
    ] {
        let path = folder.path().join("app");
        fs::write(&path, text).unwrap();
        let read = Registration::read(&path, Clock::system().utc());
        assert_eq!(read.unwrap().reveal(), body);
    }
}

/// Each field, as `grants.methods`, and each choice, as `grants.methods=GET`.
fn vocabulary(schema: &Value, api: &Value, path: &str, found: &mut BTreeSet<String>) {
    if let Some(pointer) = schema["$ref"].as_str() {
        // The API has no references to secrets.
        let target = api.pointer(&pointer[1..]).unwrap_or(&Value::Null);
        return vocabulary(target, api, path, found);
    }
    let list = |keyword| schema[keyword].as_array().into_iter().flatten();
    let words = list("enum").filter_map(Value::as_str);
    found.extend(words.map(|word| format!("{path}={word}")));
    for inner in list("oneOf")
        .chain(list("allOf"))
        .chain(schema.get("items"))
    {
        vocabulary(inner, api, path, found);
    }
    for (name, inner) in schema["properties"].as_object().into_iter().flatten() {
        found.insert(format!("{path}.{name}"));
        vocabulary(inner, api, &format!("{path}.{name}"), found);
    }
}

#[test]
fn a_manifest_has_every_field_and_choice_that_the_api_has() {
    let description = Path::new(env!("CARGO_MANIFEST_DIR")).join("openapi/openapi.json");
    let api: Value = fs::read_to_string(description).unwrap().parse().unwrap();
    let (mut ours, mut theirs) = (BTreeSet::new(), BTreeSet::new());
    vocabulary(&schema(), &api, "", &mut ours);
    for (path, kind) in [
        ("", "Tenant"),
        (".issuers", "Issuer"),
        (".operators", "Operator"),
        (".apps", "App"),
        (".callers", "Caller"),
    ] {
        let schemas = &api["components"]["schemas"];
        theirs.insert(path.to_owned());
        for body in [format!("New{kind}"), format!("{kind}Patch")] {
            vocabulary(&schemas[body], &api, path, &mut theirs);
        }
        // What the API takes but does not show could be neither compared nor exported.
        let taken = schemas[format!("New{kind}")]["properties"]
            .as_object()
            .unwrap();
        let mut shown = BTreeSet::new();
        vocabulary(&schemas[kind], &api, "", &mut shown);
        for field in taken.keys().filter(|field| *field != "credentials") {
            assert!(shown.contains(&format!(".{field}")), "{kind} hides {field}");
        }
    }
    let unmatched = Vec::from_iter(ours.symmetric_difference(&theirs));
    assert_eq!(unmatched, ["", ".name", ".tenant"], "see fields.rs");
}

proptest! {
    #![proptest_config(crate::seeded(256))]

    #[test]
    fn any_text_that_is_written_reads_back(
        text in "[\\PC\t\r\n\u{2028}\u{feff}]{0,20}|[-a-zA-Z0-9:#~'\"\\\\ ._/]{0,6}|no|NULL|1e3|true",
    ) {
        let claims = json!({&text: text});
        let operator = json!({"name": "o", "role": "admin", "identities": [{"issuer": "i", "claims": claims}]});
        let manifest = read(&to_yaml(&json!({"operators": [operator]}))).unwrap();
        prop_assert_eq!(json!(manifest.of_kind(Kind::Operator).next().unwrap().fields), operator);
    }

    #[test]
    fn a_damaged_file_is_refused_by_line_or_reads_back(at in 0..130usize, cut in 0..9usize, junk in "[-\\[\\]{}&*!|>'\"%@`#:,?<a \n\t\r]{0,6}") {
        let mut text = with_password("£");
        text.replace_range(at..at + cut, &junk);
        fuzz_manifest(text.as_bytes());
    }
}
