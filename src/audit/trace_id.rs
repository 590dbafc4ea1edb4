//! The trace id of W3C Trace Context.

use std::fmt;
use std::num::NonZeroU128;

use serde::Deserialize;

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct TraceId(NonZeroU128);

impl TraceId {
    /// `None` unless the whole header is valid (§3.2).
    pub fn of_traceparent(header: &[u8]) -> Option<Self> {
        let mut fields = header.split(|&byte| byte == b'-');
        let mut field = |digits| lower_hex(fields.next()?, digits);
        let (version, trace, parent, _flags) = (field(2)?, field(32)?, field(16)?, field(2)?);
        let is_readable = match version {
            0x00 => fields.next().is_none(),
            0xff => false,
            // A later version may add fields.
            _ => true,
        };
        NonZeroU128::new(trace)
            .filter(|_| is_readable && parent != 0)
            .map(Self)
    }
}

/// For a search, so in either letter case.
impl TryFrom<String> for TraceId {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        lower_hex(text.to_ascii_lowercase().as_bytes(), 32)
            .and_then(NonZeroU128::new)
            .map(Self)
            .ok_or("must be 32 hex digits, not all zero: the second field of a `traceparent`")
    }
}

impl fmt::Display for TraceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}

fn lower_hex(text: &[u8], digits: usize) -> Option<u128> {
    let is_digit = |byte: &u8| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
    if text.len() != digits || !text.iter().all(is_digit) {
        return None;
    }
    u128::from_str_radix(str::from_utf8(text).ok()?, 16).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";

    /// `T` and `P` stand for a good trace id and parent id.
    fn read(header: &str) -> Option<String> {
        let header = header.replace('T', TRACE).replace('P', "b7ad6b7169203331");
        TraceId::of_traceparent(header.as_bytes()).map(|id| id.to_string())
    }

    #[test]
    fn any_flags_and_any_later_version_are_read() {
        for header in [
            "00-T-P-01",
            "00-T-P-00",
            "00-T-P-ff",
            "01-T-P-01",
            "fe-T-P-01-more-é",
        ] {
            assert_eq!(read(header).as_deref(), Some(TRACE), "{header}");
        }
    }

    #[test]
    fn a_fault_in_any_field_voids_the_header() {
        for header in [
            "",
            "T",
            "00-T-P",
            "ff-T-P-01",
            "0-T-P-01",
            "000-T-P-01",
            "+1-T-P-01",
            "0A-T-P-01",
            "00-T0-P-01",
            "00-0AF7651916CD43DD8448EB211C80319C-P-01",
            "00-00000000000000000000000000000000-P-01",
            "00-T-0000000000000000-01",
            "00-T-B7AD6B7169203331-01",
            "00-T-P0-01",
            "00-T-P-é",
            "00-T-P-01-",
            "00-T-P-01-more",
            "01-T-P-01.more",
            "00-T-P-01, 00-T-P-01",
        ] {
            assert_eq!(read(header), None, "{header}");
        }
    }
}
