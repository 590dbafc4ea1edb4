//! Where in a header's value its URI references are, so that all else can stay byte for byte.

use std::ops::Range;

/// In order, or `None` for a header that holds none.
pub(super) fn references(name: &str, value: &[u8]) -> Option<Vec<Range<usize>>> {
    let mut cursor = Cursor { value, at: 0 };
    Some(match name {
        "location" | "content-location" => Vec::from([cursor.until(b"")]),
        "link" => in_link(cursor),
        "refresh" => Vec::from([in_refresh(cursor)]),
        _ => return None,
    })
}

/// RFC 8288 §3: `<target>; title="a, <b>"; anchor="context", <target>`.
fn in_link(mut cursor: Cursor) -> Vec<Range<usize>> {
    let mut found = Vec::new();
    loop {
        cursor.until(b"<;\"");
        if cursor.eat(b"<") {
            found.push(cursor.until(b">"));
        } else if cursor.eat(b";") {
            if cursor.eat(b"anchor") && cursor.eat(b"=") {
                found.push(cursor.quoted().unwrap_or_else(|| cursor.until(b";, \t")));
            }
        } else if cursor.quoted().is_none() {
            return found;
        }
    }
}

/// The HTML standard's `5; url='target'`, in which all after the delay is optional.
fn in_refresh(mut cursor: Cursor) -> Range<usize> {
    cursor.until(b";, \t");
    let _ = cursor.eat(b";") || cursor.eat(b",");
    let mut named = cursor;
    if named.eat(b"url") && named.eat(b"=") {
        cursor = named;
    }
    let quote = [b"'", b"\""].into_iter().find(|quote| cursor.eat(*quote));
    cursor.until(quote.map_or(b"", |quote| quote))
}

#[derive(Clone, Copy)]
struct Cursor<'a> {
    value: &'a [u8],
    at: usize,
}

impl Cursor<'_> {
    /// Skips blanks, and then `word` in any letter case if it comes next.
    fn eat(&mut self, word: &[u8]) -> bool {
        let rest = self.value[self.at..].trim_ascii_start();
        let is_next = rest
            .get(..word.len())
            .is_some_and(|next| next.eq_ignore_ascii_case(word));
        self.at = self.value.len() - rest.len() + if is_next { word.len() } else { 0 };
        is_next
    }

    /// Goes on to the next of `stops`, or to the end.
    fn until(&mut self, stops: &[u8]) -> Range<usize> {
        let (start, rest) = (self.at, self.value[self.at..].iter());
        self.at += rest.take_while(|byte| !stops.contains(byte)).count();
        start..self.at
    }

    /// The inside of a quoted string, if one comes next.
    fn quoted(&mut self) -> Option<Range<usize>> {
        let start = self.eat(b"\"").then_some(self.at)?;
        loop {
            let end = self.until(b"\"\\").end;
            if !self.eat(b"\\") {
                self.eat(b"\"");
                return Some(start..end);
            }
            self.at = self.value.len().min(self.at + 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(2000))]

        #[test]
        fn references_lie_in_order_within_any_value(value in r#"([<>;,="'\\ aé]|anchor|url){0,12}"#) {
            for name in ["link", "refresh"] {
                let found = references(name, value.as_bytes()).unwrap();
                let bounds = found.iter().flat_map(|place| [place.start, place.end]);
                prop_assert!(bounds.chain([value.len()]).is_sorted());
            }
        }
    }
}
