//! Writes each request in each dialect. Sends nothing.

#[cfg(test)]
mod tests;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::header::{ACCEPT, ACCEPT_ENCODING, AUTHORIZATION, CONTENT_TYPE};
use http::{HeaderMap, HeaderName, HeaderValue};
use url::{Url, form_urlencoded};

use super::{Cause, ClientAuth, Credentials, Dialect, Endpoint, Failure, GrantType, TokenPlace};
use crate::secret::Secret;

const APP_KEY: HeaderName = HeaderName::from_static("appkey");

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

/// Puts an app's token, and its AppKey, on calls to the API.
pub(crate) struct Signer {
    /// None in the `oauth2` dialect, where the client's id is not sent to APIs.
    app_key: Option<HeaderValue>,
}

impl Signer {
    pub fn new(endpoint: &Endpoint, credentials: &Credentials) -> Result<Self, Failure> {
        let is_sei = endpoint.dialect != Dialect::Oauth2;
        let app_key = is_sei.then(|| sensitive(credentials.app_key.expose()));
        Ok(Self {
            app_key: app_key.transpose().map_err(Failure::of)?,
        })
    }

    pub fn sign(&self, headers: &mut HeaderMap, token: &Secret) -> Result<(), Failure> {
        let bearer = sensitive(["Bearer ", token.expose()].concat());
        headers.insert(AUTHORIZATION, bearer.map_err(Failure::of)?);
        if let Some(app_key) = &self.app_key {
            headers.insert(APP_KEY, app_key.clone());
        }
        Ok(())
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
    let mut headers = HeaderMap::new();
    if endpoint.client_auth == ClientAuth::ClientSecretBasic {
        let basic = basic_credentials(endpoint.dialect, credentials);
        headers.insert(
            AUTHORIZATION,
            sensitive(format!("Basic {}", basic.expose()))?,
        );
    }
    // RFC 9110 §12.5.3: without this, any coding is acceptable.
    headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
    headers.insert(ACCEPT, HeaderValue::from_static("application/json"));
    // SEI's reference says `xxx-form-urlencoded`, but its own sample sends this.
    headers.insert(
        CONTENT_TYPE,
        HeaderValue::from_static("application/x-www-form-urlencoded"),
    );
    if endpoint.dialect != Dialect::Oauth2 {
        headers.insert(APP_KEY, sensitive(credentials.app_key.expose())?);
    }
    if endpoint.dialect == Dialect::SeiSwp {
        headers.insert("grant_type", HeaderValue::from_static(ask.grant(endpoint)));
    }
    if let (Ask::Revoke(token, _), TokenPlace::Header) = (ask, endpoint.invalidate_token_in) {
        headers.insert("access_token", sensitive(token.expose())?);
    }
    Ok(headers)
}

/// By its bytes, since an AppKey need not be ASCII.
fn sensitive(text: impl Into<Vec<u8>>) -> Result<HeaderValue, Cause> {
    let mut value = HeaderValue::try_from(text.into()).map_err(|_| Cause::CredentialsUnusable)?;
    value.set_sensitive(true);
    Ok(value)
}

type Field<'a> = (&'a str, &'a str);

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
        Ask::Revoke(token, _) => match endpoint.invalidate_token_in {
            TokenPlace::AccessToken => fields.push(("access_token", token.expose())),
            TokenPlace::Token => fields.push(("token", token.expose())),
            TokenPlace::Header => {}
        },
    }
    fields
}

fn oauth2_fields<'a>(
    ask: Ask<'a>,
    endpoint: &'a Endpoint,
    credentials: &'a Credentials,
) -> Vec<Field<'a>> {
    let grant = ("grant_type", ask.grant(endpoint));
    let mut fields = match ask {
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
    };
    if endpoint.client_auth == ClientAuth::ClientSecretPost {
        fields.push(("client_id", credentials.app_key.expose()));
        fields.push(("client_secret", credentials.app_secret.expose()));
    }
    // RFC 8707 §2.2: a refresh names its `resource` too. A revocation asks for no token.
    if !matches!(ask, Ask::Revoke(..)) {
        let params = endpoint.token_params.iter();
        fields.extend(params.map(|(name, value)| (name.as_str(), value.as_str())));
    }
    fields
}

fn account_fields(credentials: &Credentials) -> impl Iterator<Item = Field<'_>> {
    credentials.account.iter().flat_map(|account| {
        [
            ("username", account.username.expose()),
            ("password", account.password.expose()),
        ]
    })
}
