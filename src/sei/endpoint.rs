//! Where an app gets its tokens, and in which dialect.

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

/// All that a request needs beside the credentials.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Endpoint {
    pub dialect: Dialect,
    pub grant_type: GrantType,
    pub token_url: Url,
    pub api_url: Url,
    /// Used by the `oauth2` dialect only.
    pub revocation_url: Option<Url>,
    /// Used by the `oauth2` dialect only.
    pub scope: Option<String>,
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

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
