//! Every field of a manifest. Reading, comparing, `export` and the JSON Schema all go by these
//! tables, and a test holds them to the API's description.

use serde_json::{Value, json};

use super::reference::Form;
use super::shape::Shape::{
    self, Claim, Flag, KeySet, Line, Map, Name, OneOf, Record, Referable, Set, Text, Url, Whole,
};
use super::shape::{Field, Object};
use super::urls;

const fn optional(name: &'static str, shape: Shape, about: &'static str) -> Field {
    defaulted(name, shape, |_| Value::Null, about)
}

const fn required(name: &'static str, shape: Shape, about: &'static str) -> Field {
    Field {
        is_required: true,
        ..optional(name, shape, about)
    }
}

const fn defaulted(
    name: &'static str,
    shape: Shape,
    default: fn(&Object) -> Value,
    about: &'static str,
) -> Field {
    Field {
        name,
        shape,
        is_required: false,
        default,
        about,
    }
}

const fn list(name: &'static str, item: &'static Shape, about: &'static str) -> Field {
    defaulted(name, Set(item), |_| json!([]), about)
}

fn speaks(app: &Object, dialect: &str) -> bool {
    app.get("dialect").is_some_and(|given| given == dialect)
}

const NAME: Field = required("name", Name, "It cannot change. Letter case is ignored.");
const ISSUER_NAME: Field = required("issuer", Name, "The issuer's name in this broker.");

#[rustfmt::skip]
pub(super) const APP: &[Field] = &[
    NAME,
    defaulted("description", Text(1000), |_| json!(""), "Callers see it too."),
    defaulted("enabled", Flag, |_| json!(true), "Disabling an app kills its tokens."),
    optional("environment", OneOf(&["prod", "test", "prod-tls", "prod-mtls", "test-mtls"]),
        "One of SEI's token services. Give this or `token_url`."),
    optional("token_url", Url, "A URL on an origin in `BROKER_ALLOWED_UPSTREAMS`."),
    defaulted("api_url", Url, |app| json!(urls::default_api_url(app)),
        "The proxy's base URL. By default, the token URL's origin."),
    optional("revocation_url", Url, "For the `oauth2` dialect: an RFC 7009 endpoint."),
    defaulted("dialect", OneOf(&["sei", "sei-swp", "oauth2"]), |_| json!("sei"), "By default `sei`."),
    defaulted("grant_type", OneOf(&["client_credentials", "password"]),
        |app| json!(if speaks(app, "sei-swp") { "password" } else { "client_credentials" }),
        "By default `client_credentials`, or `password` for `sei-swp`."),
    optional("scope", Line, "For the `oauth2` dialect."),
    defaulted("client_auth", OneOf(&["client_secret_basic", "client_secret_post"]),
        |_| json!("client_secret_basic"), "For the `oauth2` dialect."),
    defaulted("token_params", Map(&Line), |_| json!({}),
        "For the `oauth2` dialect: more form fields for token requests. They are not secret."),
    defaulted("max_ttl", Whole(2, 86_400), |_| json!(3600),
        "The longest that a token lives, in seconds. By default 3600."),
    defaulted("idle_ttl", Whole(0, 86_400), |app| json!(if speaks(app, "oauth2") { 0 } else { 1800 }),
        "The longest that an unused token lives, in seconds; 0 is no limit. By default 1800, or 0 for `oauth2`."),
    defaulted("share_app_key", Flag, |_| json!(false), "Whether callers get the AppKey with each token."),
    optional("credentials", Record(CREDENTIALS), "The complete set. Without it, the stored one stays."),
];

#[rustfmt::skip]
pub(super) const CREDENTIALS: &[Field] = &[
    required("app_key", Referable(Form::Line), "For `oauth2`, the client's id."),
    required("app_secret", Referable(Form::Line), "For `oauth2`, the client's secret."),
    optional("username", Referable(Form::Line), "The service account. Give both or neither of this and `password`."),
    optional("password", Referable(Form::Line), "The service account's."),
    optional("certificate", Record(CERTIFICATE), "The client certificate and its key, as `pkcs12` or as `pem`."),
];

#[rustfmt::skip]
const CERTIFICATE: &[Field] = &[
    optional("pkcs12", Referable(Form::Pkcs12), "A .p12 or .pfx file, or its base64."),
    optional("pem", Referable(Form::Pem), "The chain and the key in one text, in any order."),
    optional("passphrase", Referable(Form::Passphrase), "If it is encrypted."),
];

#[rustfmt::skip]
pub(super) const CALLER: &[Field] = &[
    NAME,
    list("grants", &Record(GRANT), "The apps that it may use."),
    list("identities", &Record(&[ISSUER_NAME, required("subject", Line, "The `sub` claim.")]),
        "The JWT subjects that authenticate as this caller."),
];

#[rustfmt::skip]
const GRANT: &[Field] = &[
    required("app", Name, "An app of the same tenant."),
    defaulted("actions", Set(&OneOf(&["token", "proxy"])), |_| json!(["token"]), "By default `token`."),
    optional("methods", Set(&OneOf(&["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"])),
        "The only methods that the proxy passes on. Without it, all."),
    optional("path_prefixes", Set(&Line), "The only paths that the proxy passes on. Without it, all."),
    optional("max_concurrent", Whole(1, u32::MAX), "The most proxied calls in flight, on each replica."),
    optional("max_per_second", Whole(1, u32::MAX), "The most proxied calls a second, on each replica."),
];

#[rustfmt::skip]
pub(super) const OPERATOR: &[Field] = &[
    NAME,
    required("role", OneOf(&["viewer", "admin"]), "An admin may do all that a viewer may."),
    optional("tenant", Name, "By default the file's. Null is the whole platform. It cannot change."),
    list("identities", &Record(OPERATOR_IDENTITY), "The JWTs that stand for this operator."),
];

#[rustfmt::skip]
const OPERATOR_IDENTITY: &[Field] = &[
    ISSUER_NAME,
    optional("subject", Line, "The `sub` claim. Give this or `claims`."),
    optional("claims", Map(&Claim), "Each must equal the JWT's claim, or be in it where that is a list."),
];

#[rustfmt::skip]
pub(super) const ISSUER: &[Field] = &[
    NAME,
    required("issuer", Line, "The `iss` claim, exactly."),
    required("audience", Line, "What the `aud` claim must be or contain."),
    optional("jwks_url", Line, "With neither this nor `jwks`, discovery finds the keys."),
    optional("jwks", KeySet, "A JWK Set of public keys, or `{file: PATH}`."),
    optional("ca", Referable(Form::Pem), "PEM roots to trust, beside the system's, when fetching keys."),
];

/// These stand at the top of a file, beside `tenant`.
#[rustfmt::skip]
pub(super) const TENANT: &[Field] = &[
    list("identity_scopes", &Record(IDENTITY_SCOPE), "The JWT subjects that the tenant's admins may give to callers."),
    optional("max_apps", Whole(0, u32::MAX), "The most apps that the tenant may have. Null is any number."),
    optional("max_callers", Whole(0, u32::MAX), "The most callers that the tenant may have. Null is any number."),
];

#[rustfmt::skip]
const IDENTITY_SCOPE: &[Field] = &[
    ISSUER_NAME,
    required("subject_prefix", Text(1024), "End it with the separator. Empty covers every subject."),
];
