//! A value that is given in place, or as `{env: NAME}` or `{file: PATH}`.

use std::env::{self, VarError};
use std::path::{Path, PathBuf};

use base64::prelude::*;

use super::cursor::Cursor;
use super::file::{FileError, read_bytes, read_secret, without_final_breaks};
use super::mistake::Checked;
use super::yaml::Content;
use crate::secret::Secret;
use crate::text;

/// What a file is expected to hold, which says how it is read.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Form {
    /// A credential, which is one line.
    Line,
    Passphrase,
    /// Gives base64.
    Pkcs12,
    Pem,
}

impl Form {
    pub fn read(self, path: &Path) -> Result<Secret, FileError> {
        match self {
            Self::Line | Self::Passphrase => read_secret(path),
            // A CI system that keeps only text has the archive in base64 already.
            Self::Pkcs12 => read_bytes(path).map(|bytes| match text::decode(&bytes) {
                Ok(base64) if !text::is_binary(&base64) => Secret::new(base64),
                _ => Secret::new(BASE64_STANDARD.encode(&*bytes)),
            }),
            // Its blocks are ASCII, whatever encodings the files that were joined had.
            Self::Pem => read_bytes(path).map(|bytes| {
                let mut pem = text::decode_lossy(&bytes);
                pem.retain(|c| c.is_ascii() && !text::is_unprintable(c));
                Secret::new(pem)
            }),
        }
    }
}

pub(super) fn resolve(value: &Cursor, form: Form) -> Checked<Secret> {
    const FORMS: &str = "`{env: NAME}` or `{file: PATH}`";
    match value.content() {
        Content::Map(entries) if entries.len() == 1 && value.has("env") => {
            variable(&value.field("env"))
        }
        Content::Map(entries) if entries.len() == 1 && value.has("file") => {
            let (file, path) = (value.field("file"), path(value)?);
            let unreadable =
                |error| file.mistake(format_args!("names {}, which {error}", path.display()));
            form.read(&path).map_err(unreadable)
        }
        Content::Map(_) | Content::List(_) => {
            Err(value.mistake(format_args!("must be text, {FORMS}")))
        }
        Content::Plain(_) | Content::Quoted(_) => {
            // Sent as it is, it would count as a wrong password.
            let text = value.text()?;
            let is_placeholder = text.starts_with("${") && text.ends_with('}');
            value.ensure(
                !is_placeholder,
                format_args!("looks like a variable, and none is expanded; use {FORMS}"),
            )?;
            Ok(Secret::new(text))
        }
    }
}

/// The file that a reference names.
pub(super) fn path(reference: &Cursor) -> Checked<PathBuf> {
    let file = reference.field("file");
    let path = file.text()?;
    // Errors show the path, so it must not be a key that was pasted in its place.
    let is_path = (1..=255).contains(&path.len()) && !path.contains(char::is_control);
    file.ensure(is_path, "must be a path of 1 to 255 bytes")?;
    Ok(file.beside(path))
}

fn variable(field: &Cursor) -> Checked<Secret> {
    let name = field.text()?;
    let is_usual = |byte: u8| byte.is_ascii_uppercase() || byte.is_ascii_digit() || byte == b'_';
    // Any other name may be the secret itself, put there by a template.
    let shown = match !name.is_empty() && name.bytes().all(is_usual) {
        true => name,
        false => "a variable",
    };
    match env::var(name) {
        Ok(text) => Ok(without_final_breaks(&text)),
        Err(VarError::NotPresent) => Err(field.mistake(format!("names {shown}, which is not set"))),
        Err(VarError::NotUnicode(_)) => {
            Err(field.mistake(format!("names {shown}, which is not UTF-8")))
        }
    }
}
