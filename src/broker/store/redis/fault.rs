//! Why Redis cannot be used, in words that hold no secret and stay the same while the cause does.

use std::fmt;
use std::time::Duration;

use redis::{ErrorKind, RedisError};

use crate::config::{Host, RedisSettings};
use crate::tls;

/// An error is cut short here, since Redis repeats an unknown command's arguments, even AUTH's.
const ARGUMENTS: &str = ", with args beginning";

#[derive(Debug)]
pub(super) struct Fault {
    pub kind: Kind,
    text: String,
}

/// From the most telling to the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    RefusedLogin,
    Other,
    /// A TLS connection that was closed as it was being made.
    RefusedHandshake,
    Closed,
    Unreachable,
}

impl Fault {
    pub fn new(text: impl Into<String>) -> Self {
        Self {
            kind: Kind::Other,
            text: text.into(),
        }
    }

    /// Says which command or which server it concerns.
    pub fn of(mut self, what: &str) -> Self {
        self.text = format!("{what}: {}", self.text);
        self
    }

    pub fn at(self, role: &str, (host, port): &Host) -> Self {
        self.of(&format!("{role} {host}:{port}"))
    }

    pub fn advise(mut self, remedy: &str) -> Self {
        self.text = format!("{}. {remedy}", self.text);
        self
    }

    /// Under TLS 1.3, a server turns a client's certificate down after the handshake seems done.
    pub fn while_connecting(mut self, settings: &RedisSettings) -> Self {
        if !settings.tls || self.kind != Kind::Closed {
            return self;
        }
        self.kind = Kind::RefusedHandshake;
        self.advise(
            "If Redis wants a client certificate, set BROKER_REDIS_CERT_FILE and \
             BROKER_REDIS_KEY_FILE to one that is in date and that its CA has signed",
        )
    }

    /// What tells one incident from the next. Chance decides how the end of a connection shows.
    pub fn cause(&self) -> &str {
        match self.kind {
            Kind::RefusedHandshake => "refused handshake",
            Kind::Closed => "closed",
            _ => &self.text,
        }
    }
}

impl From<RedisError> for Fault {
    fn from(error: RedisError) -> Self {
        let mut text = match (error.code(), error.detail()) {
            (Some(code), Some(detail)) => format!("{code} {detail}"),
            _ => error.to_string(),
        };
        text.truncate(text.find(ARGUMENTS).unwrap_or(text.len()));
        let text = tls::explain(text);
        // By the words, since the client drops the code of an error in answer to SELECT.
        let is_refused_login = error.kind() == ErrorKind::AuthenticationFailed
            || error.code() == Some("NOAUTH")
            || text.contains("Authentication required");
        let kind = if is_refused_login {
            Kind::RefusedLogin
        } else if error.is_connection_refusal() || error.is_timeout() {
            Kind::Unreachable
        } else if error.is_connection_dropped() || text.contains("received fatal alert") {
            Kind::Closed
        } else {
            Kind::Other
        };
        Self { kind, text }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

pub(super) async fn within<T>(
    limit: Duration,
    work: impl Future<Output = Result<T, Fault>>,
) -> Result<T, Fault> {
    let timed_out = |_| {
        Err(Fault {
            kind: Kind::Unreachable,
            text: "timed out".into(),
        })
    };
    let outcome = tokio::time::timeout(limit, work).await;
    outcome.unwrap_or_else(timed_out)
}
