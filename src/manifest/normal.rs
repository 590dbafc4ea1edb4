//! The normal form of a record: its known fields, less those at their defaults, with lists sorted.

use serde::Deserialize;
use serde_json::Value;
use url::Url;

use super::fields::APP;
use super::reference::Form;
use super::shape::{Field, Object, Shape};
use crate::app_settings::{AppSettings, SettingsPatch};
use crate::field::Invalid;

pub(super) fn record(given: &Value, fields: &[Field]) -> Object {
    let entries = fields.iter().filter_map(|field| {
        let given = given.get(field.name).filter(|given| !given.is_null())?;
        let normal = value(given, &field.shape);
        (normal != (field.default)()).then(|| (field.name.into(), normal))
    });
    entries.collect()
}

/// A setting is at its default if the broker would work out the same app without it.
pub(super) fn app(given: &Value) -> Object {
    let mut normal = record(given, APP);
    if normal.contains_key("environment") {
        normal.remove("token_url");
    }
    let Ok(whole) = settings(&normal) else {
        return normal;
    };
    for field in APP.iter().filter(|field| !field.is_required) {
        if let Some((name, value)) = normal.remove_entry(field.name)
            && !settings(&normal).is_ok_and(|without| without == whole)
        {
            normal.insert(name, value);
        }
    }
    normal
}

pub(super) fn settings(app: &Object) -> Result<AppSettings, Invalid> {
    let patch = SettingsPatch::deserialize(app);
    let patch = patch.map_err(|_| Invalid::new("name", "has settings of an unknown form"))?;
    patch.apply(None)
}

fn value(given: &Value, shape: &Shape) -> Value {
    match (shape, given) {
        (Shape::Record(fields), _) => record(given, fields).into(),
        (Shape::Set(item), Value::Array(items)) => {
            let mut items: Vec<_> = items.iter().map(|one| value(one, item)).collect();
            items.sort_by_cached_key(|one| (one["app"].to_string(), one.to_string()));
            items.dedup();
            items.into()
        }
        (Shape::Url, Value::String(text)) => {
            Url::parse(text).map_or_else(|_| given.clone(), |url| url.as_str().into())
        }
        // Git gives one file other line endings on each system.
        (Shape::Referable(Form::Pem), Value::String(pem)) => {
            let lines = pem.split(['\r', '\n']).filter(|line| !line.is_empty());
            String::from_iter(lines.flat_map(|line| [line, "\n"])).into()
        }
        _ => given.clone(),
    }
}
