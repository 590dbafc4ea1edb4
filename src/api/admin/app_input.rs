//! The bodies that describe an app.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use actix_web::HttpRequest;
use chrono::{DateTime, Utc};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use crate::api::input::query;
use crate::api::problem::Problem;
use crate::app_settings::SettingsPatch;
use crate::broker::Proof;
use crate::fair_semaphore::FairSemaphore;
use crate::id::TenantId;
use crate::name::Name;
use crate::registry::{ApplyTo, CredentialsPatch, Line, Patch};
use crate::secret::Secret;
use crate::sei::{Certificate, ClientAuth, Dialect, Environment, GrantType, TokenPlace};

/// Decrypting a key is slow on purpose, and must not take the cores that serve tokens.
static CERTIFICATE_READERS: LazyLock<FairSemaphore<TenantId>> =
    LazyLock::new(|| FairSemaphore::new(1, 1));

/// Declares a body with an app's settings. `#[serde(flatten)]` would hide their names and types
/// from the reader that checks them.
macro_rules! with_settings {
    ($(#[$meta:meta])* struct $name:ident { $($own:tt)* }) => {
        #[derive(Deserialize, ToSchema)]
        #[serde(deny_unknown_fields)]
        $(#[$meta])*
        pub(super) struct $name {
            $($own)*
            /// One of SEI's token services. Give this or `token_url`.
            #[serde(default)]
            #[schema(value_type = Option<Environment>)]
            environment: Patch<Environment>,
            /// A URL on an origin in `BROKER_ALLOWED_UPSTREAMS`.
            #[serde(default)]
            #[schema(value_type = Option<String>)]
            token_url: Patch<Line>,
            /// The proxy's base URL. By default, the token URL's origin.
            #[serde(default)]
            #[schema(value_type = Option<String>)]
            api_url: Patch<Line>,
            /// For the `oauth2` dialect: an RFC 7009 endpoint.
            #[serde(default)]
            #[schema(value_type = Option<String>)]
            revocation_url: Patch<Line>,
            /// By default `sei`.
            #[serde(default)]
            #[schema(value_type = Option<Dialect>)]
            dialect: Patch<Dialect>,
            /// By default `client_credentials`, or `password` for `sei-swp`.
            #[serde(default)]
            #[schema(value_type = Option<GrantType>)]
            grant_type: Patch<GrantType>,
            /// For SEI's dialects. By default `access_token`.
            #[serde(default)]
            #[schema(value_type = Option<TokenPlace>)]
            invalidate_token_in: Patch<TokenPlace>,
            /// For the `oauth2` dialect.
            #[serde(default)]
            #[schema(value_type = Option<String>)]
            scope: Patch<Line>,
            /// For the `oauth2` dialect. By default `client_secret_basic`.
            #[serde(default)]
            #[schema(value_type = Option<ClientAuth>)]
            client_auth: Patch<ClientAuth>,
            /// For the `oauth2` dialect: up to 20 more form fields for token requests, such as
            /// `audience`. They are not secret. A patch merges them, and `null` removes one.
            #[serde(default)]
            #[schema(value_type = Option<BTreeMap<String, Option<String>>>)]
            token_params: Patch<BTreeMap<String, Option<Line>>>,
            /// The longest that a token lives, in seconds. By default 3600.
            #[serde(default)]
            #[schema(value_type = Option<u32>, minimum = 2, maximum = 86400)]
            max_ttl: Patch<u32>,
            /// The longest that an unused token lives, in seconds; 0 is no limit. By default 1800,
            /// or 0 for `oauth2`.
            #[serde(default)]
            #[schema(value_type = Option<u32>, maximum = 86400)]
            idle_ttl: Patch<u32>,
            /// Whether callers get the AppKey with each token. By default not.
            #[serde(default)]
            #[schema(value_type = Option<bool>)]
            share_app_key: Patch<bool>,
            /// Whether proxied reads are audited, as writes always are. By default not.
            #[serde(default)]
            #[schema(value_type = Option<bool>)]
            audit_reads: Patch<bool>,
            /// Disabling an app kills its tokens.
            #[serde(default)]
            #[schema(value_type = Option<bool>)]
            enabled: Patch<bool>,
            #[serde(default)]
            #[schema(value_type = Option<String>, max_length = 1000)]
            description: Patch<String>,
        }

        impl $name {
            pub fn settings(&self) -> SettingsPatch {
                SettingsPatch {
                    environment: self.environment.clone(),
                    token_url: self.token_url.clone(),
                    api_url: self.api_url.clone(),
                    revocation_url: self.revocation_url.clone(),
                    dialect: self.dialect.clone(),
                    grant_type: self.grant_type.clone(),
                    invalidate_token_in: self.invalidate_token_in.clone(),
                    scope: self.scope.clone(),
                    client_auth: self.client_auth.clone(),
                    token_params: self.token_params.clone(),
                    max_ttl: self.max_ttl.clone(),
                    idle_ttl: self.idle_ttl.clone(),
                    share_app_key: self.share_app_key.clone(),
                    audit_reads: self.audit_reads.clone(),
                    enabled: self.enabled.clone(),
                    description: self.description.clone(),
                }
            }
        }
    };
}

with_settings! {
    #[schema(example = json!({
        "name": "portfolios",
        "token_url": "http://127.0.0.1:8081/v2/oauthtoken",
        "credentials": {
            "app_key": "sandbox-app-key",
            "app_secret": "sandbox-app-secret",
            "username": "svc-sandbox",
            "password": "sandbox-password",
        },
    }))]
    struct NewApp {
        pub name: Name,
        pub credentials: Credentials,
    }
}

with_settings! {
    /// A change of any URL needs the complete `credentials`, and erases the version before.
    #[schema(example = json!({"description": "Investor records"}))]
    struct AppPatch {
        pub credentials: Option<Credentials>,
    }
}

/// A new app needs `app_key` and `app_secret`, and both or neither of `username` and `password`.
/// In a patch, a field that is left out carries over, and `null` removes one.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"password": "sandbox-password"}))]
pub(super) struct Credentials {
    #[serde(default)]
    #[schema(value_type = String, format = Password)]
    app_key: Patch<Secret>,
    #[serde(default)]
    #[schema(value_type = String, format = Password)]
    app_secret: Patch<Secret>,
    #[serde(default)]
    #[schema(value_type = Option<String>)]
    username: Patch<Secret>,
    #[serde(default)]
    #[schema(value_type = Option<String>, format = Password)]
    password: Patch<Secret>,
    #[serde(default)]
    #[schema(value_type = Option<CertificateUpload>)]
    certificate: Patch<CertificateUpload>,
}

/// The client certificate and its key, as `pkcs12` or as `pem`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CertificateUpload {
    /// A .p12 or .pfx file in base64, encrypted with AES, triple DES or 40-bit RC2. Decrypting it
    /// may take 2 million rounds and 64 MiB at most, and its MAC another million rounds.
    #[schema(value_type = Option<String>)]
    pkcs12: Option<Secret>,
    /// The chain and the key in one text, in any order.
    #[schema(value_type = Option<String>)]
    pem: Option<Secret>,
    #[schema(value_type = Option<String>, format = Password)]
    passphrase: Option<Secret>,
}

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct VerifyQuery {
    /// `false` stores new credentials without first minting with them.
    verify: Option<bool>,
}

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct CredentialsQuery {
    /// `false` stores new credentials without first minting with them.
    pub verify: Option<bool>,
    /// `account` stores a new `password` for every app of this app's service account, or for none.
    #[param(inline)]
    pub apply_to: Option<ApplyTo>,
}

pub(super) fn proof(request: &HttpRequest) -> Result<Proof, Problem> {
    Ok(proof_of(query::<VerifyQuery>(request)?.verify))
}

pub(super) fn proof_of(verify: Option<bool>) -> Proof {
    match verify {
        Some(false) => Proof::Skipped,
        Some(true) | None => Proof::Required,
    }
}

impl Credentials {
    pub async fn read(
        self,
        tenant: TenantId,
        now: DateTime<Utc>,
    ) -> Result<CredentialsPatch, Problem> {
        Ok(CredentialsPatch {
            app_key: self.app_key,
            app_secret: self.app_secret,
            username: self.username,
            password: self.password,
            certificate: match self.certificate {
                Patch::Set(upload) => Patch::Set(upload.read(tenant, now).await?),
                Patch::Reset => Patch::Reset,
                Patch::Keep => Patch::Keep,
            },
        })
    }
}

impl CertificateUpload {
    async fn read(self, tenant: TenantId, now: DateTime<Utc>) -> Result<Certificate, Problem> {
        const FIELD: &str = "credentials.certificate";
        let turn = CERTIFICATE_READERS.acquire(tenant).await;
        let reading = tokio::task::spawn_blocking(move || {
            let (_turn, passphrase) = (turn, self.passphrase.as_ref());
            let refused = |error| {
                format!("cannot be used: {error}")
                    .trim_end_matches('.')
                    .to_owned()
            };
            match (&self.pkcs12, &self.pem) {
                (Some(pkcs12), None) => {
                    Certificate::from_pkcs12(pkcs12, passphrase, now).map_err(refused)
                }
                (None, Some(pem)) => Certificate::from_pem(pem, passphrase, now).map_err(refused),
                _ => Err("must have either `pkcs12` or `pem`".to_owned()),
            }
        });
        reading
            .await
            .map_err(Problem::internal)?
            .map_err(|reason| Problem::invalid(FIELD, reason))
    }
}
