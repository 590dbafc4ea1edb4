//! Manifests: YAML or JSON files that say what a tenant should hold, in the API's own fields.
//!
//! Everything that can be known without a broker is checked here, and each mistake names its file,
//! line and field.

mod credentials;
mod cursor;
mod document;
mod emit;
mod fields;
mod file;
mod folder;
#[cfg(any(test, fuzzing))]
mod fuzz;
mod kind;
mod mistake;
mod normal;
mod reference;
mod registration;
mod resource;
mod rules;
mod schema;
mod shape;
#[cfg(test)]
mod tests;
mod yaml;

pub(crate) use self::credentials::Credentials;
pub(crate) use self::cursor::Cursor;
pub(crate) use self::document::Manifest;
pub(crate) use self::emit::to_yaml;
pub(crate) use self::file::read_text;
#[cfg(any(test, fuzzing))]
pub(crate) use self::fuzz::fuzz_manifest;
pub(crate) use self::kind::{Id, Kind};
pub(crate) use self::mistake::{Checked, all};
pub(crate) use self::reference::Form;
pub(crate) use self::registration::Registration;
pub(crate) use self::resource::Resource;
pub(crate) use self::schema::schema;
pub(crate) use self::shape::Object;
