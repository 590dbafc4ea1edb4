//! The token request's parameters, read by the rules of RFC 6749 §3.2.

use url::form_urlencoded;
use utoipa::ToSchema;

use crate::api::input::RawBody;
use crate::api::problem::{Code, Problem};
use crate::secret::Secret;

const MEDIA_TYPE: &str = "application/x-www-form-urlencoded";

#[derive(Default, ToSchema)]
#[schema(as = OAuthRequest)]
pub(super) struct Form {
    #[schema(value_type = String, required, pattern = "^client_credentials$", example = "client_credentials")]
    pub grant_type: Option<String>,
    /// The app's name. Required unless it is sent by HTTP Basic.
    #[schema(value_type = String, required = false, example = "investors")]
    pub client_id: Option<String>,
    /// The caller's key.
    #[schema(value_type = String, required = false, format = Password, example = "")]
    pub client_secret: Option<Secret>,
    /// `urn:ietf:params:oauth:client-assertion-type:jwt-bearer`, with `client_assertion`.
    #[schema(value_type = String, required = false, example = "")]
    pub client_assertion_type: Option<String>,
    /// A workload's JWT, in place of `client_secret`.
    #[schema(value_type = String, required = false, example = "")]
    pub client_assertion: Option<Secret>,
    /// Has no effect: all callers of an app share one token, whose scope is in the answer.
    #[schema(value_type = String, required = false, example = "")]
    pub scope: Option<String>,
}

impl Form {
    /// A parameter that is unknown or empty is ignored, and one that is repeated is refused.
    pub async fn read(body: RawBody) -> Result<Self, Problem> {
        let is_form = body.media_type().is_some_and(|media| media == MEDIA_TYPE);
        let bytes = body.read().await?;
        if !is_form && !bytes.is_empty() {
            let detail = format!("Send the body with `Content-Type: {MEDIA_TYPE}`.");
            return Err(Problem::new(Code::UnsupportedMediaType, detail));
        }
        let mut form = Self::default();
        for (name, value) in form_urlencoded::parse(&bytes) {
            let value = value.trim_ascii();
            let is_repeated = match &*name {
                _ if value.is_empty() => false,
                "grant_type" => form.grant_type.replace(value.into()).is_some(),
                "client_id" => form.client_id.replace(value.into()).is_some(),
                "client_secret" => form.client_secret.replace(Secret::new(value)).is_some(),
                "client_assertion_type" => {
                    form.client_assertion_type.replace(value.into()).is_some()
                }
                "client_assertion" => form.client_assertion.replace(Secret::new(value)).is_some(),
                "scope" => form.scope.replace(value.into()).is_some(),
                _ => false,
            };
            if is_repeated {
                return Err(Problem::invalid(&name, "must be given only once"));
            }
        }
        Ok(form)
    }
}
