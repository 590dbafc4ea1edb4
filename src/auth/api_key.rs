//! The form of an API key: `stb_`, 256 random bits and a CRC-32, in URL-safe base64.
//!
//! The prefix lets secret scanners find a leaked key. The checksum tells a mangled key from an
//! unknown one with no look-up. At 52 characters a key is a single SHA-256 block.

use base64::prelude::*;

use crate::crypto::sha256;
use crate::registry::KeyHash;
use crate::secret::Secret;

const PREFIX: &str = "stb_";
const RANDOM_BYTES: usize = 32;

pub(crate) struct NewKey {
    pub text: Secret,
    pub hash: KeyHash,
}

impl NewKey {
    pub fn generate() -> Self {
        let random: [u8; RANDOM_BYTES] = rand::random();
        let bytes = [&random[..], &checksum(&random)].concat();
        let text = format!("{PREFIX}{}", BASE64_URL_SAFE_NO_PAD.encode(bytes));
        Self {
            hash: sha256(text.as_bytes()),
            text: Secret::new(text),
        }
    }
}

pub(super) fn has_prefix(text: &str) -> bool {
    text.starts_with(PREFIX)
}

pub(super) fn is_well_formed(text: &str) -> bool {
    let bytes = text
        .strip_prefix(PREFIX)
        .and_then(|rest| BASE64_URL_SAFE_NO_PAD.decode(rest).ok());
    bytes.is_some_and(|bytes| {
        bytes
            .split_at_checked(RANDOM_BYTES)
            .is_some_and(|(random, sum)| sum == checksum(random))
    })
}

fn checksum(random: &[u8]) -> [u8; 4] {
    crc32fast::hash(random).to_be_bytes()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn a_key_with_one_character_changed_or_cut_short_is_not_well_formed(at in 0..52usize, other: char) {
            let key = NewKey::generate().text.expose().to_owned();
            prop_assert!(is_well_formed(&key));
            prop_assert!(!is_well_formed(&key[..at]));

            let mut changed = key.clone();
            changed.replace_range(at..=at, &other.to_string());
            prop_assert_eq!(is_well_formed(&changed), changed == key);
        }

        #[test]
        fn arbitrary_text_is_not_a_key(text in "(stb_)?(.*|[A-Za-z0-9_-]{48})") {
            prop_assert!(!is_well_formed(&text));
        }
    }
}
