//! ASN.1 as a tree, from BER: Bouncy Castle and Windows write lengths and strings that DER forbids.

use pkcs8::ObjectIdentifier;
use pkcs8::der::{Encode, Length};
use x509_parser::asn1_rs::{Any, FromBer};

pub(crate) const INTEGER: u8 = 0x02;
pub(crate) const OCTET_STRING: u8 = 0x04;
pub(crate) const OID: u8 = 0x06;
/// `UTCTime` and `GeneralizedTime`.
pub(crate) const TIMES: [u8; 2] = [0x17, 0x18];
pub(crate) const SEQUENCE: u8 = 0x30;
/// `[0]`, constructed.
pub(crate) const CONTEXT_0: u8 = 0xA0;
const CONSTRUCTED: u8 = 0x20;
/// In place of a tag's number, which then follows in seven bits to a byte.
const LONG_TAG: u8 = 0x1F;
const MAX_DEPTH: usize = 32;

pub(crate) struct Element<'a> {
    /// The first identifier octet.
    pub tag: u8,
    pub children: Vec<Element<'a>>,
    /// The whole element, as it was written.
    pub raw: &'a [u8],
    content: &'a [u8],
}

impl<'a> Element<'a> {
    /// The elements that `bytes` consists of, but for the padding that copying a file can add.
    pub fn all(bytes: &'a [u8]) -> Option<Vec<Self>> {
        Self::list(bytes, b"\0\r\n\x1A ", MAX_DEPTH)
    }

    pub fn only(bytes: &'a [u8]) -> Option<Self> {
        let [only] = Self::all(bytes)?.try_into().ok()?;
        Some(only)
    }

    fn list(mut bytes: &'a [u8], padding: &[u8], depth: usize) -> Option<Vec<Self>> {
        let mut elements = Vec::new();
        let is_padding = |byte: &&u8| padding.contains(byte);
        let padding = bytes.iter().rev().take_while(is_padding).count();
        while bytes.len() > padding {
            let (rest, Any { data: content, .. }) = Any::from_ber(bytes).ok()?;
            let raw = bytes.get(..bytes.len() - rest.len())?;
            // Zero ends an indefinite length, and is no element.
            let tag = *raw.first().filter(|&&tag| tag != 0)?;
            let children = match tag & CONSTRUCTED {
                0 => Vec::new(),
                // Copying adds nothing here, and a short element can look like a line break.
                _ => Self::list(content, b"\0", depth.checked_sub(1)?)?,
            };
            elements.push(Self {
                tag,
                children,
                raw,
                content,
            });
            bytes = rest;
        }
        Some(elements)
    }

    /// The contents of a string, which may have been written in pieces.
    pub fn octets(&self) -> Vec<u8> {
        match self.tag & CONSTRUCTED {
            0 => self.content.to_vec(),
            _ => self.children.iter().flat_map(Self::octets).collect(),
        }
    }

    pub fn oid(&self) -> Option<ObjectIdentifier> {
        let oid = ObjectIdentifier::from_bytes(self.content).ok();
        oid.filter(|_| self.tag == OID)
    }

    /// A positive integer, such as a count of rounds.
    pub fn count(&self) -> Option<i32> {
        let (_, integer) = i32::from_ber(self.raw).ok()?;
        (integer > 0).then_some(integer)
    }

    /// The type and the value of a `SEQUENCE { OID, [0] EXPLICIT value, … }`, which is how PKCS#7
    /// and PKCS#12 wrap everything.
    pub fn typed(&self) -> Option<(ObjectIdentifier, &Self)> {
        match &self.children[..] {
            [kind, value, ..] if value.tag == CONTEXT_0 => {
                Some((kind.oid()?, value.children.first()?))
            }
            _ => None,
        }
    }

    /// With definite lengths and whole strings, for parsers that take nothing else.
    pub fn to_der(&self) -> Option<Vec<u8>> {
        let (tag, content) = if self.tag == OCTET_STRING | CONSTRUCTED {
            (OCTET_STRING, self.octets())
        } else if self.tag & CONSTRUCTED == 0 {
            (self.tag, self.octets())
        } else {
            let children: Option<Vec<_>> = self.children.iter().map(Self::to_der).collect();
            (self.tag, children?.concat())
        };
        let length = Length::try_from(content.len()).ok()?.to_der().ok()?;
        Some([&[tag], self.long_tag()?, &length, &content].concat())
    }

    /// The identifier octets after the first.
    fn long_tag(&self) -> Option<&[u8]> {
        let rest = self.raw.get(1..)?;
        match self.tag & LONG_TAG {
            LONG_TAG => rest.split_inclusive(|byte| *byte < 0x80).next(),
            _ => Some(&[]),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn indefinite_lengths_and_strings_in_nested_pieces_become_der() {
        let ber = b"\x30\x80\x24\x80\x04\x01a\x24\x04\x04\x81\x01b\0\0\0\0";
        let der = Element::only(ber).unwrap().to_der().unwrap();
        assert_eq!(der, b"\x30\x04\x04\x02ab");
    }

    #[test]
    fn long_tags_and_elements_that_look_like_padding_are_kept() {
        for der in [
            &b"\x30\x04\x5F\x7F\x01a"[..],
            b"\x30\x07\xBF\x81\x00\x03\x04\x01a",
            b"\x30\x05\x04\x01a\x1A\x00",
        ] {
            assert_eq!(Element::only(der).unwrap().to_der().unwrap(), der);
        }
    }

    #[test]
    fn endless_nesting_is_refused() {
        let ber = [b"\x30\x80".repeat(50_000), b"\0\0".repeat(50_000)].concat();
        assert!(Element::all(&ber).is_none());
    }
}
