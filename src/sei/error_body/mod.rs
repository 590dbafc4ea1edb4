//! Reads an error body, whether SEI, Apigee or an RFC 6749 server wrote it, and names the cause.

mod fields;
#[cfg(test)]
mod tests;
mod verdict;
mod wording;

use serde_json::{Value, json};

use self::fields::{Fields, flag, is_one_of, named, text};
pub(super) use self::verdict::denies_success;
use self::wording::Wording;
use super::Cause;

// Codes as `ErrorBody::code_is_one_of` compares them, which covers Apigee's many spellings.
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

const CODE_FIELDS: &[&str] = &["code", "errorcode", "errcode"];
const MESSAGE_FIELDS: &[&str] = &[
    "message",
    "msg",
    "errormessage",
    "errormsg",
    "errmsg",
    "faultstring",
    "errordescription",
    "description",
    "detail",
    "reason",
];

/// What an error body says. The text is the upstream's, and may quote secrets.
pub(super) struct ErrorBody<'a> {
    pub code: Option<&'a str>,
    pub tracking_id: Option<&'a str>,
    /// The message, followed by each detail.
    pub text: String,
    codes: Vec<&'a str>,
    wording: Wording,
    has_details: bool,
    transient: bool,
    reports_failure: bool,
    own_status: Option<u16>,
}

impl<'a> ErrorBody<'a> {
    pub fn read(body: &'a Value) -> Self {
        let fields = Fields::of(body);
        let errors = || fields.texts(&["error"]);
        let codes: Vec<_> = fields.texts(CODE_FIELDS).chain(errors()).collect();
        let code = codes.first().copied();
        // `error` is a code in RFC 6749, and prose to Apigee and many others.
        let prose = errors().filter(|&error| Some(error) != code || !is_one_word(error));
        let details: Vec<_> = fields
            .named(&["errors", "errormessages"])
            .flat_map(items)
            .collect();
        let text = prose
            .chain(fields.texts(MESSAGE_FIELDS))
            .chain(details.iter().copied().flat_map(detail_texts))
            .collect::<Vec<_>>()
            .join("; ");
        let labels = fields
            .texts(&["status", "result"])
            .chain(codes.iter().copied());
        Self {
            code,
            tracking_id: fields.texts(&["trackingid"]).next(),
            wording: Wording::of(labels.chain([text.as_str()])),
            text,
            codes,
            has_details: !details.is_empty(),
            transient: fields
                .named(&["transient"])
                .any(|value| flag(value) == Some(true)),
            reports_failure: verdict::reports_failure(&fields),
            own_status: verdict::error_status(&fields),
        }
    }

    /// The body counts for more than the status, because SEI does not say which goes with which.
    pub fn cause(&self, status: u16) -> Cause {
        if self.transient || self.code_is_one_of(TRANSIENT_CODES) {
            return if status == 429 || self.own_status == Some(429) {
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
            200..=299 => self.cause_despite_success(),
            300..=399 => Cause::Redirected,
            408 => Cause::Timeout,
            429 => Cause::RateLimited,
            400 | 403 | 422 | 423 if self.wording.blames_the_account() => {
                Cause::CredentialsRejected
            }
            400..=499 => Cause::RequestRefused,
            _ => Cause::ServerError,
        }
    }

    /// Whether a 2xx to a revocation leaves the token dead.
    pub fn confirms_revocation(&self) -> bool {
        match self.cause(200) {
            Cause::UnusableToken | Cause::TokenExpired => true,
            Cause::CredentialsRejected => {
                self.wording.calls_the_token_dead() && !self.wording.blames_the_account()
            }
            _ => false,
        }
    }

    /// A failure that gives no reason is a rejection: a needless pause costs less than a lockout.
    fn cause_despite_success(&self) -> Cause {
        match self.own_status {
            // Before the outages: many servers give every error the code 500, and a locked
            // account is often told to try again later.
            _ if self.wording.blames_the_account() => Cause::CredentialsRejected,
            Some(408) => Cause::Timeout,
            Some(429) => Cause::RateLimited,
            Some(500..) => Cause::ServerError,
            _ if !self.reports_failure => Cause::UnusableToken,
            None if self.wording.tells_of_throttling() => Cause::RateLimited,
            None if self.wording.tells_of_an_outage() => Cause::Transient,
            _ => self.authentication_cause(),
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
        self.codes
            .iter()
            .any(|code| code.eq_ignore_ascii_case(wanted))
    }

    /// Compares only the letters after the last dot, in lower case.
    fn code_is_one_of(&self, names: &[&str]) -> bool {
        self.codes
            .iter()
            .filter_map(|code| code.rsplit('.').next())
            .any(|last| is_one_of(last, names))
    }

    fn mentions(&self, phrase: &str) -> bool {
        self.text.to_ascii_lowercase().contains(phrase)
    }
}

fn is_one_word(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_graphic())
}

/// A list, or a single item in its place.
fn items(value: &Value) -> &[Value] {
    match value {
        Value::Array(items) => items,
        Value::Null => &[],
        item => std::slice::from_ref(item),
    }
}

fn detail_texts(detail: &Value) -> impl Iterator<Item = &str> {
    let parts = named(detail, &["field", "reason", "message", "msg", "detail"]);
    [detail].into_iter().chain(parts).filter_map(text)
}

/// Whether an API's answer says that the bearer token is expired or unknown, so that a new one
/// would help.
pub(crate) fn says_token_is_dead(status: u16, www_authenticate: Option<&str>, body: &[u8]) -> bool {
    if !matches!(status, 400 | 401 | 403) {
        return false;
    }
    let body = super::sloppy_json::read(body);
    let error = ErrorBody::read(&body);
    // Apigee also sends the `invalid_token` challenge when it is the app that lacks access.
    !error.says_api_is_not_permitted()
        && (error.says_token_is_dead() || challenges(www_authenticate, "error=invalid_token"))
}

/// Whether an API's answer is a 401 that gives no reason that we know, such as a bare one.
pub(crate) fn may_mean_token_is_dead(
    status: u16,
    www_authenticate: Option<&str>,
    body: &[u8],
) -> bool {
    if status != 401 {
        return false;
    }
    let body = match super::sloppy_json::read(body) {
        // The gateway uses the same words in XML.
        Value::Null => json!({ "message": String::from_utf8_lossy(body) }),
        body => body,
    };
    let error = ErrorBody::read(&body);
    let has_another_reason = !matches!(
        error.cause(status),
        Cause::CredentialsRejected | Cause::TokenExpired
    ) || error.code_is_one_of(CREDENTIAL_CODES)
        || error.code_is_one_of(&["insufficientscope"])
        || error.mentions("gateway authentication failed")
        || challenges(www_authenticate, "error=insufficient_scope");
    !has_another_reason
}

/// RFC 6750 §3.1.
fn challenges(www_authenticate: Option<&str>, with: &str) -> bool {
    let challenge = www_authenticate.unwrap_or_default().to_ascii_lowercase();
    challenge
        .replace(['"', ' '], "")
        .split(',')
        .any(|parameter| parameter.ends_with(with))
}
