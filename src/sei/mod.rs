//! The upstream protocol: what is sent to a token service, and what its answers mean.
//!
//! Secrets go only to origins on the [`AllowList`], and no text of the upstream's leaves this
//! module until it has been cleared of them. Nothing here retries, or knows of tenants or storage.

mod allow_list;
mod answer;
mod cause;
mod certificate;
mod client;
mod compression;
mod credentials;
mod endpoint;
mod error_body;
mod failure;
mod network;
mod redact;
mod relay;
mod reply;
mod request;
mod sloppy_json;
#[cfg(test)]
mod testing;

pub(crate) use allow_list::AllowList;
pub(crate) use answer::Minted;
#[cfg(test)]
pub(crate) use answer::RefreshToken;
pub(crate) use cause::{Cause, FailureKind};
pub(crate) use certificate::{Certificate, CertificateError, CertificateSummary};
pub(crate) use client::{Client, Exchange, Session};
pub(crate) use credentials::{Account, Credentials};
pub(crate) use endpoint::{ClientAuth, Dialect, Endpoint, Environment, GrantType, TokenPlace};
pub(crate) use error_body::{may_mean_token_is_dead, says_token_is_dead};
pub(crate) use failure::Failure;
pub(crate) use network::{SetupError, trusting, trusting_only};
pub(crate) use redact::spelt_at_start;
pub(crate) use relay::{Dialer, Handshake, Incoming, Relay, RelayBody};
pub(crate) use request::{Signer, TokenKind};
#[cfg(any(test, fuzzing))]
pub(crate) use {answer::fuzz::fuzz_answer, certificate::fuzz::fuzz_certificate};
