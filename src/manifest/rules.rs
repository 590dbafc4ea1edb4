//! The API's rules that no shape expresses, so that a file is refused before its first change.

use std::collections::BTreeSet;

use serde_json::Value;

use super::cursor::Cursor;
use super::kind::Kind;
use super::mistake::{Checked, all};
use super::resource::Resource;
use super::shape::Object;
use crate::config::is_fetchable;
use crate::pki::{Bundle, PKCS8_LABEL, has_secret_part};
use crate::sei::GrantType;
use crate::text;

pub(super) fn check(resource: &Resource) -> Checked<()> {
    let outcomes = match resource.id.kind {
        Kind::App => vec![app(resource)],
        Kind::Issuer => issuer(&resource.fields, &resource.at),
        Kind::Tenant => resource.list("identity_scopes").map(scope).collect(),
        Kind::Operator => resource.list("identities").map(identity_rule).collect(),
        Kind::Caller => {
            let mut apps = BTreeSet::new();
            let once = |(given, at): (&Value, Cursor)| {
                let is_new = apps.insert(given["app"].to_string());
                at.field("app").ensure(is_new, "is granted twice")?;
                grant(given, &at)
            };
            resource.list("grants").map(once).collect()
        }
    };
    all(outcomes).map(drop)
}

fn app(app: &Resource) -> Checked<()> {
    let grant = app.settings.as_ref().map(|own| own.endpoint.grant_type);
    let lacks_account = (app.credentials.as_ref()).is_some_and(|all| all.opened.account.is_none());
    app.at.field("credentials").ensure(
        !(lacks_account && grant == Some(GrantType::Password)),
        "needs a `username` and a `password` for the `password` grant",
    )
}

fn grant(grant: &Value, at: &Cursor) -> Checked<()> {
    let items = |field| grant[field].as_array().into_iter().flatten();
    for list in ["actions", "methods", "path_prefixes"] {
        let is_empty = grant[list].as_array().is_some_and(Vec::is_empty);
        at.field(list).ensure(!is_empty, "must not be empty")?;
    }
    let may_proxy = items("actions").any(|action| action == "proxy");
    for limit in [
        "methods",
        "path_prefixes",
        "max_concurrent",
        "max_per_second",
    ] {
        let reason = "narrows the proxy, so `actions` must include `proxy`";
        (at.field(limit)).ensure(may_proxy || grant[limit].is_null(), reason)?;
    }
    let mut prefixes = items("path_prefixes").filter_map(Value::as_str);
    let checked = prefixes.try_for_each(text::check_path_prefix);
    checked.map_err(|reason| at.field("path_prefixes").mistake(reason))
}

fn scope((scope, at): (&Value, Cursor)) -> Checked<()> {
    let prefix = scope["subject_prefix"].as_str();
    let checked = (prefix.filter(|prefix| !prefix.is_empty())).map_or(Ok(()), text::check_line);
    checked.map_err(|reason| at.field("subject_prefix").mistake(reason))
}

fn identity_rule((rule, at): (&Value, Cursor)) -> Checked<()> {
    let claims = rule["claims"].as_object();
    let is_one = rule["subject"].is_null() != claims.is_none();
    at.ensure(is_one, "must have either `subject` or `claims`")?;
    let is_empty = claims.is_some_and(Object::is_empty);
    at.field("claims").ensure(!is_empty, "must not be empty")
}

/// Whether the keys are strong enough is left to the broker.
fn issuer(issuer: &Object, at: &Cursor) -> Vec<Checked<()>> {
    let are_public = |jwks: &Value| {
        (jwks["keys"][0].is_object() || jwks["kty"].is_string()) && !has_secret_part(jwks)
    };
    let are_roots = |pem: &str| {
        let read = Bundle::read(pem.as_bytes());
        // A key that is commented out is not read, but the plan would show it.
        !pem.contains(PKCS8_LABEL)
            && read.is_ok_and(|bundle| bundle.keys.is_empty() && !bundle.certificates.is_empty())
    };
    let (jwks, ca) = (issuer.get("jwks"), issuer.get("ca").and_then(Value::as_str));
    let rule = |field, holds, otherwise| at.field(field).ensure(holds, otherwise);
    let source = if issuer.contains_key("jwks_url") {
        "jwks_url"
    } else {
        "issuer"
    };
    let url = issuer.get(source).and_then(Value::as_str);
    vec![
        rule(
            source,
            jwks.is_some() || url.is_some_and(is_fetchable),
            "must be an https URL (http only on loopback) with no password, to fetch keys from",
        ),
        rule(
            "jwks",
            jwks.is_none() || !issuer.contains_key("jwks_url"),
            "cannot be given with `jwks_url`",
        ),
        rule(
            "jwks",
            jwks.is_none_or(are_public),
            "must be {\"keys\": […]} or one JWK, with only public keys",
        ),
        rule(
            "ca",
            ca.is_none_or(are_roots),
            "must be one or more PEM certificates, and no key",
        ),
    ]
}
