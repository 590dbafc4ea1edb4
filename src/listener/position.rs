//! Finds where a request ends (RFC 9112 §2.2, §6.3 and §7.1). It judges nothing: actix parses the
//! same bytes, and ends the connection if they are wrong.

use memchr::memchr;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Position {
    /// Among the empty lines that may come before a request.
    #[default]
    Start,
    Head(Line),
    /// What follows is known only once actix has parsed the head.
    AfterHead,
    /// With the bytes that are left.
    Body(u64),
    ChunkSize(u64),
    /// With the chunk's size.
    ChunkExtensions(u64),
    /// With the bytes that are left, up to the next chunk's size.
    ChunkData(u64),
    Trailers(Line),
    End,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Line {
    Empty,
    Begun,
}

impl Position {
    pub fn of_body(is_chunked: bool, length: u64) -> Self {
        match (is_chunked, length) {
            (true, _) => Self::ChunkSize(0),
            (false, 0) => Self::End,
            (false, left) => Self::Body(left),
        }
    }

    /// Moves over `bytes` until the head or the request ends, and tells how many it passed.
    pub fn advance(&mut self, bytes: &[u8]) -> usize {
        let mut rest = bytes;
        while let Some((length, next)) = self.step(rest) {
            (rest, *self) = (&rest[length..], next);
        }
        bytes.len() - rest.len()
    }

    fn step(self, bytes: &[u8]) -> Option<(usize, Self)> {
        use Position::*;

        let first = *bytes.first()?;
        let rest_of_line = || memchr(b'\n', bytes).unwrap_or(bytes.len());
        let is_last = |left| left <= bytes.len() as u64;
        let after = |left| left - bytes.len() as u64;
        Some(match (self, first) {
            (AfterHead | End, _) => return None,
            (Start, b'\n') | (Start | Head(_) | Trailers(_), b'\r') => (1, self),

            (Head(Line::Empty), b'\n') => (1, AfterHead),
            (Head(_), b'\n') => (1, Head(Line::Empty)),
            (Start | Head(_), _) => (rest_of_line(), Head(Line::Begun)),

            (Body(left), _) if is_last(left) => (left as usize, End),
            (Body(left), _) => (bytes.len(), Body(after(left))),

            (ChunkSize(size), _) => match char::from(first).to_digit(16) {
                Some(digit) => (1, ChunkSize(size.saturating_mul(16) | u64::from(digit))),
                None => (0, ChunkExtensions(size)),
            },
            (ChunkExtensions(0), b'\n') => (1, Trailers(Line::Empty)),
            (ChunkExtensions(size), b'\n') => (1, ChunkData(size.saturating_add(2))),
            (ChunkExtensions(_), _) => (rest_of_line(), self),
            (ChunkData(left), _) if is_last(left) => (left as usize, ChunkSize(0)),
            (ChunkData(left), _) => (bytes.len(), ChunkData(after(left))),

            (Trailers(Line::Empty), b'\n') => (1, End),
            (Trailers(_), b'\n') => (1, Trailers(Line::Empty)),
            (Trailers(_), _) => (rest_of_line(), Trailers(Line::Begun)),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::Position::*;
    use super::*;

    #[test]
    fn an_end_is_found_however_the_bytes_are_split() {
        let chunked = Position::of_body(true, 0);
        for (from, text, to) in [
            (Start, "GET / HTTP/1.1\r\nhost: a\r\n\r\n", AfterHead),
            (Start, "\r\n\n\r\nGET / HTTP/1.0\n\n", AfterHead),
            (Position::of_body(false, 6), "a\r\n\r\nb", End),
            (chunked, "0\r\n\r\n", End),
            (
                chunked,
                "0A ;a=1\r\n\r\n0\r\n\r\nabc\r\n00\r\nx: 1\r\n\r\n",
                End,
            ),
        ] {
            let bytes = format!("{text}GET /next HTTP/1.1\r\n\r\n").into_bytes();
            for size in 1..bytes.len() {
                let mut position = from;
                let passed: usize = bytes.chunks(size).map(|part| position.advance(part)).sum();
                assert_eq!((passed, position), (text.len(), to), "{text:?} by {size}");
            }
        }
    }
}
