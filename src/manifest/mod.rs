//! Manifests: YAML or JSON files that say what a tenant should hold, in the API's own fields.
//!
//! Everything that can be known without a broker is checked here, and each mistake names its file,
//! line and field.

mod credentials;
mod cursor;
mod fields;
mod file;
mod mistake;
mod reference;
mod registration;
mod rules;
mod shape;
mod urls;
mod yaml;

use serde_json::Value;

pub(crate) use self::file::{FileError, read_secret, read_text};
pub(crate) use self::reference::Form;
pub(crate) use self::registration::Registration;
use self::shape::{Field, Object};

/// With a default, or null, for each field that is left out.
fn effective(given: &Object, fields: &[Field]) -> Value {
    let value = |field: &Field| match given.get(field.name) {
        Some(value) => value.clone(),
        None => (field.default)(given),
    };
    Value::from_iter(fields.iter().map(|field| (field.name, value(field))))
}
