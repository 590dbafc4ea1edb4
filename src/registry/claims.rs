//! The claims that an operator's rule wants, and where in a JWT each is looked for.
//!
//! A name has one reading in a given JWT, and a top-level claim of that very name is always it. So a
//! nested claim never overrules one, and a release that knows only the top level grants no more.

use serde_json::{Map, Value};

type Object = Map<String, Value>;

/// An empty object would match any, and a list could mean all of its items or one.
pub(super) fn is_well_formed(wanted: &Value) -> bool {
    match wanted {
        Value::Object(members) => !members.is_empty() && members.values().all(is_well_formed),
        Value::Array(_) | Value::Null => false,
        Value::String(_) | Value::Number(_) | Value::Bool(_) => true,
    }
}

/// With `literal`, the name is no path. Nor is that of an object, which spells out its own levels.
pub(super) fn has(claims: &Object, name: &str, wanted: &Value, literal: bool) -> bool {
    let found = match literal || wanted.is_object() {
        true => claims.get(name),
        false => follow(claims, name, end_of_host(name)),
    };
    found.is_some_and(|found| holds(found, wanted))
}

fn holds(found: &Value, wanted: &Value) -> bool {
    let fits = |one: &Value| match wanted {
        Value::Object(members) => {
            let has = |(name, wanted)| one.get(name).is_some_and(|found| holds(found, wanted));
            !members.is_empty() && members.iter().all(has)
        }
        _ => one == wanted,
    };
    match found {
        Value::Array(items) => items.iter().any(fits),
        _ => fits(found),
    }
}

/// At each level, takes the longest name that is there, and never goes back. Dots before `from`
/// do not separate.
fn follow<'a>(object: &'a Object, path: &str, from: usize) -> Option<&'a Value> {
    object.get(path).or_else(|| {
        let mut dots = path.rmatch_indices('.').filter(|(dot, _)| *dot >= from);
        let (inner, dot) = dots.find_map(|(dot, _)| Some((object.get(&path[..dot])?, dot)))?;
        follow(inner.as_object()?, &path[dot + 1..], 0)
    })
}

/// 0 unless the name is a URL. Its host is what makes it one party's, so that is never cut.
fn end_of_host(name: &str) -> usize {
    match name.split_once("://") {
        Some((scheme, rest)) if !scheme.contains('.') => {
            name.len() - rest.find('/').map_or(0, |slash| rest.len() - slash)
        }
        _ => 0,
    }
}
