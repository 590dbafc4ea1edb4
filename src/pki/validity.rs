//! When a certificate may be used.

use chrono::{DateTime, Utc};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Validity {
    pub start: DateTime<Utc>,
    pub end: DateTime<Utc>,
}

impl Validity {
    pub fn of(certificate: &[u8]) -> Option<Self> {
        let (_, certificate) = x509_parser::parse_x509_certificate(certificate).ok()?;
        let validity = certificate.validity();
        Some(Self {
            start: DateTime::from_timestamp(validity.not_before.timestamp(), 0)?,
            end: DateTime::from_timestamp(validity.not_after.timestamp(), 0)?,
        })
    }

    pub fn contains(self, time: DateTime<Utc>) -> bool {
        (self.start..=self.end).contains(&time)
    }
}
