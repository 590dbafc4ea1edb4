//! Content codings. The proxy must be able to read SEI's errors, so it lets callers ask only for
//! the one coding that it can undo.

use std::io::Read;

use bytes::Bytes;
use flate2::read::MultiGzDecoder;
use http::HeaderMap;
use http::header::CONTENT_ENCODING;

/// An `Accept-Encoding` with nothing left in it but `gzip` and `identity`.
pub(super) fn narrow(accepted: &[u8]) -> String {
    let accepted = str::from_utf8(accepted).unwrap_or_default();
    let is_readable = |item: &&str| {
        let coding = item.split(';').next().unwrap_or_default().trim_end();
        coding.eq_ignore_ascii_case("gzip") || coding.eq_ignore_ascii_case("identity")
    };
    let items = accepted.split(',').map(str::trim);
    match items.filter(is_readable).collect::<Vec<_>>().join(", ") {
        kept if kept.is_empty() => "identity".into(),
        kept => kept,
    }
}

/// The body without its coding, unless that is unknown or broken, or hides more than `limit` bytes.
pub(super) fn decode(headers: &HeaderMap, body: &Bytes, limit: usize) -> Option<Bytes> {
    let codings = headers.get_all(CONTENT_ENCODING).iter();
    let codings: Vec<_> = codings
        .map(|coding| coding.as_bytes())
        .filter(|coding| !coding.eq_ignore_ascii_case(b"identity"))
        .collect();
    if codings.is_empty() || body.is_empty() {
        return Some(body.clone());
    }
    if !matches!(codings[..], [only] if only.eq_ignore_ascii_case(b"gzip")) {
        return None;
    }
    let mut plain = Vec::new();
    let mut decoder = MultiGzDecoder::new(&body[..]).take(limit as u64 + 1);
    decoder.read_to_end(&mut plain).ok()?;
    (plain.len() <= limit).then(|| plain.into())
}
