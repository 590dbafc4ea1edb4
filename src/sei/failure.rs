//! A failed exchange, safe to store and to log.

use std::error::Error;
use std::time::Duration;
use std::{fmt, io, iter};

use rustls::AlertDescription as Alert;
use serde::{Deserialize, Serialize};

use super::{Cause, FailureKind};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Failure {
    pub cause: Cause,
    pub status: Option<u16>,
    pub code: Option<String>,
    pub tracking_id: Option<String>,
    /// The upstream's own text, cleared of secrets and cut short. For admins, never for callers.
    pub message: Option<String>,
    pub retry_after: Option<Duration>,
}

impl Failure {
    pub fn of(cause: Cause) -> Self {
        Self {
            cause,
            status: None,
            code: None,
            tracking_id: None,
            message: None,
            retry_after: None,
        }
    }

    pub fn kind(&self) -> FailureKind {
        self.cause.kind()
    }

    /// Explains an HTTP client's error, by its sources if they say more than `otherwise`.
    pub(super) fn of_transport(error: &(dyn Error + 'static), otherwise: Cause) -> Self {
        let cause = sources(error)
            .find_map(|source| transport_cause(source, otherwise))
            .unwrap_or(otherwise);
        Self {
            // The innermost is the system's or rustls's own text.
            message: sources(error)
                .last()
                .map(|root| crate::text::short_line(&root.to_string())),
            ..Self::of(cause)
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.cause.summary())
    }
}

impl Error for Failure {}

fn sources<'a>(
    error: &'a (dyn Error + 'static),
) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    iter::successors(Some(error), |&error| {
        match error.downcast_ref::<io::Error>() {
            // `io::Error::source` skips the error that it wraps, which is where rustls's is.
            Some(error) => error.get_ref().map(|inner| inner as _),
            None => error.source(),
        }
    })
}

fn transport_cause(error: &(dyn Error + 'static), otherwise: Cause) -> Option<Cause> {
    if let Some(error) = error.downcast_ref::<io::Error>() {
        return match (error.kind(), otherwise) {
            (io::ErrorKind::TimedOut, _) => Some(Cause::Timeout),
            // Windows and some load balancers end a handshake that they dislike with no alert.
            (io::ErrorKind::ConnectionReset | io::ErrorKind::UnexpectedEof, Cause::Unreachable) => {
                Some(Cause::TlsFailed)
            }
            _ => None,
        };
    }
    Some(match error.downcast_ref()? {
        rustls::Error::InvalidCertificate(_) => Cause::ServerNotTrusted,
        rustls::Error::AlertReceived(Alert::CertificateExpired) => Cause::CertificateExpired,
        rustls::Error::AlertReceived(
            Alert::AccessDenied
            | Alert::BadCertificate
            | Alert::CertificateRequired
            | Alert::CertificateRevoked
            | Alert::CertificateUnknown
            | Alert::UnknownCA
            | Alert::UnsupportedCertificate,
        ) => Cause::CertificateRefused,
        _ => Cause::TlsFailed,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tls_alert_is_found_inside_nested_io_errors() {
        for (alert, cause) in [
            (Alert::CertificateRequired, Cause::CertificateRefused),
            (Alert::CertificateExpired, Cause::CertificateExpired),
            (Alert::ProtocolVersion, Cause::TlsFailed),
        ] {
            let error = io::Error::other(io::Error::other(rustls::Error::AlertReceived(alert)));
            assert_eq!(
                Failure::of_transport(&error, Cause::Unreachable).cause,
                cause
            );
        }
    }

    #[test]
    fn display_never_shows_the_upstreams_text() {
        let failure = Failure {
            message: Some("theirs".into()),
            ..Failure::of(Cause::ServerError)
        };
        assert_eq!(failure.to_string(), Cause::ServerError.summary());
    }
}
