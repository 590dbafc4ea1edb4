//! `keygen`

use base64::prelude::*;

use crate::secret::Secret;

pub(super) fn run() -> anyhow::Result<()> {
    super::say(master_key().expose())
}

pub(super) fn master_key() -> Secret {
    Secret::new(BASE64_STANDARD.encode(rand::random::<[u8; 32]>()))
}
