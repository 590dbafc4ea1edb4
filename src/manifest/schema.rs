//! The JSON Schema of a manifest, in the draft that editors know best.

use serde_json::{Value, json};

use super::fields::DOCUMENT;
use super::shape::{Field, Shape};

pub(crate) fn schema() -> Value {
    let reference = |name: &str, about: &str| {
        json!({
            "type": "object",
            "properties": {name: {"type": "string", "description": about}},
            "required": [name],
            "additionalProperties": false,
        })
    };
    let mut schema = record(DOCUMENT);
    schema["$schema"] = json!("http://json-schema.org/draft-07/schema#");
    schema["title"] = json!("A manifest for `sei-token-broker apply`");
    schema["patternProperties"] = json!({"^(x-|\\$schema$)": {}});
    schema["dependencies"] = json!({"apps": ["tenant"], "callers": ["tenant"]});
    schema["definitions"] = json!({
        "env": reference("env", "The environment variable that holds it."),
        "file": reference("file", "The file that holds it, relative to this one."),
    });
    schema
}

fn record(fields: &[Field]) -> Value {
    let required = fields.iter().filter(|field| field.is_required);
    json!({
        "type": "object",
        "properties": Value::from_iter(fields.iter().map(|one| (one.name, property(one)))),
        "required": Value::from_iter(required.map(|field| field.name)),
        "additionalProperties": false,
    })
}

fn property(field: &Field) -> Value {
    let mut schema = of(&field.shape);
    schema["description"] = field.about.into();
    if !field.is_required {
        if let Some(Value::Array(choices)) = schema.get_mut("anyOf") {
            choices.push(json!({"type": "null"}));
        } else if let Some(Value::Array(words)) = schema.get_mut("enum") {
            words.push(Value::Null);
        } else {
            schema["type"] = json!([schema["type"], "null"]);
        }
    }
    schema
}

fn of(shape: &Shape) -> Value {
    let [env, file] = ["env", "file"].map(|name| json!({"$ref": format!("#/definitions/{name}")}));
    match shape {
        Shape::Name => json!({"type": "string", "pattern": "^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$"}),
        Shape::Line => json!({"type": "string", "minLength": 1, "maxLength": 1024}),
        Shape::Text(most) => json!({"type": "string", "maxLength": most}),
        Shape::Url => json!({"type": "string", "pattern": "^[Hh][Tt][Tt][Pp][Ss]?://"}),
        Shape::Flag => json!({"type": "boolean"}),
        Shape::Whole(least, most) => json!({"type": "integer", "minimum": least, "maximum": most}),
        Shape::OneOf(words) => json!({"enum": words}),
        Shape::Referable(_) => json!({"anyOf": [env, file, {"type": "string"}]}),
        Shape::KeySet => {
            let with = |member| json!({"type": "object", "required": [member]});
            json!({"anyOf": [file, with("keys"), with("kty")]})
        }
        Shape::Claim => json!({"type": ["string", "number", "boolean", "object"]}),
        Shape::Set(item) => json!({"type": "array", "items": of(item)}),
        Shape::Map(item) => json!({"type": "object", "additionalProperties": of(item)}),
        Shape::Record(fields) => record(fields),
    }
}
