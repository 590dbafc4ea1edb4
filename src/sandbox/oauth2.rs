//! The token endpoint as a plain RFC 6749 server has it, for apps in the `oauth2` dialect.

use serde_json::{Map, Value};

use super::directory::ClientAuth;
use super::exchange::Exchange;
use super::grant::Attempt;
use super::refusal::Refusal;
use super::request::{Form, Grant};
use crate::secret::Secret;

/// A client's id and secret, and where they came.
pub(super) struct Client {
    pub id: String,
    secret: Secret,
    auth: ClientAuth,
}

impl Client {
    /// RFC 6749 §2.3: by one method, and no more.
    pub fn of(exchange: &Exchange, form: &Form) -> Option<Self> {
        match (exchange.basic_pair(), form.field("client_secret")) {
            (Some(pair), Err(_)) => {
                let pair = String::from_utf8(pair).ok()?.replace('+', " ");
                let (id, secret) = pair.split_once(':')?;
                let decoded = |half| percent_encoding::percent_decode_str(half).decode_utf8_lossy();
                Some(Self {
                    id: decoded(id).into(),
                    secret: Secret::new(decoded(secret)),
                    auth: ClientAuth::ClientSecretBasic,
                })
            }
            (None, Ok(secret)) => Some(Self {
                id: form.field("client_id").ok()?.into(),
                secret: Secret::new(secret),
                auth: ClientAuth::ClientSecretPost,
            }),
            _ => None,
        }
    }
}

pub(super) fn make(
    attempt: Attempt<'_>,
    grant: Option<Grant>,
    client: Option<&Client>,
) -> Result<Value, Refusal> {
    let client = client.ok_or(Refusal::InvalidClient)?;
    let pair = [&client.id, client.secret.expose()].join(":");
    let app = attempt
        .state
        .directory
        .authenticate_app(&client.id, pair.as_bytes());
    let app = app.ok().filter(|app| app.oauth2.client_auth == client.auth);
    let app = app.ok_or(Refusal::InvalidClient)?;
    let grant = grant.ok_or(Refusal::InvalidRequest)?;
    for (name, value) in &app.oauth2.token_params {
        if grant != Grant::InvalidateToken && attempt.form.field(name) != Ok(value) {
            return Err(Refusal::InvalidTarget);
        }
    }
    let app = app.id;
    match attempt.grant(grant, app, false) {
        Ok(answer) => Ok(standard(&answer)),
        Err(Refusal::WrongCredentials | Refusal::AccountLocked) => Err(Refusal::InvalidGrant),
        Err(Refusal::BadRequest) => Err(Refusal::InvalidRequest),
        Err(other) => Err(other),
    }
}

/// SEI's answer, with only the fields and types of RFC 6749 §5.1.
fn standard(answer: &Value) -> Value {
    let seconds = answer["expires_in"]
        .as_str()
        .and_then(|text| text.parse::<u32>().ok());
    let fields = [
        ("access_token", answer["access_token"].clone()),
        ("token_type", "Bearer".into()),
        ("expires_in", seconds.into()),
        ("refresh_token", answer["refresh_token"].clone()),
    ];
    let present = fields.into_iter().filter(|(_, value)| !value.is_null());
    Map::from_iter(present.map(|(name, value)| (name.to_owned(), value))).into()
}
