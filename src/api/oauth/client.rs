//! Who the client says that it is, in exactly one of three ways (RFC 6749 §2.3, RFC 7523 §2.2).

use actix_web::HttpRequest;
use actix_web::http::header::AUTHORIZATION;
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use percent_encoding::percent_decode_str;

use super::form::Form;
use crate::api::problem::{Code, Problem};
use crate::secret::Secret;

const JWT_BEARER: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";

/// A claim, which nobody has checked yet.
pub(super) struct Client {
    /// The app's name.
    pub id: String,
    /// The caller's key or JWT.
    pub credential: Secret,
}

impl Client {
    pub fn identify(request: &HttpRequest, form: &Form) -> Result<Self, Problem> {
        let in_form = |credential: &Secret| {
            let missing = || Problem::invalid("client_id", "is required: it is the app's name");
            Ok(Self {
                id: form.client_id.clone().ok_or_else(missing)?,
                credential: credential.clone(),
            })
        };
        match (basic(request)?, &form.client_secret, &form.client_assertion) {
            (Some(client), None, None) => match &form.client_id {
                Some(id) if !id.eq_ignore_ascii_case(&client.id) => Err(Problem::invalid(
                    "client_id",
                    "differs from the one in the Authorization header",
                )),
                _ => Ok(client),
            },
            (None, Some(secret), None) => in_form(secret),
            (None, None, Some(jwt)) => match form.client_assertion_type.as_deref() {
                Some(JWT_BEARER) => in_form(jwt),
                _ => Err(Problem::invalid(
                    "client_assertion_type",
                    format!("must be {JWT_BEARER}"),
                )),
            },
            (None, None, None) => Err(Problem::new(
                Code::Unauthenticated,
                "Send the app's name and your key, by HTTP Basic or as `client_id` and `client_secret`.",
            )),
            _ => Err(Problem::new(
                Code::InvalidRequest,
                "Use only one of HTTP Basic, `client_secret` and `client_assertion`.",
            )),
        }
    }
}

/// Another scheme is ignored: some libraries send their last token with every request.
fn basic(request: &HttpRequest) -> Result<Option<Client>, Problem> {
    let header = request.headers().get(AUTHORIZATION);
    let encoded = header
        .and_then(|header| header.to_str().ok()?.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"));
    let unreadable = || {
        let detail = "The Basic credentials must be the Base64 of `<app>:<key>`.";
        Problem::new(Code::Unauthenticated, detail)
    };
    encoded
        .map(|(_, encoded)| decode_pair(encoded).ok_or_else(unreadable))
        .transpose()
}

/// §2.3.1 has both halves form-encoded. Names, keys and JWTs hold no `%`, `+` or space, so the
/// many libraries that skip that step are read correctly too.
fn decode_pair(encoded: &str) -> Option<Client> {
    let pair = STANDARD_NO_PAD.decode(encoded.trim_ascii().trim_end_matches('='));
    let pair = Secret::new(String::from_utf8(pair.ok()?).ok()?);
    let (id, credential) = pair.expose().split_once(':')?;
    let decode = |half| percent_decode_str(half).decode_utf8().ok();
    Some(Client {
        id: decode(id)?.into_owned(),
        credential: Secret::new(decode(credential)?.trim_ascii()),
    })
}
