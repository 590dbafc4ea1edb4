//! From the fields that an admin gives to whole settings: presets and defaults.

use serde::Deserialize;
use url::Url;

use super::token_params::{self, TokenParamsPatch};
use super::{AppSettings, Result};
use crate::field::{Invalid, Line, Patch};
use crate::sei::{ClientAuth, Dialect, Endpoint, Environment, GrantType, TokenPlace};

/// SEI's two limits, in seconds.
const DEFAULT_MAX_TTL: u32 = 3600;
const DEFAULT_IDLE_TTL: u32 = 1800;

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub(crate) struct SettingsPatch {
    pub environment: Patch<Environment>,
    pub token_url: Patch<Line>,
    pub api_url: Patch<Line>,
    pub revocation_url: Patch<Line>,
    pub dialect: Patch<Dialect>,
    pub grant_type: Patch<GrantType>,
    pub invalidate_token_in: Patch<TokenPlace>,
    pub scope: Patch<Line>,
    pub client_auth: Patch<ClientAuth>,
    pub token_params: Patch<TokenParamsPatch>,
    pub max_ttl: Patch<u32>,
    pub idle_ttl: Patch<u32>,
    pub share_app_key: Patch<bool>,
    pub audit_reads: Patch<bool>,
    pub enabled: Patch<bool>,
    pub description: Patch<String>,
}

impl SettingsPatch {
    /// The settings after this patch; with no `current` ones, those of a new app.
    ///
    /// A value that was at its default follows that default when what it depends on changes.
    pub fn apply(self, current: Option<&AppSettings>) -> Result<AppSettings> {
        let old = current.map(|current| &current.endpoint);
        let dialect = self
            .dialect
            .optional(old.map(|old| old.dialect))
            .unwrap_or_default();
        let (environment, token_url) = target(self.environment, self.token_url, current, dialect)?;

        let chosen_api_url = old.filter(|old| old.api_url != origin_of(&old.token_url));
        let api_url =
            url("api_url", self.api_url)?.optional(chosen_api_url.map(|old| old.api_url.clone()));
        let chosen_idle_ttl =
            current.filter(|old| old.idle_ttl != default_idle_ttl(old.endpoint.dialect));
        let idle_ttl = self
            .idle_ttl
            .optional(chosen_idle_ttl.map(|old| old.idle_ttl));
        let chosen_grant = old.filter(|old| old.grant_type != default_grant(old.dialect));
        let grant_type = self
            .grant_type
            .optional(chosen_grant.map(|old| old.grant_type));

        let endpoint = Endpoint {
            dialect,
            grant_type: grant_type.unwrap_or(default_grant(dialect)),
            api_url: api_url.unwrap_or_else(|| origin_of(&token_url)),
            token_url,
            invalidate_token_in: self
                .invalidate_token_in
                .optional(old.map(|old| old.invalidate_token_in))
                .unwrap_or_default(),
            revocation_url: url("revocation_url", self.revocation_url)?
                .optional(old.and_then(|old| old.revocation_url.clone())),
            scope: self
                .scope
                .map(|scope| scope.to_string())
                .optional(old.and_then(|old| old.scope.clone())),
            client_auth: self
                .client_auth
                .optional(old.map(|old| old.client_auth))
                .unwrap_or_default(),
            token_params: token_params::apply(self.token_params, old.map(|old| &old.token_params))?,
        };
        AppSettings {
            environment,
            endpoint,
            max_ttl: self
                .max_ttl
                .optional(current.map(|old| old.max_ttl))
                .unwrap_or(DEFAULT_MAX_TTL),
            idle_ttl: idle_ttl.unwrap_or(default_idle_ttl(dialect)),
            share_app_key: self
                .share_app_key
                .or_default(current.is_some_and(|old| old.share_app_key)),
            audit_reads: self
                .audit_reads
                .or_default(current.is_some_and(|old| old.audit_reads)),
            enabled: self
                .enabled
                .optional(current.map(|old| old.enabled))
                .unwrap_or(true),
            description: self
                .description
                .optional(current.map(|old| old.description.clone()))
                .unwrap_or_default(),
        }
        .check()
    }
}

/// Giving one of `environment` and `token_url` replaces the other.
fn target(
    environment: Patch<Environment>,
    token_url: Patch<Line>,
    current: Option<&AppSettings>,
    dialect: Dialect,
) -> Result<(Option<Environment>, Url)> {
    let preset = |environment: Environment| {
        let mut url = parse_url("environment", environment.token_url())?;
        if dialect == Dialect::SeiSwp {
            url.set_path(Dialect::SWP_TOKEN_PATH);
        }
        Ok((Some(environment), url))
    };
    match (environment, url("token_url", token_url)?, current) {
        (Patch::Set(_), Patch::Set(_), _) => Err(Invalid::new(
            "token_url",
            "cannot be given with `environment`",
        )),
        (Patch::Set(environment), ..) => preset(environment),
        (_, Patch::Set(url), _) => Ok((None, url)),
        (
            Patch::Keep,
            _,
            Some(AppSettings {
                environment: Some(environment),
                ..
            }),
        ) => preset(*environment),
        (_, Patch::Keep, Some(current)) => Ok((None, current.endpoint.token_url.clone())),
        _ => Err(Invalid::new("environment", "or `token_url` is required")),
    }
}

fn url(field: &str, text: Patch<Line>) -> Result<Patch<Url>> {
    text.map(|text| parse_url(field, &text)).transpose()
}

fn parse_url(field: &str, text: &str) -> Result<Url> {
    let url = Url::parse(text)
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"));
    let url = url.ok_or_else(|| Invalid::new(field, "must be an http or https URL"))?;
    if !url.username().is_empty() || url.password().is_some() || url.fragment().is_some() {
        return Err(Invalid::new(
            field,
            "must not have a username, a password or a fragment",
        ));
    }
    Ok(url)
}

fn origin_of(url: &Url) -> Url {
    let mut origin = url.clone();
    origin.set_path("");
    origin.set_query(None);
    origin
}

fn default_idle_ttl(dialect: Dialect) -> u32 {
    match dialect {
        Dialect::Sei | Dialect::SeiSwp => DEFAULT_IDLE_TTL,
        Dialect::Oauth2 => 0,
    }
}

/// SEI Wealth Platform is known to take only the password grant.
fn default_grant(dialect: Dialect) -> GrantType {
    match dialect {
        Dialect::Sei | Dialect::Oauth2 => GrantType::ClientCredentials,
        Dialect::SeiSwp => GrantType::Password,
    }
}
