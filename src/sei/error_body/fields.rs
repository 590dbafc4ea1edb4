//! Finds fields in a body whose shape nobody has promised.

use serde_json::Value;

/// Objects in which servers wrap their outcome.
const ENVELOPES: &[&str] = &[
    "error", "fault", "status", "result", "response", "meta", "data",
];

/// Whether `text` is one of `names`, which are in lower case, whatever its case and punctuation.
pub fn is_one_of(text: &str, names: &[&str]) -> bool {
    let letters = text
        .bytes()
        .filter(u8::is_ascii_alphabetic)
        .map(|byte| byte.to_ascii_lowercase());
    names.iter().any(|name| name.bytes().eq(letters.clone()))
}

/// An object's fields, in the order of `names`. `errorcode` finds `ErrorCode` and `error_code`.
pub fn named<'a>(object: &'a Value, names: &[&str]) -> impl Iterator<Item = &'a Value> {
    names.iter().flat_map(move |name| {
        let fields = object.as_object().into_iter().flatten();
        fields.filter_map(move |(key, value)| is_one_of(key, &[name]).then_some(value))
    })
}

pub fn text(value: &Value) -> Option<&str> {
    value.as_str().filter(|text| !text.is_empty())
}

/// A boolean, which is a string on one of SEI's pages.
pub fn flag(value: &Value) -> Option<bool> {
    let spelt = || value.as_str()?.trim().to_ascii_lowercase().parse().ok();
    value.as_bool().or_else(spelt)
}

/// A body, and the envelopes in it.
pub struct Fields<'a>(Vec<&'a Value>);

impl<'a> Fields<'a> {
    pub fn of(body: &'a Value) -> Self {
        // Some servers answer with a list of errors and nothing around it.
        let body = body.get(0).unwrap_or(body);
        let mut objects = vec![body];
        objects.extend(named(body, ENVELOPES));
        objects.extend(named(body, &["fault"]).flat_map(|fault| named(fault, &["detail"])));
        Self(objects)
    }

    pub fn named(&self, names: &[&str]) -> impl Iterator<Item = &'a Value> {
        self.0.iter().flat_map(|object| named(object, names))
    }

    pub fn texts(&self, names: &[&str]) -> impl Iterator<Item = &'a str> {
        self.named(names).filter_map(text)
    }
}
