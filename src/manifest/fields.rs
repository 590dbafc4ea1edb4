//! Every field of a manifest. Reading, comparing, `export` and the JSON Schema all go by these
//! tables, and a test holds them to the API's description.

use serde_json::{Value, json};

use super::reference::Form;
use super::shape::Field;
use super::shape::Shape::{
    self, Claim, Flag, KeySet, Line, Map, Name, OneOf, Record, Referable, Set, Text, Url, Whole,
};

const fn optional(name: &'static str, shape: Shape, about: &'static str) -> Field {
    Field {
        name,
        shape,
        is_required: false,
        default: || Value::Null,
        about,
    }
}

const fn required(name: &'static str, shape: Shape, about: &'static str) -> Field {
    Field {
        is_required: true,
        ..optional(name, shape, about)
    }
}

const fn list(name: &'static str, item: &'static Shape, about: &'static str) -> Field {
    Field {
        default: || json!([]),
        ..optional(name, Set(item), about)
    }
}

const NAME: Field = required("name", Name, "It cannot change. Letter case is ignored.");
const ISSUER_NAME: Field = required("issuer", Name, "The issuer's name in this broker.");

#[rustfmt::skip]
pub(super) const DOCUMENT: &[Field] = &[
    optional("tenant", Name, "Whose apps and callers these are. A platform admin creates it if it is missing."),
    IDENTITY_SCOPES,
    MAX_APPS,
    MAX_CALLERS,
    list("issuers", &Record(ISSUER), "The identity providers whose JWTs the broker accepts."),
    list("operators", &Record(OPERATOR), "Admins and viewers."),
    list("apps", &Record(APP), "Registrations at SEI."),
    list("callers", &Record(CALLER), "The services that use the apps."),
];

/// Their defaults depend on each other, and `app_settings` knows them.
#[rustfmt::skip]
pub(super) const APP: &[Field] = &[
    NAME,
    optional("description", Text(1000), "Callers see it too."),
    optional("enabled", Flag, "Disabling an app kills its tokens."),
    optional("environment", OneOf(&["prod", "test", "prod-tls", "prod-mtls", "test-mtls"]),
        "One of SEI's token services. Give this or `token_url`."),
    optional("token_url", Url, "A URL on an origin in `BROKER_ALLOWED_UPSTREAMS`."),
    optional("api_url", Url, "The proxy's base URL. By default, the token URL's origin."),
    optional("revocation_url", Url, "For the `oauth2` dialect: an RFC 7009 endpoint."),
    optional("dialect", OneOf(&["sei", "sei-swp", "oauth2"]), "By default `sei`."),
    optional("grant_type", OneOf(&["client_credentials", "password"]),
        "By default `client_credentials`, or `password` for `sei-swp`."),
    optional("invalidate_token_in", OneOf(&["access_token", "token", "header"]),
        "For SEI's dialects: where a revocation puts the token. `probe` finds which works."),
    optional("scope", Line, "For the `oauth2` dialect."),
    optional("client_auth", OneOf(&["client_secret_basic", "client_secret_post"]),
        "For the `oauth2` dialect. By default `client_secret_basic`."),
    optional("token_params", Map(&Line),
        "For the `oauth2` dialect: more form fields for token requests. They are not secret."),
    optional("max_ttl", Whole(2, 86_400), "The longest that a token lives, in seconds. By default 3600."),
    optional("idle_ttl", Whole(0, 86_400),
        "The longest that an unused token lives, in seconds; 0 is no limit. By default 1800, or 0 for `oauth2`."),
    optional("share_app_key", Flag, "Whether callers get the AppKey with each token."),
    optional("audit_reads", Flag, "Whether proxied reads are audited, as writes always are."),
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
    Field { default: || json!(["token"]), ..list("actions", &OneOf(&["token", "proxy"]), "By default `token`.") },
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
    optional("claims", Map(&Claim),
        "Each must equal the JWT's claim, or be in it where that is a list. Nest objects, or write `a.b`, for a nested claim."),
    Field { default: || json!(false), ..optional("literal", Flag, "Whether the names in `claims` are never paths.") },
];

#[rustfmt::skip]
pub(super) const ISSUER: &[Field] = &[
    NAME,
    required("issuer", Line, "The `iss` claim, exactly."),
    required("audience", Line, "What the `aud` claim must be or contain."),
    optional("jwks_url", Line, "With neither this nor `jwks`, discovery finds the keys."),
    optional("jwks", KeySet, "A JWK Set of public keys, or `{file: PATH}`."),
    optional("ca", Referable(Form::Pem), "PEM roots to trust, beside the system's, when fetching keys."),
    optional("client_id", Line, "A public client of the broker's own, for single sign-on."),
    optional("scope", Line, "What single sign-on asks for beside `openid`. By default, `profile email`."),
];

pub(super) const TENANT: &[Field] = &[IDENTITY_SCOPES, MAX_APPS, MAX_CALLERS];

#[rustfmt::skip]
const IDENTITY_SCOPES: Field = list("identity_scopes", &Record(IDENTITY_SCOPE),
    "The JWT subjects that the tenant's admins may give to callers.");
#[rustfmt::skip]
const MAX_APPS: Field = optional("max_apps", Whole(0, u32::MAX), "The tenant's quota. Null is none.");
#[rustfmt::skip]
const MAX_CALLERS: Field = optional("max_callers", Whole(0, u32::MAX), "The tenant's quota. Null is none.");

#[rustfmt::skip]
const IDENTITY_SCOPE: &[Field] = &[
    ISSUER_NAME,
    required("subject_prefix", Text(1024), "End it with the separator. Empty covers every subject."),
];
