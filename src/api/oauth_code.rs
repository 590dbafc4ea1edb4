//! The error codes of RFC 6749 §5.2.

use serde::Serialize;
use utoipa::ToSchema;

// The last two are from §4.1.2.1, since §5.2 has no word for a server's own failure.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = OAuthErrorCode)]
pub(super) enum OauthCode {
    InvalidRequest,
    InvalidClient,
    UnauthorizedClient,
    UnsupportedGrantType,
    ServerError,
    TemporarilyUnavailable,
}
