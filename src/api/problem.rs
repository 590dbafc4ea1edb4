//! Errors as clients see them: RFC 9457 problem details, with a stable code.

use std::borrow::Cow;
use std::fmt;
use std::time::Duration;

use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderName, HeaderValue};
use actix_web::{HttpResponse, ResponseError};
use serde::Serialize;
use utoipa::ToSchema;

use super::oauth_code::OauthCode;
use crate::auth::Asker;
use crate::id::RequestId;
use crate::sei::{Cause, Failure};

pub(super) const CONTENT_TYPE: &str = "application/problem+json";

macro_rules! codes {
    ($($code:ident = $status:ident $text:literal $meaning:literal,)*) => {
        /// What went wrong. A code keeps its meaning in every later release.
        #[derive(Clone, Copy, Debug, PartialEq, Serialize, ToSchema)]
        #[serde(rename_all = "snake_case")]
        #[schema(as = ErrorCode)]
        pub(super) enum Code { $($code,)* }

        impl Code {
            pub const ALL: &[Self] = &[$(Self::$code,)*];

            pub fn status(self) -> StatusCode {
                match self { $(Self::$code => StatusCode::$status,)* }
            }

            pub fn as_str(self) -> &'static str {
                match self { $(Self::$code => $text,)* }
            }

            pub fn meaning(self) -> &'static str {
                match self { $(Self::$code => $meaning,)* }
            }
        }
    };
}

codes! {
    InvalidRequest = BAD_REQUEST "invalid_request" "The field that `detail` names is wrong.",
    Unauthenticated = UNAUTHORIZED "unauthenticated" "Your own key or JWT is missing or not valid.",
    Forbidden = FORBIDDEN "forbidden" "Your key or JWT does not allow this.",
    AppDisabled = FORBIDDEN "app_disabled" "An admin has disabled the app.",
    NotFound = NOT_FOUND "not_found" "There is no such thing within your scope.",
    MethodNotAllowed = METHOD_NOT_ALLOWED "method_not_allowed" "The route does not take this method.",
    RequestTimeout = REQUEST_TIMEOUT "request_timeout" "The body did not arrive in time.",
    Conflict = CONFLICT "conflict" "The change conflicts with what is stored.",
    CursorExpired = GONE "cursor_expired" "The audit feed cannot go on from this cursor without a gap.",
    PreconditionFailed = PRECONDITION_FAILED "precondition_failed" "`If-Match` is not the current version.",
    TooLarge = PAYLOAD_TOO_LARGE "too_large" "The body is too large.",
    UnsupportedMediaType = UNSUPPORTED_MEDIA_TYPE "unsupported_media_type" "The body is of another media type.",
    UpstreamNotAllowed = UNPROCESSABLE_ENTITY "upstream_not_allowed" "A URL is not on an allowed origin.",
    VerificationFailed = UNPROCESSABLE_ENTITY "verification_failed" "The credentials did not mint, and nothing was stored.",
    TooManyRequests = TOO_MANY_REQUESTS "too_many_requests" "Wait for `Retry-After` seconds.",
    Internal = INTERNAL_SERVER_ERROR "internal" "The broker failed; its log has the cause.",
    UpstreamRejected = BAD_GATEWAY "upstream_rejected" "SEI refuses the app's credentials or set-up, and an admin must act.",
    UpstreamUnavailable = SERVICE_UNAVAILABLE "upstream_unavailable" "SEI cannot be reached; try again after `Retry-After` seconds.",
    StoreUnavailable = SERVICE_UNAVAILABLE "store_unavailable" "Something that the broker needs is down; try again after `Retry-After` seconds.",
    UpstreamTimeout = GATEWAY_TIMEOUT "upstream_timeout" "SEI stopped answering a proxied call.",
}

/// An error on its way out. The middleware renders it, since that knows the request's id.
#[derive(Debug)]
pub(super) struct Problem(Box<Inner>);

#[derive(Debug)]
struct Inner {
    code: Code,
    detail: Cow<'static, str>,
    /// For the log only.
    cause: Option<String>,
    /// Who is turned away, for the log and the audit trail only.
    asker: Option<Box<Asker>>,
    failure: Option<Failure>,
    hint: Option<&'static str>,
    /// Where RFC 6749 has a more exact word than `code` leads to.
    oauth_error: Option<OauthCode>,
    headers: Vec<(HeaderName, HeaderValue)>,
}

/// RFC 9457 problem details.
#[derive(Serialize, ToSchema)]
#[schema(as = Problem)]
pub(super) struct Document<'a> {
    title: &'a str,
    status: u16,
    code: Code,
    /// What happened, and what to do about it.
    detail: &'a str,
    request_id: RequestId,
    #[serde(skip_serializing_if = "Option::is_none")]
    upstream: Option<Upstream<'a>>,
    /// The likely remedy for a failure at SEI.
    #[serde(skip_serializing_if = "Option::is_none")]
    hint: Option<&'a str>,
}

/// What SEI answered. Fields are null where it did not.
#[derive(Serialize, ToSchema)]
struct Upstream<'a> {
    status: Option<u16>,
    code: Option<&'a str>,
    /// SEI's support asks for this.
    tracking_id: Option<&'a str>,
    cause: Cause,
}

impl Problem {
    pub fn new(code: Code, detail: impl Into<Cow<'static, str>>) -> Self {
        Self(Box::new(Inner {
            code,
            detail: detail.into(),
            cause: None,
            asker: None,
            failure: None,
            hint: None,
            oauth_error: None,
            headers: Vec::new(),
        }))
    }

    pub fn invalid(field: &str, reason: impl fmt::Display) -> Self {
        Self::new(Code::InvalidRequest, format!("`{field}` {reason}."))
    }

    pub fn not_found(kind: &str) -> Self {
        Self::new(
            Code::NotFound,
            format!("There is no such {kind}. Check its name."),
        )
    }

    pub fn internal(cause: impl fmt::Display) -> Self {
        let detail = "The broker failed. Give the request id to the platform team.";
        Self::new(Code::Internal, detail).caused_by(cause)
    }

    pub fn caused_by(mut self, cause: impl fmt::Display) -> Self {
        self.0.cause = Some(cause.to_string());
        self
    }

    pub fn with_asker(mut self, asker: Box<Asker>) -> Self {
        self.0.asker = Some(asker);
        self
    }

    pub fn with_upstream(mut self, failure: Failure) -> Self {
        self.0.hint = Some(failure.cause.hint());
        self.0.failure = Some(failure);
        self
    }

    pub fn with_hint(mut self, hint: &'static str) -> Self {
        self.0.hint = Some(hint);
        self
    }

    pub fn with_oauth_error(mut self, kind: OauthCode) -> Self {
        self.0.oauth_error = Some(kind);
        self
    }

    pub fn with_header(mut self, name: HeaderName, value: HeaderValue) -> Self {
        self.0.headers.push((name, value));
        self
    }

    /// Rounded up, so that a client that obeys it is not early.
    pub fn retry_after(self, wait: Duration) -> Self {
        let seconds = wait.as_secs() + u64::from(wait.subsec_nanos() > 0);
        self.with_header(header::RETRY_AFTER, seconds.max(1).into())
    }

    pub fn code(&self) -> Code {
        self.0.code
    }

    pub fn detail(&self) -> &str {
        &self.0.detail
    }

    pub fn failure(&self) -> Option<&Failure> {
        self.0.failure.as_ref()
    }

    pub fn oauth_error(&self) -> Option<OauthCode> {
        self.0.oauth_error
    }

    pub fn headers(&self) -> &[(HeaderName, HeaderValue)] {
        &self.0.headers
    }

    pub fn asker(&self) -> Option<&Asker> {
        self.0.asker.as_deref()
    }

    pub fn cause(&self) -> Option<&str> {
        self.0.cause.as_deref()
    }

    pub fn document(&self, request_id: RequestId) -> Document<'_> {
        let (status, failure) = (self.code().status(), self.0.failure.as_ref());
        Document {
            title: status.canonical_reason().unwrap_or_default(),
            status: status.as_u16(),
            code: self.code(),
            detail: &self.0.detail,
            request_id,
            upstream: failure.map(|failure| Upstream {
                status: failure.status,
                code: failure.code.as_deref(),
                tracking_id: failure.tracking_id.as_deref(),
                cause: failure.cause,
            }),
            hint: self.0.hint,
        }
    }

    pub fn render(&self, request_id: RequestId) -> HttpResponse {
        let mut answer = HttpResponse::build(self.code().status());
        for header in &self.0.headers {
            answer.insert_header(header.clone());
        }
        answer
            .content_type(CONTENT_TYPE)
            .json(self.document(request_id))
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.detail)
    }
}

impl ResponseError for Problem {
    fn status_code(&self) -> StatusCode {
        self.code().status()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use utoipa::PartialSchema;

    use super::*;

    #[test]
    fn a_code_is_spelt_alike_in_answers_logs_and_the_description() {
        let texts: Vec<_> = Code::ALL.iter().map(|code| code.as_str()).collect();
        assert_eq!(json!(Code::ALL), json!(texts));
        assert_eq!(json!(Code::schema())["enum"], json!(texts));
    }

    #[test]
    fn the_manual_lists_exactly_these_codes() {
        let manual = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/errors.md");
        let manual = std::fs::read_to_string(manual).unwrap();
        let mut list = String::new();
        for code in Code::ALL {
            let status = code.status().as_u16();
            list += &format!("- {status} `{}`: {}\n", code.as_str(), code.meaning());
        }
        let section = format!("## Codes\n\n{list}\n## ");
        assert!(manual.contains(&section), "under Codes, write:\n{list}");
    }
}
