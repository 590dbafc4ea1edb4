//! Reads an error body, whether SEI, Apigee or an RFC 6749 server wrote it, and names the cause.

use serde_json::Value;

use super::Cause;

// Codes as `Complaint::code_is_one_of` compares them, which covers Apigee's many spellings.
const CREDENTIAL_CODES: &[&str] = &[
    "invalidclient",
    "invalidgrant",
    "invalidapikey",
    "invalidclientidentifier",
    "invalidclientappnotapproved",
    "invalidclientinvalidclientid",
];
const NOT_PERMITTED_CODES: &[&str] = &[
    "invalidapikeyforgivenresource",
    "invalidapicallasnoapiproductmatchfound",
];
const DEAD_TOKEN_CODES: &[&str] = &[
    "invalidtoken",
    "invalidaccesstoken",
    "accesstokenexpired",
    "accesstokennotapproved",
];
const TRANSIENT_CODES: &[&str] = &["temporarilyunavailable", "servererror"];

/// What an error body says. The text is the upstream's, and may quote secrets.
pub(super) struct Complaint<'a> {
    pub code: Option<&'a str>,
    pub tracking_id: Option<&'a str>,
    /// The message, followed by each detail.
    pub text: String,
    has_details: bool,
    transient: bool,
}

impl<'a> Complaint<'a> {
    pub fn read(body: &'a Value) -> Self {
        let code = ["/code", "/ErrorCode", "/fault/detail/errorcode", "/error"];
        let message = [
            "/message",
            "/Error",
            "/fault/faultstring",
            "/error_description",
        ];
        let details = body["errors"].as_array().map_or(&[][..], Vec::as_slice);
        let detail_texts = details
            .iter()
            .flat_map(|detail| texts(detail, &["", "/field", "/reason", "/message"]));
        Self {
            code: texts(body, &code).next(),
            tracking_id: body["trackingId"].as_str(),
            text: texts(body, &message)
                .chain(detail_texts)
                .collect::<Vec<_>>()
                .join("; "),
            has_details: !details.is_empty(),
            // A boolean on one of SEI's pages, a string on another.
            transient: body["transient"] == true
                || body["transient"]
                    .as_str()
                    .is_some_and(|flag| flag.eq_ignore_ascii_case("true")),
        }
    }

    /// The body counts for more than the status, because SEI does not say which goes with which.
    pub fn cause(&self, status: u16) -> Cause {
        if self.transient || self.code_is_one_of(TRANSIENT_CODES) {
            return if status == 429 {
                Cause::RateLimited
            } else {
                Cause::Transient
            };
        }
        if self.code_is("gateway.access.failure") {
            return self.access_cause();
        }
        let about_authentication = status == 401
            || self.code_is("gateway.authentication.failure")
            || [CREDENTIAL_CODES, NOT_PERMITTED_CODES, DEAD_TOKEN_CODES]
                .iter()
                .any(|codes| self.code_is_one_of(codes));
        if about_authentication {
            return self.authentication_cause();
        }
        match status {
            200..=299 => Cause::UnusableToken,
            300..=399 => Cause::Redirected,
            408 => Cause::Timeout,
            429 => Cause::RateLimited,
            400..=499 => Cause::RequestRefused,
            _ => Cause::ServerError,
        }
    }

    fn access_cause(&self) -> Cause {
        if self.mentions("traffic pattern is invalid") {
            Cause::WrongHost
        } else if !self.has_details {
            Cause::AddressNotAllowed
        } else if self.mentions("authorization failed") {
            Cause::CertificateNameMismatch
        } else {
            Cause::AccessDenied
        }
    }

    fn authentication_cause(&self) -> Cause {
        if self.says_api_is_not_permitted() {
            Cause::ApiNotPermitted
        } else if self.says_token_is_dead() {
            Cause::TokenExpired
        } else {
            Cause::CredentialsRejected
        }
    }

    fn says_api_is_not_permitted(&self) -> bool {
        self.code_is_one_of(NOT_PERMITTED_CODES)
            || self.mentions("invalid apikey for given resource")
            || self.mentions("no apiproduct match found")
    }

    fn says_token_is_dead(&self) -> bool {
        self.code_is_one_of(DEAD_TOKEN_CODES)
            || [
                "access token expired",
                "invalid access token",
                "access token not approved",
            ]
            .iter()
            .any(|phrase| self.mentions(phrase))
    }

    fn code_is(&self, wanted: &str) -> bool {
        self.code
            .is_some_and(|code| code.eq_ignore_ascii_case(wanted))
    }

    /// Compares only the letters after the last dot, in lower case.
    fn code_is_one_of(&self, names: &[&str]) -> bool {
        let last = self
            .code
            .and_then(|code| code.rsplit('.').next())
            .unwrap_or_default();
        let letters = last
            .bytes()
            .filter(u8::is_ascii_alphabetic)
            .map(|byte| byte.to_ascii_lowercase());
        names.iter().any(|name| name.bytes().eq(letters.clone()))
    }

    fn mentions(&self, phrase: &str) -> bool {
        self.text.to_ascii_lowercase().contains(phrase)
    }
}

fn texts<'a>(value: &'a Value, pointers: &[&str]) -> impl Iterator<Item = &'a str> {
    pointers
        .iter()
        .filter_map(|pointer| value.pointer(pointer)?.as_str())
        .filter(|text| !text.is_empty())
}

/// Whether an API's answer says that the bearer token is expired or unknown, so that a new one
/// would help.
pub(crate) fn says_token_is_dead(status: u16, www_authenticate: Option<&str>, body: &[u8]) -> bool {
    if !matches!(status, 400 | 401 | 403) {
        return false;
    }
    let body = super::reply::json(body);
    let complaint = Complaint::read(&body);
    // Apigee also sends the `invalid_token` challenge when it is the app that lacks access.
    !complaint.says_api_is_not_permitted()
        && (complaint.says_token_is_dead() || www_authenticate.is_some_and(challenges_the_token))
}

/// RFC 6750 §3.1.
fn challenges_the_token(challenge: &str) -> bool {
    let challenge = challenge.to_ascii_lowercase().replace(['"', ' '], "");
    challenge
        .split(',')
        .any(|parameter| parameter.ends_with("error=invalid_token"))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn access(errors: Value) -> Value {
        json!({"code": "gateway.access.failure", "transient": false, "errors": errors})
    }

    fn authentication(message: &str) -> Value {
        json!({"code": "gateway.authentication.failure", "message": message, "transient": "false"})
    }

    fn fault(code: &str) -> Value {
        json!({"fault": {"faultstring": "text", "detail": {"errorcode": code}}})
    }

    #[test]
    fn a_known_body_names_the_cause_whatever_the_status() {
        for (body, cause) in [
            (access(json!([])), Cause::AddressNotAllowed),
            (
                access(json!([{"reason": "Authorization Failed."}])),
                Cause::CertificateNameMismatch,
            ),
            (
                access(json!([{"message": "The incoming traffic pattern is invalid."}])),
                Cause::WrongHost,
            ),
            (
                access(json!([{"reason": "Something new"}])),
                Cause::AccessDenied,
            ),
            (
                authentication("Gateway Authentication Failed."),
                Cause::CredentialsRejected,
            ),
            (
                authentication("Invalid ApiKey for given resource"),
                Cause::ApiNotPermitted,
            ),
            (authentication("Access Token expired"), Cause::TokenExpired),
            (
                json!({"ErrorCode": "invalid_client", "Error": "ClientId is Invalid"}),
                Cause::CredentialsRejected,
            ),
            (
                fault("oauth.v2.InvalidClientIdentifier"),
                Cause::CredentialsRejected,
            ),
            (
                fault("oauth.v2.InvalidApiKeyForGivenResource"),
                Cause::ApiNotPermitted,
            ),
            (
                json!({"error": "invalid_grant"}),
                Cause::CredentialsRejected,
            ),
            (
                json!({"error": "temporarily_unavailable"}),
                Cause::Transient,
            ),
            (
                json!({"code": "gateway.authentication.failure", "transient": true}),
                Cause::Transient,
            ),
            (json!({"transient": "true"}), Cause::Transient),
        ] {
            for status in [200, 400, 401, 403, 500] {
                assert_eq!(
                    Complaint::read(&body).cause(status),
                    cause,
                    "{status} {body}"
                );
            }
        }
    }

    #[test]
    fn the_status_decides_when_the_body_does_not() {
        for (status, cause) in [
            (200, Cause::UnusableToken),
            (302, Cause::Redirected),
            (401, Cause::CredentialsRejected),
            (403, Cause::RequestRefused),
            (408, Cause::Timeout),
            (429, Cause::RateLimited),
            (503, Cause::ServerError),
        ] {
            assert_eq!(Complaint::read(&Value::Null).cause(status), cause);
        }
    }

    #[test]
    fn a_token_is_dead_only_when_a_new_one_would_help() {
        let challenge = Some(r#"Bearer realm="api", error="invalid_token""#);
        for (status, challenge, body, dead) in [
            (401, None, authentication("Access Token expired"), true),
            (403, None, authentication("Invalid Access Token"), true),
            (
                401,
                None,
                fault("keymanagement.service.invalid_access_token"),
                true,
            ),
            (400, None, json!({"error": "invalid_token"}), true),
            (401, challenge, Value::Null, true),
            (
                401,
                challenge,
                authentication("Invalid ApiKey for given resource"),
                false,
            ),
            (
                403,
                Some(r#"Bearer error="insufficient_scope""#),
                Value::Null,
                false,
            ),
            (
                401,
                None,
                authentication("Gateway Authentication Failed."),
                false,
            ),
            (
                200,
                challenge,
                authentication("Access Token expired"),
                false,
            ),
            (
                500,
                challenge,
                authentication("Access Token expired"),
                false,
            ),
        ] {
            let verdict = says_token_is_dead(status, challenge, body.to_string().as_bytes());
            assert_eq!(verdict, dead, "{status} {body}");
        }
    }
}
