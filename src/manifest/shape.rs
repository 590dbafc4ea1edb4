//! The shapes of fields, and how a file's text becomes the API's JSON for each.

use serde_json::{Map, Value};

use super::cursor::{Cursor, is_spelling};
use super::mistake::{Checked, all};
use super::reference::{self, Form};
use super::yaml::Content;
use crate::name::Name;
use crate::text;

/// The API's limits.
const MAX_ITEMS: usize = 1000;
const MAX_TEXT_BYTES: usize = 64 * 1024;

pub(crate) type Object = Map<String, Value>;

pub(super) enum Shape {
    Name,
    Line,
    /// Of at most so many characters.
    Text(usize),
    Url,
    Flag,
    Whole(u32, u32),
    OneOf(&'static [&'static str]),
    /// Text, or a reference to it.
    Referable(Form),
    /// A JWK Set, or a reference to its file.
    KeySet,
    /// A string, a number, a boolean, or an object of claims.
    Claim,
    /// A list whose order means nothing.
    Set(&'static Shape),
    /// With names of the user's choice.
    Map(&'static Shape),
    Record(&'static [Field]),
}

pub(super) struct Field {
    pub name: &'static str,
    pub shape: Shape,
    pub is_required: bool,
    /// What the broker takes if it is left out.
    pub default: fn() -> Value,
    pub about: &'static str,
}

impl Field {
    /// Whether to lose it would widen what someone may do, as with an operator's `tenant`.
    fn is_a_limit(&self) -> bool {
        matches!(self.shape, Shape::Name | Shape::Set(_) | Shape::Whole(..))
            && (self.default)().is_null()
    }
}

impl Shape {
    pub fn read(&self, value: &Cursor) -> Checked<Value> {
        let read = match self {
            Self::Name => name(value)?.as_str().into(),
            Self::Line | Self::Url => line(value, value.text()?)?.into(),
            Self::Text(most) => {
                let (text, limit) = (value.text()?, format!("must be at most {most} characters"));
                value.ensure(text.chars().count() <= *most, limit)?;
                text.into()
            }
            Self::Flag => flag(value)?.into(),
            Self::Whole(least, most) => whole(value, *least, *most)?.into(),
            Self::OneOf(words) => {
                let text = value.text()?;
                let word = words.iter().find(|word| is_spelling(text, word));
                let unknown = || value.mistake(format!("must be one of {}", words.join(", ")));
                (*word.ok_or_else(unknown)?).into()
            }
            Self::Referable(form) => match (form, reference::resolve(value, *form)?) {
                (Form::Line, secret) => line(value, secret.expose())?.into(),
                (_, secret) => secret.expose().into(),
            },
            Self::KeySet if value.has("file") => {
                value.expect_fields(&["file"])?;
                match &Cursor::documents(&reference::path(value)?)?[..] {
                    [keys] => any(keys)?,
                    _ => return Err(value.mistake("must name a file with one JWK Set")),
                }
            }
            Self::KeySet => any(value)?,
            Self::Claim if matches!(value.content(), Content::Map(_)) => {
                value.ensure(!value.entries()?.is_empty(), "must not be empty")?;
                map(value, |one| self.read(one))?
            }
            Self::Claim => value.text().and_then(|_| any(value))?,
            Self::Set(item) => all(value.items()?.iter().map(|one| item.read(one)))?.into(),
            Self::Map(item) => map(value, |one| item.read(one))?,
            Self::Record(fields) => record(value, fields)?.into(),
        };
        within_limits(value, read)
    }
}

/// A field that is null counts as left out.
pub(super) fn record(value: &Cursor, fields: &[Field]) -> Checked<Object> {
    value.expect_fields(&fields.iter().map(|field| field.name).collect::<Vec<_>>())?;
    let entries = fields.iter().filter_map(|field| {
        let given = value.field(field.name);
        let read = match (field.is_required, given.is_null()) {
            (false, true) if field.is_a_limit() && value.has(field.name) && given.is_blank() => {
                Err(given.mistake("has no value; give it one, or write `null` for none"))
            }
            (false, true) => return None,
            (true, true) if !value.has(field.name) => Err(given.mistake("is required")),
            _ => field.shape.read(&given),
        };
        Some(read.map(|read| (field.name.to_owned(), read)))
    });
    Ok(Object::from_iter(all(entries)?))
}

pub(super) fn name(value: &Cursor) -> Checked<Name> {
    value.text()?.parse().map_err(|why| value.mistake(why))
}

fn line<'a>(value: &Cursor, text: &'a str) -> Checked<&'a str> {
    let checked = text::check_line(text).map(|()| text);
    checked.map_err(|why| value.mistake(why))
}

fn flag(value: &Cursor) -> Checked<bool> {
    match &*value.text()?.trim().to_ascii_lowercase() {
        "true" | "yes" | "on" => Ok(true),
        "false" | "no" | "off" => Ok(false),
        _ => Err(value.mistake("must be true or false")),
    }
}

fn whole(value: &Cursor, least: u32, most: u32) -> Checked<u32> {
    let (number, range) = (value.text()?.trim().parse(), least.into()..=most.into());
    match number {
        Ok::<f64, _>(number) if number.fract() == 0.0 && range.contains(&number) => {
            Ok(number as u32)
        }
        _ => Err(value.mistake(format!("must be a whole number from {least} to {most}"))),
    }
}

fn map(value: &Cursor, read: impl Fn(&Cursor) -> Checked<Value>) -> Checked<Value> {
    let entries = value.entries()?.into_iter();
    let entries = all(entries.map(|(name, one)| Ok((name.to_owned(), read(&one)?))))?;
    Ok(Object::from_iter(entries).into())
}

/// Where no field gives a type, a scalar is text unless JSON would write it in just the same way.
fn any(value: &Cursor) -> Checked<Value> {
    let read = match value.content() {
        _ if value.is_null() => Value::Null,
        Content::Plain(text) => match text.parse::<Value>() {
            Ok(typed @ Value::Bool(_)) => typed,
            Ok(Value::Number(number)) if number.to_string() == *text => number.into(),
            _ => text.as_str().into(),
        },
        Content::Quoted(text) => text.as_str().into(),
        Content::List(_) => all(value.items()?.iter().map(any))?.into(),
        Content::Map(_) => map(value, any)?,
    };
    within_limits(value, read)
}

fn within_limits(value: &Cursor, read: Value) -> Checked<Value> {
    let too_many = || value.mistake(format!("must have at most {MAX_ITEMS} items"));
    match &read {
        Value::String(text) if text.len() > MAX_TEXT_BYTES => {
            Err(value.mistake("must be at most 64 KiB"))
        }
        Value::String(text) if text.contains(text::is_unprintable) => {
            Err(value.mistake("must not contain control characters"))
        }
        Value::Array(items) if items.len() > MAX_ITEMS => Err(too_many()),
        Value::Object(entries) if entries.len() > MAX_ITEMS => Err(too_many()),
        _ => Ok(read),
    }
}
