//! What must hold of the lenient reader of JSON, for any bytes sent to any of these routes.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::app_input::{AppPatch, Credentials, NewApp};
use crate::api::input;
use crate::registry::{
    CallerPatch, Grant, IssuerPatch, KeyPatch, NewCaller, NewIssuer, NewOperator, NewTenant,
    OperatorPatch, TenantPatch,
};
use crate::text;

/// Takes the place of each `$`, so it turns up as a name, as a value and as a part of either.
const SECRET: &str = "Qz7Xw4k9";

pub(crate) fn fuzz_json(input: &[u8]) -> bool {
    let body = Vec::from_iter(input.split(|byte| *byte == b'$')).join(SECRET.as_bytes());
    check_against_serde_json(&body);
    let routes = [
        read::<NewApp>(&body).is_some(),
        read::<AppPatch>(&body).is_some(),
        read::<Credentials>(&body).is_some(),
        read::<NewCaller>(&body).is_some(),
        read::<CallerPatch>(&body).is_some(),
        read::<NewIssuer>(&body).is_some(),
        read::<IssuerPatch>(&body).is_some(),
        read::<NewOperator>(&body).is_some(),
        read::<OperatorPatch>(&body).is_some(),
        read::<NewTenant>(&body).is_some(),
        read::<TenantPatch>(&body).is_some(),
        read::<KeyPatch>(&body).is_some(),
        has_one_meaning::<Vec<Grant>>(&body),
    ];
    routes.contains(&true)
}

/// A refusal repeats no secret, and is one line.
fn read<T: DeserializeOwned>(body: &[u8]) -> Option<T> {
    let outcome = input::json(body).inspect_err(|problem| {
        let said = problem.detail();
        assert!(!said.contains(SECRET), "{said}");
        assert!(!said.contains(text::acts_on_terminal), "{said:?}");
    });
    outcome.ok()
}

/// Strict JSON means what it does to serde_json, unless it breaks a limit or repeats a name.
fn check_against_serde_json(body: &[u8]) {
    let strict = text::decode(body).ok().and_then(|text| text.parse().ok());
    let expected = strict.filter(|value| is_within_limits(value, 0));
    match input::json::<Value>(body) {
        Ok(lenient) => assert_eq!(Some(lenient), expected),
        Err(problem) => assert!(
            expected.is_none() || repeats_a_name(body),
            "{}",
            problem.detail()
        ),
    }
}

fn is_within_limits(value: &Value, depth: usize) -> bool {
    let is_fit = |text: &str| text.len() <= 64 * 1024 && !text.contains(text::is_unprintable);
    let children = match value {
        Value::String(text) => return is_fit(text),
        Value::Array(items) => Vec::from_iter(items),
        Value::Object(fields) if fields.keys().all(|name| is_fit(name)) => {
            fields.values().collect()
        }
        Value::Object(_) => return false,
        _ => return true,
    };
    let mut each = children.iter();
    depth < 8 && children.len() <= 1000 && each.all(|child| is_within_limits(child, depth + 1))
}

/// serde_json keeps one field of each name, so it then writes fewer strings than it read.
fn repeats_a_name(body: &[u8]) -> bool {
    let quotes = |json: &str| {
        json.replace("\\\\", "")
            .replace("\\\"", "")
            .matches('"')
            .count()
    };
    let given = text::decode_lossy(body);
    (given.parse::<Value>()).is_ok_and(|kept| quotes(&kept.to_string()) < quotes(&given))
}

/// What is forgiven can also be said strictly, and what is strict is not read in another way.
fn has_one_meaning<T: DeserializeOwned + Serialize>(body: &[u8]) -> bool {
    let Some(lenient) = read::<T>(body).map(|value| json!(value)) else {
        return false;
    };
    if let Ok(strict) = serde_json::from_slice::<T>(body) {
        assert_eq!(json!(strict), lenient);
    }
    let again = read::<T>(lenient.to_string().as_bytes());
    assert_eq!(json!(again), lenient);
    true
}
