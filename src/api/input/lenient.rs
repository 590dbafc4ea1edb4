//! Turns parsed JSON into any type, forgiving what has only one reading: field names and enum
//! values padded or in any letter case, and numbers and booleans in quotes. Also enforces the limits on
//! nesting and lengths, for every field of every route.

use serde::de::value::StrDeserializer;
use serde::de::{self, DeserializeOwned, DeserializeSeed, Error, Visitor};

use super::error::Invalid;
use super::node::Node;
use crate::text::is_unprintable;

const MAX_DEPTH: usize = 8;
const MAX_ITEMS: usize = 1_000;
const MAX_TEXT_BYTES: usize = 64 * 1024;

pub(super) fn read<T: DeserializeOwned>(node: Node) -> Result<T, Invalid> {
    T::deserialize(Lenient { node, depth: 0 })
}

struct Lenient {
    node: Node,
    depth: usize,
}

impl Lenient {
    fn whole(&self) -> Option<i128> {
        match &self.node {
            Node::Whole(number) => Some(*number),
            Node::Fraction(number) if number.fract() == 0.0 => Some(*number as i128),
            Node::Text(text) => text.trim().parse().ok(),
            _ => None,
        }
    }

    fn nested(&self, length: usize) -> Result<usize, Invalid> {
        if self.depth >= MAX_DEPTH {
            return Err(Invalid::custom(format_args!(
                "is nested more than {MAX_DEPTH} deep"
            )));
        }
        if length > MAX_ITEMS {
            return Err(Invalid::custom(format_args!(
                "must have at most {MAX_ITEMS} items"
            )));
        }
        Ok(self.depth + 1)
    }
}

fn checked(text: &str) -> Result<&str, Invalid> {
    if text.len() > MAX_TEXT_BYTES {
        return Err(Invalid::must_be(format_args!(
            "at most {} KiB",
            MAX_TEXT_BYTES / 1024
        )));
    }
    if text.contains(is_unprintable) {
        return Err(Invalid::custom(
            "must not contain NUL or other control characters",
        ));
    }
    Ok(text)
}

fn spelling(given: &str, known: &'static [&'static str]) -> Option<&'static str> {
    known
        .iter()
        .copied()
        .find(|name| name.eq_ignore_ascii_case(given.trim()))
}

macro_rules! whole_numbers {
    ($($method:ident $visit:ident $type:ty,)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Invalid> {
            let number = self.whole().ok_or_else(|| Invalid::must_be("a whole number"))?;
            match <$type>::try_from(number) {
                Ok(number) => visitor.$visit(number),
                Err(_) => Err(Invalid::must_be(format_args!("a whole number from {} to {}", <$type>::MIN, <$type>::MAX))),
            }
        }
    )*};
}

impl<'de> de::Deserializer<'de> for Lenient {
    type Error = Invalid;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Invalid> {
        let depth = match &self.node {
            Node::List(items) => self.nested(items.len())?,
            Node::Object(fields) => self.nested(fields.len())?,
            _ => self.depth,
        };
        match self.node {
            Node::Null => visitor.visit_unit(),
            Node::Bool(value) => visitor.visit_bool(value),
            Node::Whole(number) if number < 0 => visitor.visit_i64(number as i64),
            Node::Whole(number) => visitor.visit_u64(number as u64),
            Node::Fraction(number) => visitor.visit_f64(number),
            Node::Text(text) => visitor.visit_str(checked(&text)?),
            Node::List(items) => visitor.visit_seq(Items(items.into_iter().enumerate(), depth)),
            Node::Object(fields) => visitor.visit_map(Fields {
                rest: fields.into_iter(),
                current: None,
                depth,
            }),
        }
    }

    whole_numbers! {
        deserialize_u8 visit_u8 u8,
        deserialize_u16 visit_u16 u16,
        deserialize_u32 visit_u32 u32,
        deserialize_u64 visit_u64 u64,
        deserialize_i32 visit_i32 i32,
        deserialize_i64 visit_i64 i64,
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Invalid> {
        let value = match &self.node {
            Node::Bool(value) => Some(*value),
            Node::Text(text) => spelling(text, &["true", "false"]).map(|word| word == "true"),
            _ => None,
        };
        visitor.visit_bool(value.ok_or_else(|| Invalid::must_be("true or false"))?)
    }

    /// Dates and UUIDs come this way, and their parsers' errors quote the input.
    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Invalid> {
        let wrong = Invalid::must_be(&visitor as &dyn de::Expected);
        match self.node {
            Node::Text(text) => visitor
                .visit_str::<Invalid>(checked(&text)?)
                .map_err(|_| wrong),
            _ => Err(wrong),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Invalid> {
        match self.node {
            Node::Null => visitor.visit_none(),
            _ => visitor.visit_some(self),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Invalid> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Invalid> {
        match self.node {
            Node::List(_) => self.deserialize_any(visitor),
            _ => Err(Invalid::must_be("a list")),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        mut self,
        _: &'static str,
        known: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Invalid> {
        let Node::Object(fields) = &mut self.node else {
            return Err(Invalid::must_be("an object"));
        };
        for (name, _) in fields {
            *name = spelling(name, known)
                .ok_or_else(|| Invalid::unknown_field(name, known))?
                .to_owned();
        }
        self.deserialize_any(visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        known: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Invalid> {
        let variant = match &self.node {
            Node::Text(text) => spelling(text, known),
            _ => None,
        };
        visitor.visit_enum(StrDeserializer::new(
            variant.ok_or_else(|| Invalid::unknown_variant("", known))?,
        ))
    }

    serde::forward_to_deserialize_any! {
        i8 i16 f32 f64 char string bytes byte_buf unit unit_struct tuple tuple_struct
        map identifier ignored_any
    }
}

struct Items(std::iter::Enumerate<std::vec::IntoIter<Node>>, usize);

impl<'de> de::SeqAccess<'de> for Items {
    type Error = Invalid;

    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Invalid> {
        let depth = self.1;
        let read = |(position, node)| {
            seed.deserialize(Lenient { node, depth })
                .map_err(|error| error.in_item(position))
        };
        self.0.next().map(read).transpose()
    }
}

struct Fields {
    rest: std::vec::IntoIter<(String, Node)>,
    current: Option<(String, Node)>,
    depth: usize,
}

impl<'de> de::MapAccess<'de> for Fields {
    type Error = Invalid;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Invalid> {
        self.current = self.rest.next();
        let Some((name, _)) = &self.current else {
            return Ok(None);
        };
        if self.rest.as_slice().iter().any(|(later, _)| later == name) {
            return Err(Invalid::custom("is given twice").in_field(name));
        }
        seed.deserialize(StrDeserializer::new(checked(name)?))
            .map(Some)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Invalid> {
        let (name, node) = self
            .current
            .take()
            .ok_or_else(|| Invalid::custom("has a value with no name"))?;
        let depth = self.depth;
        seed.deserialize(Lenient { node, depth })
            .map_err(|error| error.in_field(&name))
    }
}
