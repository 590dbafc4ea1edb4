//! Whether a body reports a failure, for servers that send one with a 2xx.

use serde_json::Value;

use super::fields::{Fields, flag, is_one_of, named};

const OUTCOME_FIELDS: &[&str] = &["status", "result", "outcome"];
const SUCCESS_FLAGS: &[&str] = &["success", "issuccess", "successful", "succeeded", "ok"];
const ERROR_FIELDS: &[&str] = &[
    "error",
    "errors",
    "errorcode",
    "errcode",
    "errormessage",
    "errormessages",
    "errormsg",
    "errmsg",
    "errordescription",
    "haserror",
    "haserrors",
    "iserror",
    "fault",
];
const STATUS_FIELDS: &[&str] = &[
    "status",
    "statuscode",
    "httpstatus",
    "httpstatuscode",
    "responsecode",
    "code",
    "errorcode",
    "error",
];
const FAILURE_WORDS: &[&str] = &[
    "error",
    "err",
    "fail",
    "failed",
    "failure",
    "denied",
    "accessdenied",
    "rejected",
    "refused",
    "unauthorized",
    "unauthorised",
    "unauthenticated",
    "forbidden",
    "invalid",
    "locked",
    "unsuccessful",
];
/// What servers that always send their error fields put there after a success.
const NO_ERROR_WORDS: &[&str] = &["false", "null", "none", "noerror", "ok", "success"];

/// Whether the body's own outcome is a failure, which outweighs even a token beside it.
pub fn denies_success(body: &Value) -> bool {
    named(body, SUCCESS_FLAGS).any(is_false) || named(body, OUTCOME_FIELDS).any(is_failure)
}

pub fn reports_failure(fields: &Fields) -> bool {
    fields.named(SUCCESS_FLAGS).any(is_false)
        || fields.named(OUTCOME_FIELDS).any(is_failure)
        || fields.texts(&["code"]).any(is_failure_word)
        || fields.named(ERROR_FIELDS).any(holds_an_error)
        || error_status(fields).is_some()
}

/// The 4xx or 5xx that the body gives as its own status.
pub fn error_status(fields: &Fields) -> Option<u16> {
    fields
        .named(STATUS_FIELDS)
        .filter_map(number)
        .find(|status| (400..600).contains(status))
}

fn is_false(value: &Value) -> bool {
    flag(value) == Some(false) || number(value) == Some(0)
}

fn is_failure(outcome: &Value) -> bool {
    flag(outcome) == Some(false) || outcome.as_str().is_some_and(is_failure_word)
}

fn is_failure_word(text: &str) -> bool {
    is_one_of(text, FAILURE_WORDS)
}

fn holds_an_error(value: &Value) -> bool {
    match value {
        _ if matches!(number(value), Some(0 | 200)) => false,
        Value::Null => false,
        Value::Bool(failed) => *failed,
        Value::Number(_) => true,
        Value::String(text) => !text.trim().is_empty() && !is_one_of(text, NO_ERROR_WORDS),
        Value::Array(errors) => !errors.is_empty(),
        Value::Object(error) => error.values().any(holds_an_error),
    }
}

/// From `401`, `"401"` or `"401 Unauthorized"`.
fn number(value: &Value) -> Option<u16> {
    match value {
        Value::String(text) => text.split_whitespace().next()?.parse().ok(),
        _ => value.as_u64()?.try_into().ok(),
    }
}
