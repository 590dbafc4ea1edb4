//! The rules for the form fields that an admin adds to an app's token requests.

use std::collections::BTreeMap;

use super::Result;
use crate::field::{Invalid, Line, Patch};
use crate::sei::Endpoint;

const FIELD: &str = "token_params";
const MAX_PARAMS: usize = 20;
const MAX_NAME_BYTES: usize = 64;

/// As in any JSON merge patch, `None` removes a member.
pub(super) type TokenParamsPatch = BTreeMap<String, Option<Line>>;

pub(super) fn apply(
    patch: Patch<TokenParamsPatch>,
    current: Option<&BTreeMap<String, String>>,
) -> Result<BTreeMap<String, String>> {
    let Some(changes) = patch.optional(Some(TokenParamsPatch::new())) else {
        return Ok(BTreeMap::new());
    };
    let mut params = current.cloned().unwrap_or_default();
    for (name, value) in changes {
        check_name(&name)?;
        match value {
            Some(value) => params.insert(name, value.to_string()),
            None => params.remove(&name),
        };
    }
    if params.len() > MAX_PARAMS {
        let limit = format!("must have at most {MAX_PARAMS} fields");
        return Err(Invalid::new(FIELD, limit));
    }
    Ok(params)
}

fn check_name(name: &str) -> Result<()> {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"._-:".contains(&byte);
    if !(1..=MAX_NAME_BYTES).contains(&name.len()) || !name.bytes().all(is_allowed) {
        let rule = format!("must have names of 1 to {MAX_NAME_BYTES} letters, digits and `._-:`");
        return Err(Invalid::new(FIELD, rule));
    }
    // ASP.NET ignores the case of a field's name, and PHP reads a dot in it as an underscore.
    let folded = name.to_ascii_lowercase().replace('.', "_");
    if Endpoint::OWN_FIELDS.contains(&folded.as_str()) {
        let reason = format!(
            "must not have `{folded}`, which the broker fills in from the app's other fields"
        );
        return Err(Invalid::new(FIELD, reason));
    }
    Ok(())
}
