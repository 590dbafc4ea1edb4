//! The API's rules that span fields, so that a file is refused before its first change is made.

use serde_json::Value;

use super::credentials::Credentials;
use super::cursor::Cursor;
use super::effective;
use super::fields::APP;
use super::mistake::{Checked, all};
use super::shape::Object;
use crate::sei::Endpoint;

pub(super) fn app(app: &Object, credentials: Option<&Credentials>, at: &Cursor) -> Checked<()> {
    let rule = |field, holds, otherwise| at.field(field).ensure(holds, otherwise);
    let (has, full) = (|field| app.contains_key(field), effective(app, APP));
    let is_oauth2 = full["dialect"] == "oauth2";
    let plain = effective(&Object::new(), APP);
    let oauth2_only = ["scope", "revocation_url", "client_auth", "token_params"].map(|field| {
        let holds = is_oauth2 || full[field] == plain[field];
        rule(field, holds, "applies only to the `oauth2` dialect")
    });
    let lacks_account = credentials.is_some_and(|given| given.opened.account.is_none());
    let rules = [
        rule(
            "environment",
            has("environment") != has("token_url"),
            "or `token_url` is required, and not both",
        ),
        rule(
            "api_url",
            !full["api_url"]
                .as_str()
                .is_some_and(|url| url.contains('?')),
            "must not have a query",
        ),
        rule(
            "idle_ttl",
            full["idle_ttl"] != 1,
            "must be 2 seconds or more, or 0 for no idle limit",
        ),
        rule(
            "credentials",
            !(lacks_account && full["grant_type"] == "password"),
            "needs a `username` and a `password` for the `password` grant",
        ),
        token_params(&full["token_params"], &at.field("token_params")),
    ];
    all(rules.into_iter().chain(oauth2_only)).map(drop)
}

fn token_params(params: &Value, at: &Cursor) -> Checked<()> {
    let names = params.as_object().into_iter().flat_map(Object::keys);
    let limit = format!("must have at most {} fields", Endpoint::MAX_PARAMS);
    at.ensure(names.clone().count() <= Endpoint::MAX_PARAMS, limit)?;
    let mut checks = names.map(|name| Endpoint::check_param_name(name));
    checks.try_for_each(|check| check.map_err(|reason| at.mistake(reason)))
}
