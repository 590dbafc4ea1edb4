//! Every way the gateway says no, in the bodies that SEI's developer portal describes.
//!
//! The portal gives the codes and messages but not their statuses, so those are our guess.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};

const ACCESS: &str = "gateway.access.failure";
const AUTHENTICATION: &str = "gateway.authentication.failure";

/// An error answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Refusal {
    /// 403: the source address is not on the allow-list.
    NotAllowListed,
    /// 403: the certificate's CN is not the username.
    CertificateMismatch,
    /// 403: a server-based app called without mutual TLS.
    TrafficPattern,
    /// 401: the AppKey, AppSecret, username, password or refresh token is wrong.
    WrongCredentials,
    /// 401: the account has had too many wrong passwords.
    AccountLocked,
    /// 401: the app may not use that API, with any token.
    InvalidApiKey,
    /// 401: the token is dead or unknown.
    TokenExpired,
    /// 400: the request is not one that SEI understands.
    BadRequest,
    /// 404.
    NotFound,
    /// 429.
    RateLimited,
    /// 500.
    Internal,
    /// 401 marked `transient`: not a verdict on the credentials.
    Transient,
    /// 401 in Apigee's `ErrorCode` shape, which quotes the AppKey.
    ApigeeError,
    /// 401 in Apigee's `fault` shape.
    ApigeeFault,
    /// 403 in HTML, as from a firewall.
    FirewallPage,
    /// 503 in HTML, as from a load balancer.
    OutagePage,
    /// 401 that quotes the request's credentials back, both as sent and decoded.
    QuotedSecrets,
    /// 401 in RFC 6749's shape: the client's id, secret or way of sending them is wrong.
    InvalidClient,
    /// 400 in that shape: the username, password or refresh token is wrong.
    InvalidGrant,
    /// 400 in that shape: the request is malformed.
    InvalidRequest,
    /// 400 in that shape: the audience or resource is missing or wrong (RFC 8707).
    InvalidTarget,
}

/// What an answer may repeat from the exchange that it belongs to.
pub(super) struct Quotes {
    pub tracking_id: String,
    pub app_key: String,
    pub credentials: String,
}

impl Refusal {
    pub(super) fn answer(self, quotes: &Quotes) -> HttpResponse {
        let mut answer = HttpResponse::build(self.status());
        match self.body(quotes) {
            Body::Json(body) => answer.json(body),
            Body::Page(title) => answer
                .content_type("text/html")
                .body(format!("<html><body><h1>{title}</h1></body></html>")),
        }
    }

    fn status(self) -> StatusCode {
        match self {
            Self::BadRequest | Self::InvalidGrant | Self::InvalidRequest | Self::InvalidTarget => {
                StatusCode::BAD_REQUEST
            }
            Self::WrongCredentials
            | Self::AccountLocked
            | Self::InvalidApiKey
            | Self::TokenExpired
            | Self::Transient
            | Self::ApigeeError
            | Self::ApigeeFault
            | Self::InvalidClient
            | Self::QuotedSecrets => StatusCode::UNAUTHORIZED,
            Self::NotAllowListed
            | Self::CertificateMismatch
            | Self::TrafficPattern
            | Self::FirewallPage => StatusCode::FORBIDDEN,
            Self::NotFound => StatusCode::NOT_FOUND,
            Self::RateLimited => StatusCode::TOO_MANY_REQUESTS,
            Self::Internal => StatusCode::INTERNAL_SERVER_ERROR,
            Self::OutagePage => StatusCode::SERVICE_UNAVAILABLE,
        }
    }

    fn body(self, quotes: &Quotes) -> Body {
        let sei = |code: &str, message: &str, reason: Option<&str>| {
            // The portal shows `transient` both as a boolean and as a string.
            let transient = match self {
                Self::Transient | Self::RateLimited => json!(true),
                _ if code == ACCESS => json!("false"),
                _ => json!(false),
            };
            Body::Json(json!({
                "code": code,
                "message": message,
                "trackingId": quotes.tracking_id,
                "transient": transient,
                "errors": Vec::from_iter(reason.map(|reason| json!({ "reason": reason }))),
            }))
        };
        let oauth2 = |error: &str, text: &str| {
            Body::Json(json!({ "error": error, "error_description": text }))
        };
        let denied = |reason| sei(ACCESS, "Gateway Access Failed", reason);
        let unauthenticated = |detail: &str| {
            sei(
                AUTHENTICATION,
                &format!("Gateway Authentication Failed. {detail}"),
                None,
            )
        };
        match self {
            Self::NotAllowListed => denied(None),
            Self::CertificateMismatch => denied(Some("Authorization Failed.")),
            Self::TrafficPattern => denied(Some("The incoming traffic pattern is invalid.")),
            Self::WrongCredentials => unauthenticated("The credentials are not valid."),
            Self::AccountLocked => unauthenticated("The account is locked."),
            Self::Transient => unauthenticated("The directory did not answer."),
            Self::QuotedSecrets => unauthenticated(&format!("Got {}", quotes.credentials)),
            Self::InvalidApiKey => sei(AUTHENTICATION, "Invalid ApiKey for given resource", None),
            Self::TokenExpired => sei(AUTHENTICATION, "Access Token expired", None),
            Self::BadRequest => sei("gateway.request.invalid", "The request is not valid", None),
            Self::NotFound => sei("gateway.resource.missing", "No such resource", None),
            Self::RateLimited => sei("gateway.quota.exceeded", "Too many requests", None),
            Self::Internal => sei("gateway.internal.failure", "Internal Server Error", None),
            Self::ApigeeError => Body::Json(json!({
                "ErrorCode": "invalid_client",
                "Error": format!("Invalid client id : {}. ClientId is Invalid", quotes.app_key),
            })),
            Self::ApigeeFault => Body::Json(json!({
                "fault": {
                    "faultstring": "Invalid Access Token",
                    "detail": { "errorcode": "keymanagement.service.invalid_access_token" },
                },
            })),
            Self::InvalidClient => oauth2("invalid_client", "Client authentication failed"),
            Self::InvalidGrant => oauth2("invalid_grant", "The grant is not valid"),
            Self::InvalidRequest => oauth2("invalid_request", "The request is not valid"),
            Self::InvalidTarget => oauth2("invalid_target", "A required field is missing or wrong"),
            Self::FirewallPage => Body::Page("Request Rejected"),
            Self::OutagePage => Body::Page("Service Unavailable"),
        }
    }
}

enum Body {
    Json(Value),
    Page(&'static str),
}
