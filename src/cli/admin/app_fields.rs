//! The flags of `app create` and `app update`.

use std::path::PathBuf;

use serde::{Serialize, Serializer};
use serde_json::Value;

use super::credentials::{Ask, Credentials};
use super::fields::{Body, Fields, given, pair};
use crate::client::Request;
use crate::clock::Clock;
use crate::manifest::Registration;
use crate::name::Name;

#[derive(clap::Args, Serialize)]
pub(super) struct NewApp {
    /// How callers ask for it: 1 to 63 of a-z 0-9 . _ -
    #[arg(required_unless_present = "file")]
    name: Option<String>,

    /// The app in YAML or JSON, or - for standard input; flags replace values that it has
    #[arg(long, short)]
    #[serde(skip)]
    file: Option<PathBuf>,

    #[arg(skip)]
    #[serde(skip)]
    registration: Option<Registration>,

    #[command(flatten)]
    #[serde(skip)]
    trial: Trial,

    #[command(flatten)]
    #[serde(flatten)]
    settings: Settings,

    #[command(flatten)]
    #[serde(skip)]
    credentials: Credentials,
}

impl NewApp {
    /// Reads the file, if there is one, and returns the tenant that it names.
    pub fn read_file(&mut self) -> anyhow::Result<Option<Name>> {
        let read = |path| Registration::read(path, Clock::system().utc());
        self.registration = self.file.as_deref().map(read).transpose()?;
        Ok(self
            .registration
            .as_ref()
            .and_then(|file| file.tenant.clone()))
    }
}

impl Fields for NewApp {
    fn body(&self) -> anyhow::Result<Body> {
        let flags = given(self)?;
        let (mut app, ask) = match &self.registration {
            Some(file) => (file.reveal(), Ask::Nothing),
            None => {
                let has_url = flags.contains_key("environment") || flags.contains_key("token_url");
                // The broker would say so too, but only after five secrets had been typed.
                anyhow::ensure!(
                    has_url,
                    "say where it mints, with --environment or --token-url"
                );
                (Value::Null, Ask::Missing)
            }
        };
        for (field, secret) in self.credentials.read(ask)? {
            app["credentials"][field] = secret;
        }
        Ok(given(&app)?.into_iter().chain(flags).collect())
    }

    fn prepare<'a>(&self, request: Request<'a>) -> Request<'a> {
        self.trial.prepare(request)
    }
}

#[derive(clap::Args, Serialize)]
pub(super) struct AppChange {
    /// Ask for the credentials, all of which a change of any URL needs
    #[arg(long)]
    #[serde(skip)]
    ask: bool,

    #[command(flatten)]
    #[serde(skip)]
    trial: Trial,

    #[command(flatten)]
    #[serde(flatten)]
    settings: Settings,

    #[command(flatten)]
    #[serde(skip)]
    credentials: Credentials,
}

impl Fields for AppChange {
    fn body(&self) -> anyhow::Result<Body> {
        let mut body = given(self)?;
        let ask = if self.ask { Ask::Missing } else { Ask::Nothing };
        let credentials = self.credentials.read(ask)?;
        if !credentials.is_empty() {
            body.insert("credentials".into(), credentials.into());
        }
        Ok(body)
    }

    fn prepare<'a>(&self, request: Request<'a>) -> Request<'a> {
        self.trial.prepare(request)
    }
}

#[derive(clap::Args)]
pub(super) struct Trial {
    /// Store it without first minting with it
    #[arg(long)]
    no_verify: bool,
}

impl Trial {
    pub fn prepare<'a>(&self, request: Request<'a>) -> Request<'a> {
        request.query("verify", self.no_verify.then_some(false))
    }
}

#[derive(clap::Args, Serialize)]
#[command(next_help_heading = "Settings")]
struct Settings {
    /// One of SEI's token services
    #[arg(long, value_parser = ["prod", "test", "prod-tls", "prod-mtls", "test-mtls"])]
    environment: Option<String>,

    /// Another token service, on an origin in BROKER_ALLOWED_UPSTREAMS
    #[arg(long, value_name = "URL", conflicts_with = "environment")]
    token_url: Option<String>,

    /// The proxy's base URL; by default the token URL's origin
    #[arg(long, value_name = "URL")]
    api_url: Option<String>,

    /// By default sei
    #[arg(long, value_parser = ["sei", "sei-swp", "oauth2"])]
    dialect: Option<String>,

    /// By default client_credentials, or password for sei-swp
    #[arg(long, value_parser = ["client_credentials", "password"])]
    grant_type: Option<String>,

    /// The longest that a token lives; by default 3600
    #[arg(long, value_name = "SECONDS")]
    max_ttl: Option<u32>,

    /// The longest that an unused token lives, or 0 for no limit; by default 1800, or 0 for oauth2
    #[arg(long, value_name = "SECONDS")]
    idle_ttl: Option<u32>,

    /// Whether callers get the AppKey with each token
    #[arg(long, value_name = "true|false", hide_possible_values = true)]
    share_app_key: Option<bool>,

    /// Whether proxied reads are audited, as writes always are
    #[arg(long, value_name = "true|false", hide_possible_values = true)]
    audit_reads: Option<bool>,

    /// Disabling an app kills its tokens
    #[arg(long, value_name = "true|false", hide_possible_values = true)]
    enabled: Option<bool>,

    /// Callers see it too
    #[arg(long, value_name = "TEXT")]
    description: Option<String>,

    /// For SEI's dialects: where a revocation puts the token, as `probe` finds
    #[arg(long, value_name = "PLACE", value_parser = ["access_token", "token", "header"])]
    invalidate_token_in: Option<String>,

    /// For oauth2: an RFC 7009 endpoint
    #[arg(long, value_name = "URL")]
    revocation_url: Option<String>,

    /// For oauth2: the scope to ask for
    #[arg(long)]
    scope: Option<String>,

    /// For oauth2: how the secret is sent
    #[arg(long, value_parser = ["client_secret_basic", "client_secret_post"])]
    client_auth: Option<String>,

    /// For oauth2: one more form field for token requests, which is not secret; may be repeated
    #[arg(long = "token-param", value_name = "NAME=VALUE", value_parser = pair)]
    #[serde(serialize_with = "as_map", skip_serializing_if = "Vec::is_empty")]
    token_params: Vec<(String, String)>,
}

fn as_map<S: Serializer>(pairs: &[(String, String)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(pairs.iter().cloned())
}
