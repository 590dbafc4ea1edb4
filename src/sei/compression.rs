//! Undoes the compression of an answer, which gateways apply unasked.
//!
//! The headers are not consulted. Gateways leave a coding out of them, name one that they have
//! already undone, compress twice, and mean either of two formats by `deflate`.

use std::io::{self, Read};

use flate2::bufread::{DeflateDecoder, GzDecoder, ZlibDecoder};
use ruzstd::decoding::StreamingDecoder;

use super::{Cause, sloppy_json};
use crate::text;

const MAX_LAYERS: usize = 4;
/// HTTP's limit (RFC 9659). The decoder fills its window before it gives anything out.
const MAX_ZSTD_WINDOW: u64 = 8 * 1024 * 1024;
/// RFC 7932 does not allow this first byte. Decoders take it to ask for a window of a gigabyte.
const LARGE_BROTLI_WINDOW: u8 = 0x11;

#[derive(Clone, Copy)]
enum Format {
    Gzip,
    Zstd,
    Zlib,
    Deflate,
    Brotli,
}

/// What does not decompress is returned as it is. No layer may hold more than `limit` bytes.
pub(super) fn undo(mut body: Vec<u8>, limit: usize) -> Result<Vec<u8>, Cause> {
    for _ in 0..MAX_LAYERS {
        if is_plain(&body) {
            break;
        }
        let formats = Format::candidates(&body).iter();
        match formats
            .copied()
            .find_map(|format| format.decode(&body, limit))
        {
            Some(inner) if inner.len() > limit => return Err(Cause::AnswerTooLarge),
            Some(inner) => body = inner,
            None => break,
        }
    }
    Ok(body)
}

fn is_plain(body: &[u8]) -> bool {
    str::from_utf8(body).is_ok_and(|text| !text::is_binary(text))
        || sloppy_json::read(body).is_object()
}

impl Format {
    fn candidates(body: &[u8]) -> &'static [Self] {
        match body {
            [0x1F, 0x8B, ..] => &[Self::Gzip],
            [0x28, 0xB5, 0x2F, 0xFD, ..] => &[Self::Zstd],
            [first, ..] if first & 0x7F == LARGE_BROTLI_WINDOW => &[Self::Deflate],
            // These have no signature.
            _ => &[Self::Zlib, Self::Deflate, Self::Brotli],
        }
    }

    /// Stops one byte past `limit`.
    fn decode(self, mut rest: &[u8], limit: usize) -> Option<Vec<u8>> {
        let mut plain = Vec::new();
        loop {
            let room = (limit + 1 - plain.len()) as u64;
            let read = self.reader(&mut rest)?.take(room).read_to_end(&mut plain);
            match (read, Self::candidates(rest)) {
                // A stream that was flushed and never finished lacks only its checksum.
                (Err(error), _) if error.kind() == io::ErrorKind::UnexpectedEof => {
                    return sloppy_json::read(&plain).is_object().then_some(plain);
                }
                (Err(_), _) => return None,
                // With no signature or checksum, the start of other data can pass for a stream.
                (Ok(_), _) if matches!(self, Self::Deflate) && !rest.is_empty() => return None,
                // Another member follows. Anything else after the end is padding.
                (Ok(_), [Self::Gzip | Self::Zstd]) if plain.len() <= limit => {}
                (Ok(_), _) => return Some(plain).filter(|plain| !plain.is_empty()),
            }
        }
    }

    fn reader<'a>(self, source: &'a mut &[u8]) -> Option<Box<dyn Read + 'a>> {
        Some(match self {
            Self::Gzip => Box::new(GzDecoder::new(source)),
            Self::Zstd => {
                Box::new(StreamingDecoder::new_with_max_window_size(source, MAX_ZSTD_WINDOW).ok()?)
            }
            Self::Zlib => Box::new(ZlibDecoder::new(source)),
            Self::Deflate => Box::new(DeflateDecoder::new(source)),
            Self::Brotli => Box::new(brotli_decompressor::Decompressor::new(source, 4096)),
        })
    }
}

#[cfg(test)]
mod tests {
    use flate2::Compression;
    use flate2::read::{DeflateEncoder, GzEncoder, ZlibEncoder};
    use proptest::prelude::*;
    use proptest::sample::Index;

    use super::*;

    const ANSWER: &[u8] = br#"{"access_token":"aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa"}"#;
    /// `ANSWER`, from Node's zlib and the `zstd` command.
    const BROTLI: &str = "1b3200f88dd462cd19eed422615f7b4ba7afe95844124a9426b77c704da32a01";
    const ZSTD: &str =
        "28b52ffd0458d50000a07b226163636573735f746f6b656e223a2261227d01001a1006a6b8c300";

    fn all(mut encoder: impl Read) -> Vec<u8> {
        let mut bytes = Vec::new();
        encoder.read_to_end(&mut bytes).unwrap();
        bytes
    }

    fn gzip(plain: &[u8]) -> Vec<u8> {
        all(GzEncoder::new(plain, Compression::fast()))
    }

    fn forms() -> Vec<Vec<u8>> {
        let (whole, zlib) = (
            gzip(ANSWER),
            all(ZlibEncoder::new(ANSWER, Compression::fast())),
        );
        vec![
            ANSWER.to_vec(),
            gzip(&whole),
            gzip(&zlib),
            [gzip(&ANSWER[..9]), gzip(&ANSWER[9..])].concat(),
            [&whole[..], &[0; 20]].concat(),
            whole[..whole.len() - 8].to_vec(),
            all(DeflateEncoder::new(ANSWER, Compression::fast())),
            all(DeflateEncoder::new(ANSWER, Compression::none())),
            hex::decode(BROTLI).unwrap(),
            hex::decode(ZSTD).unwrap(),
            whole,
            zlib,
        ]
    }

    #[test]
    fn every_coding_is_undone() {
        for (number, form) in forms().into_iter().enumerate() {
            assert_eq!(undo(form, 1000).unwrap(), ANSWER, "form {number}");
        }
    }

    #[test]
    fn the_limit_holds_for_what_comes_out() {
        let spaces = |count| gzip(&vec![b' '; count]);
        assert_eq!(undo(spaces(1000), 1000).unwrap().len(), 1000);
        for bomb in [spaces(1001), gzip(&spaces(1001)), spaces(600).repeat(3)] {
            assert_eq!(undo(bomb, 1000), Err(Cause::AnswerTooLarge));
        }
    }

    #[test]
    fn gzip_that_fails_its_checksum_is_not_believed() {
        let mut damaged = gzip(ANSWER);
        let checksum = damaged.len() - 8;
        damaged[checksum] ^= 1;
        assert_eq!(undo(damaged.clone(), 1000).unwrap(), damaged);
    }

    proptest! {
        #![proptest_config(crate::seeded(128))]

        #[test]
        fn damage_never_panics_or_passes_the_limit(at: Index, byte: u8) {
            for mut form in forms() {
                *at.get_mut(&mut form) = byte;
                prop_assert!(undo(form, 1000).map_or(true, |plain| plain.len() <= 1000));
            }
        }
    }
}
