//! What this module's tests share.

mod server;

use std::path::Path;

use chrono::{DateTime, Utc};
use proptest::prelude::*;
use serde_json::{Value, json};

pub use self::server::{Server, http};
use super::redact::Redactor;
use super::reply::Reply;
use super::{Account, Certificate, Credentials, Dialect, Endpoint, GrantType};
use crate::secret::Secret;

pub const APP_KEY: &str = "ADsgdnnkjnfdIKJN";
pub const APP_SECRET: &str = "s3cr3t+of/the=app";
pub const USERNAME: &str = "svc-test";
pub const PASSWORD: &str = "pâss word&100%";

pub fn credentials() -> Credentials {
    credentials_of(USERNAME, PASSWORD)
}

pub fn credentials_of(username: &str, password: &str) -> Credentials {
    Credentials {
        app_key: Secret::new(APP_KEY),
        app_secret: Secret::new(APP_SECRET),
        account: Some(Account {
            username: Secret::new(username),
            password: Secret::new(password),
        }),
        certificate: None,
    }
}

pub fn redactor() -> Redactor {
    Redactor::new(&credentials())
}

pub fn endpoint(origin: &str) -> Endpoint {
    Endpoint {
        dialect: Dialect::Sei,
        grant_type: GrantType::ClientCredentials,
        token_url: format!("{origin}/token").parse().unwrap(),
        api_url: origin.parse().unwrap(),
        invalidate_token_in: Default::default(),
        revocation_url: None,
        scope: None,
        client_auth: Default::default(),
        token_params: Default::default(),
    }
}

pub fn reply(status: u16, body: impl ToString) -> Reply {
    Reply {
        status: status.try_into().unwrap(),
        headers: http::HeaderMap::new(),
        body: body.to_string().into(),
    }
}

pub fn fixture(name: &str) -> Vec<u8> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/certificates");
    std::fs::read(folder.join(name)).unwrap()
}

pub fn now() -> DateTime<Utc> {
    "2026-01-01T00:00:00Z".parse().unwrap()
}

pub fn certificate(name: &str) -> Certificate {
    let pem = Secret::new(String::from_utf8(fixture(name)).unwrap());
    Certificate::from_pem(&pem, None, now()).unwrap()
}

/// Noise, or JSON with the fields that the parsers read and anything at all in them.
pub fn any_body() -> impl Strategy<Value = String> {
    const FIELDS: &[&str] = &[
        "api_product_list",
        "api_product_list_json",
        "code",
        "error",
        "errors",
        "expires_in",
        "fault",
        "message",
        "msg",
        "refresh_token",
        "refresh_token_expires_in",
        "scope",
        "status",
        "trackingId",
        "transient",
    ];
    let text = || {
        prop_oneof![
            "(?s).{0,12}",
            "[a-z0-9]{1,9}",
            ".{0,2}".prop_map(|s| s + APP_KEY)
        ]
    };
    let value = prop_oneof![
        any::<f64>().prop_map(Value::from),
        any::<Option<bool>>().prop_map(Value::from),
        text().prop_map(Value::from),
        text().prop_map(|text| json!([text, {"reason": text}])),
    ];
    let fields = prop::collection::vec((prop::sample::select(FIELDS), value), 0..6);
    let object = (text(), fields).prop_map(|(token, fields)| {
        Value::from_iter(fields.into_iter().chain([("access_token", token.into())])).to_string()
    });
    prop_oneof![1 => text(), 4 => object]
}
