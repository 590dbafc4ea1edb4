//! Where an app gets its tokens, and in which dialect.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use url::Url;
use utoipa::ToSchema;

/// One of SEI's token services.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Environment {
    Prod,
    Test,
    ProdTls,
    ProdMtls,
    TestMtls,
}

impl Environment {
    pub const ALL: [Self; 5] = [
        Self::Prod,
        Self::Test,
        Self::ProdTls,
        Self::ProdMtls,
        Self::TestMtls,
    ];

    pub fn token_url(self) -> &'static str {
        match self {
            Self::Prod => "https://api.seic.com/v2/oauthtoken",
            Self::Test => "https://test.api.seic.com/v2/oauthtoken",
            Self::ProdTls => "https://api.seic.com:444/v2/oauthtoken",
            // The path on these two hosts is assumed.
            Self::ProdMtls => "https://mtls.api.seic.com/v2/oauthtoken",
            Self::TestMtls => "https://test.mtls.api.seic.com/v2/oauthtoken",
        }
    }
}

/// How token requests are written: for SEI's Token v2, for SEI Wealth Platform, or by RFC 6749.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Dialect {
    #[default]
    Sei,
    SeiSwp,
    Oauth2,
}

impl Dialect {
    /// As one public client calls it. That it is on the environments' hosts is assumed.
    pub const SWP_TOKEN_PATH: &str = "/api/v1/swp/oauthsecurity/access_token";
}

/// The grant that mints an app's tokens.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum GrantType {
    #[default]
    ClientCredentials,
    Password,
}

/// Where an `oauth2` client's id and secret go: in `Authorization`, or in the form.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ClientAuth {
    #[default]
    ClientSecretBasic,
    ClientSecretPost,
}

/// Where SEI's `invalidate_token` gets the token: in the form field `access_token`, in the form
/// field `token`, or in a header named `access_token`. SEI does not say; `probe` finds out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum TokenPlace {
    #[default]
    AccessToken,
    Token,
    Header,
}

/// All that a request needs beside the credentials.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "Stored", into = "Stored")]
pub(crate) struct Endpoint {
    pub dialect: Dialect,
    pub grant_type: GrantType,
    pub token_url: Url,
    pub api_url: Url,
    /// Used by SEI's dialects only.
    pub invalidate_token_in: TokenPlace,
    /// This and the rest are used by the `oauth2` dialect only.
    pub revocation_url: Option<Url>,
    pub scope: Option<String>,
    pub client_auth: ClientAuth,
    /// More form fields, none of them in [`Self::OWN_FIELDS`].
    pub token_params: BTreeMap<String, String>,
}

impl Endpoint {
    /// The form fields that the broker fills in.
    pub const OWN_FIELDS: [&str; 9] = [
        "grant_type",
        "scope",
        "client_id",
        "client_secret",
        "username",
        "password",
        "refresh_token",
        "token",
        "token_type_hint",
    ];
}

/// The lasting format.
#[derive(Serialize, Deserialize)]
struct Stored {
    dialect: StoredDialect,
    grant_type: GrantType,
    token_url: Url,
    api_url: Url,
    revocation_url: Option<Url>,
    scope: Option<String>,
}

/// An older release ignores fields that it does not know, so it would mint or revoke without them,
/// and lose them at its next write. A dialect that it does not know makes it leave the app alone.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum StoredDialect {
    Plain(Dialect),
    Oauth2With {
        client_auth: ClientAuth,
        token_params: BTreeMap<String, String>,
    },
    SeiWith {
        name: Dialect,
        invalidate_token_in: TokenPlace,
    },
}

impl From<Endpoint> for Stored {
    fn from(endpoint: Endpoint) -> Self {
        let (name, invalidate_token_in) = (endpoint.dialect, endpoint.invalidate_token_in);
        let (client_auth, token_params) = (endpoint.client_auth, endpoint.token_params);
        let dialect = if client_auth != ClientAuth::default() || !token_params.is_empty() {
            StoredDialect::Oauth2With {
                client_auth,
                token_params,
            }
        } else if invalidate_token_in != TokenPlace::default() {
            StoredDialect::SeiWith {
                name,
                invalidate_token_in,
            }
        } else {
            StoredDialect::Plain(name)
        };
        Self {
            dialect,
            grant_type: endpoint.grant_type,
            token_url: endpoint.token_url,
            api_url: endpoint.api_url,
            revocation_url: endpoint.revocation_url,
            scope: endpoint.scope,
        }
    }
}

impl From<Stored> for Endpoint {
    fn from(stored: Stored) -> Self {
        let plain = |dialect| Self {
            dialect,
            grant_type: stored.grant_type,
            token_url: stored.token_url,
            api_url: stored.api_url,
            invalidate_token_in: TokenPlace::default(),
            revocation_url: stored.revocation_url,
            scope: stored.scope,
            client_auth: ClientAuth::default(),
            token_params: BTreeMap::new(),
        };
        match stored.dialect {
            StoredDialect::Plain(dialect) => plain(dialect),
            StoredDialect::Oauth2With {
                client_auth,
                token_params,
            } => Self {
                client_auth,
                token_params,
                ..plain(Dialect::Oauth2)
            },
            StoredDialect::SeiWith {
                name,
                invalidate_token_in,
            } => Self {
                invalidate_token_in,
                ..plain(name)
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_an_endpoint_that_the_first_release_would_misuse_is_unreadable_to_it() {
        let stored = json!({
            "dialect": "oauth2", "grant_type": "password", "token_url": "https://a.test/token",
            "api_url": "https://a.test/", "revocation_url": null, "scope": null,
        });
        let plain: Endpoint = serde_json::from_value(stored.clone()).unwrap();
        assert_eq!(json!(plain), stored);

        let [mut posting, mut aimed, mut placed] = [(); 3].map(|()| plain.clone());
        (placed.dialect, placed.invalidate_token_in) = (Dialect::SeiSwp, TokenPlace::Header);
        posting.client_auth = ClientAuth::ClientSecretPost;
        aimed.token_params.insert("audience".into(), "a".into());
        assert_eq!(
            json!(placed)["dialect"],
            json!({"name": "sei-swp", "invalidate_token_in": "header"})
        );
        for endpoint in [posting, aimed, placed] {
            let stored = json!(endpoint);
            assert!(Dialect::deserialize(&stored["dialect"]).is_err());
            assert_eq!(Endpoint::deserialize(&stored).unwrap(), endpoint);
        }
    }

    #[test]
    fn names_are_spelt_as_published() {
        assert_eq!(
            json!(Environment::ALL),
            json!(["prod", "test", "prod-tls", "prod-mtls", "test-mtls"])
        );
        assert_eq!(
            json!([Dialect::Sei, Dialect::SeiSwp, Dialect::Oauth2]),
            json!(["sei", "sei-swp", "oauth2"])
        );
        assert_eq!(
            json!([GrantType::ClientCredentials, GrantType::Password]),
            json!(["client_credentials", "password"])
        );
    }
}
