//! Why an exchange failed, in our own words, and what to do about it.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// What a failure means for the next attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum FailureKind {
    /// The credentials were refused. Sending them again may lock the account.
    Rejected,
    /// The set-up is wrong. Trying again is harmless, but fails until someone acts.
    Refused,
    /// Trying again may work.
    Unavailable,
}

/// Why an exchange with the upstream failed.
// These names are stored and published: add to them, but never rename one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Cause {
    CredentialsRejected,
    ApiNotPermitted,
    TokenExpired,
    AddressNotAllowed,
    CertificateNameMismatch,
    WrongHost,
    AccessDenied,
    RequestRefused,
    Redirected,
    ServerNotTrusted,
    CertificateRefused,
    CertificateExpired,
    CredentialsUnusable,
    CredentialsUnreadable,
    UpstreamNotAllowed,
    NoRevocationUrl,
    Timeout,
    Unreachable,
    TlsFailed,
    ConnectionLost,
    RateLimited,
    ServerError,
    Transient,
    AnswerTooLarge,
    TokenNotLive,
    UnusableToken,
    AccountPaused,
    AccountAtLimit,
}

impl Cause {
    pub fn kind(self) -> FailureKind {
        match self {
            Self::CredentialsRejected
            | Self::ApiNotPermitted
            | Self::TokenExpired
            | Self::AccountPaused
            | Self::AccountAtLimit => FailureKind::Rejected,
            Self::AddressNotAllowed
            | Self::CertificateNameMismatch
            | Self::WrongHost
            | Self::AccessDenied
            | Self::RequestRefused
            | Self::Redirected
            | Self::ServerNotTrusted
            | Self::CertificateRefused
            | Self::CertificateExpired
            | Self::CredentialsUnusable
            | Self::CredentialsUnreadable
            | Self::UpstreamNotAllowed
            | Self::NoRevocationUrl => FailureKind::Refused,
            Self::Timeout
            | Self::Unreachable
            | Self::TlsFailed
            | Self::ConnectionLost
            | Self::RateLimited
            | Self::ServerError
            | Self::Transient
            | Self::AnswerTooLarge
            | Self::TokenNotLive
            | Self::UnusableToken => FailureKind::Unavailable,
        }
    }

    /// What happened, in one sentence.
    pub fn summary(self) -> &'static str {
        match self {
            Self::CredentialsRejected => "SEI rejected the app's credentials.",
            Self::ApiNotPermitted => "The app has no access to this API or environment.",
            Self::TokenExpired => "SEI says that the token has expired or is unknown.",
            Self::AddressNotAllowed => "SEI does not admit requests from the broker's address.",
            Self::CertificateNameMismatch => {
                "The client certificate's common name (CN) is not the service account's username."
            }
            Self::WrongHost => "SEI expects this app on its mutual-TLS host.",
            Self::AccessDenied => {
                "SEI's gateway denied access for a reason that the broker does not know."
            }
            Self::RequestRefused => {
                "The token service, or a firewall in front of it, refused the request."
            }
            Self::Redirected => {
                "The upstream answered with a redirect, which the broker never follows."
            }
            Self::ServerNotTrusted => "The upstream's TLS certificate is not trusted.",
            Self::CertificateRefused => {
                "The upstream wants a client certificate, and got none that it accepts."
            }
            Self::CertificateExpired => "The app's client certificate has expired.",
            Self::CredentialsUnusable => {
                "The app's AppKey or client certificate cannot be put in a request."
            }
            Self::CredentialsUnreadable => "The app's stored credentials cannot be decrypted.",
            Self::UpstreamNotAllowed => {
                "The app's URL is not on an origin that secrets may be sent to."
            }
            Self::NoRevocationUrl => {
                "The app has no revocation URL, so its tokens cannot be revoked."
            }
            Self::Timeout => "The upstream did not answer in time.",
            Self::Unreachable => "The broker could not connect to the upstream.",
            Self::TlsFailed => "The TLS exchange with the upstream failed.",
            Self::ConnectionLost => "The connection ended before a whole answer arrived.",
            Self::RateLimited => "The upstream is limiting the rate of requests.",
            Self::ServerError => "The upstream failed with an error of its own.",
            Self::Transient => "The upstream reported a passing fault.",
            Self::AnswerTooLarge => "The upstream's answer was larger than 1 MiB.",
            Self::TokenNotLive => {
                "The upstream issued a token whose status says that it is not live."
            }
            Self::UnusableToken => "The upstream reported success, but gave no usable token.",
            Self::AccountPaused => {
                "The app is held back for its service account's sake: SEI has refused other apps that hold the same password."
            }
            Self::AccountAtLimit => {
                "The app is held back for its service account's sake: its password is unproven, and SEI has refused three tries in 15 minutes."
            }
        }
    }

    /// The next step, for someone on call who knows nothing of SEI.
    pub fn hint(self) -> &'static str {
        match self {
            Self::CredentialsRejected => {
                "Check the AppKey, AppSecret, username and password, and that SEI issued them \
                 for this environment (test or production). Correct them before trying again: \
                 repeated failures may lock the service account."
            }
            Self::ApiNotPermitted => {
                "Check the app's environment, or ask SEI to add the API to the app. A new token \
                 will not help."
            }
            Self::TokenExpired => {
                "Get a new token and repeat the call. If minting itself fails this way, check \
                 that the token URL is a token endpoint and not a business API."
            }
            Self::AddressNotAllowed => {
                "Ask SEI to add the broker's outgoing IP address to its allow-list, or set \
                 HTTPS_PROXY to a proxy that is on it."
            }
            Self::CertificateNameMismatch => {
                "Upload the certificate that SEI issued for this username, or correct the \
                 username."
            }
            Self::WrongHost => {
                "Set the app's environment to prod-mtls or test-mtls, and give it the client \
                 certificate that SEI issued."
            }
            Self::AccessDenied => {
                "Read SEI's message in the app's status, and give SEI support the tracking id."
            }
            Self::RequestRefused => {
                "Check the app's token URL, dialect and grant type. The app's status shows what \
                 the upstream said."
            }
            Self::Redirected => {
                "Check the app's URLs, and whether a proxy is sending requests to a sign-in \
                 page."
            }
            Self::ServerNotTrusted => {
                "Check the host name in the app's URLs. If a proxy inspects TLS or the upstream \
                 has a private CA, put that root in BROKER_UPSTREAM_CA_FILE."
            }
            Self::CertificateRefused => {
                "Upload the current certificate that SEI issued for this app and environment, \
                 with its chain. Its extended key usage must allow client authentication."
            }
            Self::CertificateExpired => {
                "Ask SEI for a new certificate, and upload it to the app's credentials."
            }
            Self::CredentialsUnusable => {
                "Enter the app's credentials again. Look for a line break in the AppKey."
            }
            Self::CredentialsUnreadable => {
                "Check that BROKER_MASTER_KEYS still holds every key in use. If it does, the \
                 database row was altered: find out how, then enter the credentials again."
            }
            Self::UpstreamNotAllowed => {
                "Correct the app's URL, or add its origin to BROKER_ALLOWED_UPSTREAMS."
            }
            Self::NoRevocationUrl => {
                "Set the app's revocation_url. Tokens that were minted without one live until \
                 they expire."
            }
            Self::Timeout => {
                "The broker tries again by itself. If this lasts, check that firewalls let the \
                 broker out, and that its address is on SEI's allow-list."
            }
            Self::Unreachable => {
                "Check DNS, firewalls and HTTPS_PROXY where the broker runs, and the host and \
                 port in the app's URLs."
            }
            Self::TlsFailed => {
                "Check that the port speaks TLS 1.2 or later, and whether the host needs a \
                 client certificate. The broker cannot use a server that offers only CBC cipher \
                 suites, or asks for the certificate by renegotiating: its operator must enable \
                 an ECDHE suite with GCM or ChaCha20, and ask in the first handshake."
            }
            Self::ConnectionLost => {
                "The broker tries again by itself. If this lasts, check any proxy on the way, \
                 and whether the host needs a client certificate. One that asks for it by \
                 renegotiating, which the broker cannot do, must ask in the first handshake."
            }
            Self::RateLimited => {
                "The broker waits, then tries again. If this lasts, look for other users of the \
                 same AppKey, and ask SEI for the app's limit."
            }
            Self::ServerError | Self::Transient => {
                "The broker tries again by itself. If this lasts, give SEI support the tracking \
                 id."
            }
            Self::AnswerTooLarge => "Check that the app's token URL is a token endpoint.",
            Self::TokenNotLive => {
                "Ask SEI whether the app is still approved, and give them the tracking id."
            }
            Self::UnusableToken => {
                "Check the app's token URL and dialect, and whether a proxy is answering in the \
                 upstream's place."
            }
            Self::AccountPaused => {
                "If the password has changed, store the new one for the whole account. If it is \
                 right, verify this app, which ends the wait for the account."
            }
            Self::AccountAtLimit => {
                "Check the password meanwhile. The first read after the next try's time sends it."
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use utoipa::PartialSchema;

    use super::*;

    #[test]
    fn the_manual_lists_exactly_these_causes_under_their_kinds() {
        let manual = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/errors.md");
        let manual = std::fs::read_to_string(manual).unwrap();
        let names = json!(Cause::schema())["enum"].take();
        let names: Vec<String> = serde_json::from_value(names).unwrap();

        for kind in [
            FailureKind::Rejected,
            FailureKind::Refused,
            FailureKind::Unavailable,
        ] {
            let mut list = String::new();
            for name in &names {
                let cause: Cause = serde_json::from_value(json!(name)).unwrap();
                if cause.kind() == kind {
                    list += &format!("- `{name}`: {}\n", cause.summary());
                }
            }
            let (_, rest) = manual.split_once(&format!("### {kind:?}\n")).unwrap();
            let section = rest.split("\n#").next().unwrap();
            let listed = &section[section.find("- `").unwrap()..];
            assert!(listed == list, "under {kind:?}, write:\n{list}");
        }
    }
}
