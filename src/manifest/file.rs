//! Files as people save them: in UTF-8 or UTF-16, with or without a byte-order mark, and with a
//! line break after a secret.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use secrecy::zeroize::Zeroizing;

use crate::secret::Secret;
use crate::text::{self, UnknownEncoding};

const MAX_MIB: u64 = 16;

/// Each text follows the file's name, and repeats nothing that the file holds.
#[derive(Debug, thiserror::Error)]
pub(crate) enum FileError {
    #[error("cannot be read: {0}")]
    Unreadable(io::Error),
    #[error("is larger than {MAX_MIB} MiB")]
    TooLarge,
    #[error("{UnknownEncoding} (see line {line})")]
    Encoding { line: usize },
}

/// `-` is standard input.
pub(super) fn read_bytes(path: &Path) -> Result<Zeroizing<Vec<u8>>, FileError> {
    let source: Box<dyn Read> = match path == Path::new("-") {
        true => Box::new(io::stdin()),
        false => Box::new(File::open(path).map_err(FileError::Unreadable)?),
    };
    let (mut bytes, limit) = (Zeroizing::new(Vec::new()), MAX_MIB << 20);
    match source.take(limit + 1).read_to_end(&mut bytes) {
        Ok(length) if length as u64 > limit => Err(FileError::TooLarge),
        Ok(_) => Ok(bytes),
        Err(error) => Err(FileError::Unreadable(error)),
    }
}

/// All of a file's text, or with `-` of standard input.
pub(crate) fn read_text(path: &Path) -> Result<Secret, FileError> {
    let bytes = read_bytes(path)?;
    text::decode(&bytes).map(Secret::new).map_err(|_| {
        let sound = bytes.utf8_chunks().next().map_or("", |start| start.valid());
        let line = sound.matches('\n').count() + 1;
        FileError::Encoding { line }
    })
}

/// [`read_text`], less its last line break and the blank lines after it.
pub(super) fn read_secret(path: &Path) -> Result<Secret, FileError> {
    Ok(without_final_breaks(read_text(path)?.expose()))
}

/// Spaces stay, since they may belong to a passphrase, and guessing could cost a try at a password.
pub(super) fn without_final_breaks(text: &str) -> Secret {
    let content = text.trim_end().len();
    let spaces = text[content..].find(['\r', '\n']);
    Secret::new(spaces.map_or(text, |spaces| &text[..content + spaces]))
}
