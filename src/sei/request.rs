//! Writes each request in each dialect. Sends nothing.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE};
use http::{HeaderMap, HeaderValue};
use url::{Url, form_urlencoded};

use super::{Cause, Credentials, Dialect, Endpoint, GrantType};
use crate::secret::Secret;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TokenKind {
    Access,
    Refresh,
}

/// What is asked of the token service.
#[derive(Clone, Copy)]
pub(super) enum Ask<'a> {
    Mint,
    Refresh(&'a Secret),
    Revoke(&'a Secret, TokenKind),
}

impl<'a> Ask<'a> {
    /// The `grant_type`; for an RFC 7009 revocation, which has none, a name for the log.
    pub fn grant(self, endpoint: &Endpoint) -> &'static str {
        match (self, endpoint.grant_type) {
            (Self::Mint, GrantType::ClientCredentials) => "client_credentials",
            (Self::Mint, GrantType::Password) => "password",
            (Self::Refresh(_), _) => "refresh_token",
            (Self::Revoke(..), _) if endpoint.dialect == Dialect::Oauth2 => "revocation",
            (Self::Revoke(..), _) => "invalidate_token",
        }
    }

    pub fn token(self) -> Option<&'a Secret> {
        match self {
            Self::Mint => None,
            Self::Refresh(token) | Self::Revoke(token, _) => Some(token),
        }
    }
}

/// A `POST`, ready to send.
pub(super) struct Request<'a> {
    pub url: &'a Url,
    pub headers: HeaderMap,
    pub form: Secret,
}

impl<'a> Request<'a> {
    pub fn new(
        ask: Ask<'_>,
        endpoint: &'a Endpoint,
        credentials: &Credentials,
    ) -> Result<Self, Cause> {
        let url = match (ask, endpoint.dialect) {
            (Ask::Revoke(..), Dialect::Oauth2) => endpoint
                .revocation_url
                .as_ref()
                .ok_or(Cause::NoRevocationUrl)?,
            _ => &endpoint.token_url,
        };
        let fields = match endpoint.dialect {
            Dialect::Sei | Dialect::SeiSwp => sei_fields(ask, endpoint, credentials),
            Dialect::Oauth2 => oauth2_fields(ask, endpoint, credentials),
        };
        Ok(Self {
            url,
            headers: headers(ask, endpoint, credentials)?,
            form: Secret::new(
                form_urlencoded::Serializer::new(String::new())
                    .extend_pairs(fields)
                    .finish(),
            ),
        })
    }
}

/// What follows `Basic`. RFC 6749 §2.3.1 form-encodes both halves first; SEI takes them as they are.
pub(super) fn basic_credentials(dialect: Dialect, credentials: &Credentials) -> Secret {
    let halves = [&credentials.app_key, &credentials.app_secret].map(|half| match dialect {
        Dialect::Sei | Dialect::SeiSwp => half.expose().to_owned(),
        Dialect::Oauth2 => form_urlencoded::byte_serialize(half.expose().as_bytes()).collect(),
    });
    Secret::new(STANDARD.encode(halves.join(":")))
}

fn headers(
    ask: Ask<'_>,
    endpoint: &Endpoint,
    credentials: &Credentials,
) -> Result<HeaderMap, Cause> {
    let basic = basic_credentials(endpoint.dialect, credentials);
    let mut headers = HeaderMap::new();
    headers.insert(
        AUTHORIZATION,
        sensitive(&format!("Basic {}", basic.expose()))?,
    );
    headers.insert(ACCEPT, HeaderValue::from_static("application/json"));
    // SEI's reference says `xxx-form-urlencoded`, but its own sample sends this.
    headers.insert(
        CONTENT_TYPE,
        HeaderValue::from_static("application/x-www-form-urlencoded"),
    );
    if endpoint.dialect != Dialect::Oauth2 {
        headers.insert("appkey", sensitive(credentials.app_key.expose())?);
    }
    if endpoint.dialect == Dialect::SeiSwp {
        headers.insert("grant_type", HeaderValue::from_static(ask.grant(endpoint)));
    }
    Ok(headers)
}

fn sensitive(text: &str) -> Result<HeaderValue, Cause> {
    let mut value =
        HeaderValue::from_bytes(text.as_bytes()).map_err(|_| Cause::CredentialsUnusable)?;
    value.set_sensitive(true);
    Ok(value)
}

type Field<'a> = (&'static str, &'a str);

fn sei_fields<'a>(
    ask: Ask<'a>,
    endpoint: &Endpoint,
    credentials: &'a Credentials,
) -> Vec<Field<'a>> {
    let mut fields = Vec::new();
    if endpoint.dialect == Dialect::Sei {
        fields.push(("grant_type", ask.grant(endpoint)));
    }
    match ask {
        // Unlike RFC 6749, SEI wants the service account with `client_credentials` too.
        Ask::Mint => fields.extend(account_fields(credentials)),
        Ask::Refresh(token) => fields.push(("refresh_token", token.expose())),
        // Assumed: SEI's reference does not say where the token goes.
        Ask::Revoke(token, _) => fields.push(("access_token", token.expose())),
    }
    fields
}

fn oauth2_fields<'a>(
    ask: Ask<'a>,
    endpoint: &'a Endpoint,
    credentials: &'a Credentials,
) -> Vec<Field<'a>> {
    let grant = ("grant_type", ask.grant(endpoint));
    match ask {
        Ask::Mint => {
            let mut fields = vec![grant];
            if endpoint.grant_type == GrantType::Password {
                fields.extend(account_fields(credentials));
            }
            fields.extend(endpoint.scope.as_deref().map(|scope| ("scope", scope)));
            fields
        }
        Ask::Refresh(token) => vec![grant, ("refresh_token", token.expose())],
        Ask::Revoke(token, kind) => {
            let hint = match kind {
                TokenKind::Access => "access_token",
                TokenKind::Refresh => "refresh_token",
            };
            vec![("token", token.expose()), ("token_type_hint", hint)]
        }
    }
}

fn account_fields(credentials: &Credentials) -> impl Iterator<Item = Field<'_>> {
    credentials.account.iter().flat_map(|account| {
        [
            ("username", account.username.expose()),
            ("password", account.password.expose()),
        ]
    })
}

#[cfg(test)]
mod tests {
    use super::Dialect::{Oauth2, Sei, SeiSwp};
    use super::GrantType::{ClientCredentials, Password};
    use super::*;
    use crate::sei::testing::{credentials, credentials_of, endpoint};

    fn headers_in(dialect: Dialect, app_key: &str) -> Result<HeaderMap, Cause> {
        let endpoint = Endpoint {
            dialect,
            ..endpoint("https://sei.example")
        };
        let credentials = Credentials {
            app_key: Secret::new(app_key),
            app_secret: Secret::new("s +:"),
            ..credentials()
        };
        headers(Ask::Mint, &endpoint, &credentials)
    }

    #[test]
    fn each_dialect_writes_its_own_form() {
        let token = Secret::new("t");
        let (refresh, revoke) = (Ask::Refresh(&token), Ask::Revoke(&token, TokenKind::Access));
        let account = "username=u&password=%C3%A9+%2B%26%3D%25%3A";
        for (dialect, grant_type, ask, form) in [
            (
                Sei,
                ClientCredentials,
                Ask::Mint,
                "grant_type=client_credentials&ACCOUNT",
            ),
            (Sei, Password, Ask::Mint, "grant_type=password&ACCOUNT"),
            (
                Sei,
                Password,
                refresh,
                "grant_type=refresh_token&refresh_token=t",
            ),
            (
                Sei,
                Password,
                revoke,
                "grant_type=invalidate_token&access_token=t",
            ),
            (SeiSwp, Password, Ask::Mint, "ACCOUNT"),
            (
                Oauth2,
                ClientCredentials,
                Ask::Mint,
                "grant_type=client_credentials&scope=a+b",
            ),
            (
                Oauth2,
                Password,
                Ask::Mint,
                "grant_type=password&ACCOUNT&scope=a+b",
            ),
            (
                Oauth2,
                Password,
                refresh,
                "grant_type=refresh_token&refresh_token=t",
            ),
            (
                Oauth2,
                Password,
                revoke,
                "token=t&token_type_hint=access_token",
            ),
        ] {
            let endpoint = Endpoint {
                dialect,
                grant_type,
                scope: Some("a b".into()),
                revocation_url: "https://sei.example/revoke".parse().ok(),
                ..endpoint("https://sei.example")
            };
            let request = Request::new(ask, &endpoint, &credentials_of("u", "é +&=%:")).unwrap();
            assert_eq!(request.form.expose(), form.replace("ACCOUNT", account));
            assert_eq!(request.url.path() == "/revoke", form.starts_with("token="));
        }
    }

    #[test]
    fn sei_gets_the_key_and_secret_unchanged() {
        let headers = headers_in(Sei, "clé").unwrap();
        assert_eq!(
            headers[AUTHORIZATION],
            format!("Basic {}", STANDARD.encode("clé:s +:"))
        );
        assert_eq!(headers["appkey"].as_bytes(), "clé".as_bytes());
        assert!(headers[AUTHORIZATION].is_sensitive() && headers["appkey"].is_sensitive());
    }

    #[test]
    fn oauth2_gets_an_encoded_pair_and_no_app_key() {
        let headers = headers_in(Oauth2, "clé").unwrap();
        assert_eq!(
            headers[AUTHORIZATION],
            format!("Basic {}", STANDARD.encode("cl%C3%A9:s+%2B%3A"))
        );
        assert!(!headers.contains_key("appkey"));
    }

    #[test]
    fn the_wealth_platform_gets_the_grant_as_a_header() {
        assert_eq!(
            headers_in(SeiSwp, "key").unwrap()["grant_type"],
            "client_credentials"
        );
    }

    #[test]
    fn a_line_break_in_the_app_key_is_never_sent() {
        assert_eq!(
            headers_in(Sei, "key\r\nx: y"),
            Err(Cause::CredentialsUnusable)
        );
    }
}
