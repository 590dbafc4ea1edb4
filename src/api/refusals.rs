//! What each of the lower layers' errors becomes over HTTP.

use std::time::Duration;

use actix_web::http::header::{HeaderValue, WWW_AUTHENTICATE};

use super::problem::{Code, Problem};
use crate::audit::FeedError;
use crate::auth::{AppRefusal, Denial, SignInError};
use crate::broker::{self, AdminError};
use crate::crypto::SealError;
use crate::database::{describe, is_outage, is_read_only};
use crate::registry::{self, GrantAction, Stale};
use crate::sei::FailureKind;

const STORE_RETRY: Duration = Duration::from_secs(5);

impl From<Stale> for Problem {
    fn from(_: Stale) -> Self {
        let detail = "This replica has been cut off from Postgres for too long to trust what it \
                      knows. Try again.";
        Self::new(Code::StoreUnavailable, detail).retry_after(STORE_RETRY)
    }
}

impl From<sqlx::Error> for Problem {
    fn from(error: sqlx::Error) -> Self {
        if !is_outage(&error) {
            return Self::internal(error);
        }
        let detail = match is_read_only(&error) {
            true => "Postgres is read-only, so nothing can be changed. Try again later.",
            false => {
                "Postgres is down or too busy. A change is made whole or not at all, so try again."
            }
        };
        Self::new(Code::StoreUnavailable, detail)
            .retry_after(STORE_RETRY)
            .caused_by(describe(&error))
    }
}

impl From<SealError> for Problem {
    fn from(error: SealError) -> Self {
        if error != SealError::VaultUnavailable {
            return Self::internal(error);
        }
        let detail = "This needs a data key from Vault, which is down or sealed, or refuses the \
                      broker; its log says why. Try again.";
        Self::new(Code::StoreUnavailable, detail).retry_after(STORE_RETRY)
    }
}

impl From<FeedError> for Problem {
    fn from(error: FeedError) -> Self {
        let detail = match error {
            FeedError::Overtaken => {
                "Events after this cursor have been deleted, by BROKER_AUDIT_RETENTION or by hand. \
                 Note the gap, and start again without a cursor."
            }
            FeedError::Unknown => {
                "The trail does not have this cursor's event, as after a restore or a failover \
                 that lost writes. Start again without a cursor, and with `since` before the loss."
            }
            FeedError::Store(error) => return error.into(),
        };
        Self::new(Code::CursorExpired, detail)
    }
}

impl From<Denial> for Problem {
    fn from(denial: Denial) -> Self {
        match denial {
            Denial::Unauthenticated(reason) => Self::new(Code::Unauthenticated, reason)
                .with_header(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer")),
            Denial::TurnedAway(reason, asker) => {
                Self::from(Denial::Unauthenticated(reason)).with_asker(asker)
            }
            Denial::IssuerUnreachable => {
                let detail = "The keys of the JWT's issuer cannot be fetched. Try again; a \
                              platform operator can see why in the status.";
                Self::new(Code::StoreUnavailable, detail).retry_after(2 * STORE_RETRY)
            }
            Denial::Stale => Stale.into(),
        }
    }
}

impl From<SignInError> for Problem {
    fn from(error: SignInError) -> Self {
        match error {
            SignInError::NotOffered => Self::not_found("issuer with a client id"),
            SignInError::Unreachable(cause) => {
                let detail = "The issuer cannot be reached, or does not offer OpenID Connect; \
                              the broker's log says why. Try again, or use a key.";
                let problem = Self::new(Code::StoreUnavailable, detail);
                problem.retry_after(2 * STORE_RETRY).caused_by(cause)
            }
            SignInError::Refused(reason) => {
                let detail = format!(
                    "The issuer did not finish the sign-in ({reason}). Sign in again. If that \
                     fails too, check that the broker's client there is a public one."
                );
                Self::new(Code::Unauthenticated, detail)
                    .with_header(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))
            }
            SignInError::Denied(denial) => denial.into(),
        }
    }
}

impl From<AppRefusal> for Problem {
    fn from(refusal: AppRefusal) -> Self {
        match refusal {
            AppRefusal::Unknown => Self::not_found("app"),
            AppRefusal::NotGranted(action) => {
                let action = match action {
                    GrantAction::Token => "token",
                    GrantAction::Proxy => "proxy",
                };
                let detail = format!(
                    "This caller has no `{action}` grant for the app. Ask its tenant's admin for \
                     one."
                );
                Self::new(Code::Forbidden, detail)
            }
            AppRefusal::Disabled => Self::new(
                Code::AppDisabled,
                "The app is disabled. Ask its tenant's admin to enable it.",
            ),
            AppRefusal::Stale => Stale.into(),
        }
    }
}

impl From<registry::Error> for Problem {
    fn from(error: registry::Error) -> Self {
        use registry::Error::*;
        let code = match error {
            Invalid { .. } => Code::InvalidRequest,
            Forbidden(_) => Code::Forbidden,
            Conflict(_) | Raced => Code::Conflict,
            PreconditionFailed => Code::PreconditionFailed,
            NotFound(kind) => return Self::not_found(kind),
            Seal(error) => return error.into(),
            Store(error) => return error.into(),
        };
        Self::new(code, sentence(error.to_string()))
    }
}

impl From<broker::Error> for Problem {
    fn from(error: broker::Error) -> Self {
        use broker::Error::*;
        match error {
            // A caller gets our words only: SEI's can quote the app's credentials.
            Upstream {
                failure,
                retry_after,
            } => match failure.kind() {
                FailureKind::Unavailable => {
                    Self::new(Code::UpstreamUnavailable, format!("{failure} Try again."))
                        .retry_after(retry_after.unwrap_or_default())
                }
                FailureKind::Rejected | FailureKind::Refused => Self::new(
                    Code::UpstreamRejected,
                    format!("{failure} An admin of the app must act."),
                ),
            }
            .with_upstream(*failure),
            MinTtlTooLong(limit) => Self::invalid(
                "min_ttl",
                format!(
                    "must be at most {limit} seconds for this app, which is 90% of a new token's life"
                ),
            ),
            TooSoon(wait) => {
                let detail = "That token was minted moments ago, so a new one is unlikely to \
                              help. Wait, then try again.";
                Self::new(Code::TooManyRequests, detail).retry_after(wait)
            }
            AppDeleted => AppRefusal::Unknown.into(),
            AppDisabled => AppRefusal::Disabled.into(),
            Seal(error) => error.into(),
        }
    }
}

impl From<AdminError> for Problem {
    fn from(error: AdminError) -> Self {
        match error {
            AdminError::Registry(error) => error.into(),
            AdminError::UpstreamNotAllowed(field) => Self::new(
                Code::UpstreamNotAllowed,
                format!(
                    "`{field}` is not on an origin in BROKER_ALLOWED_UPSTREAMS. Correct it, or \
                     ask the platform team to allow it."
                ),
            ),
            AdminError::Unverified(failure) => {
                let reason = failure
                    .message
                    .as_ref()
                    .map(|message| format!(" The reason given: {message}"));
                let detail = format!(
                    "The credentials did not mint. {failure}{}",
                    reason.unwrap_or_default()
                );
                Self::new(Code::VerificationFailed, detail).with_upstream(*failure)
            }
            AdminError::TooManyActions(wait) => {
                let detail = "This tenant's admins have tried, revoked or compared too much. Wait, \
                              then try again.";
                Self::new(Code::TooManyRequests, detail).retry_after(wait)
            }
            AdminError::TooManyRefusals(wait) => {
                let detail = "SEI has refused this account three times in 15 minutes, and \
                              another try could lock it. Check the credentials, and wait.";
                Self::new(Code::TooManyRequests, detail).retry_after(wait)
            }
        }
    }
}

fn sentence(mut text: String) -> String {
    if let Some(first) = text.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    text + "."
}
