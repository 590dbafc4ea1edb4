//! The rules for the form fields that an admin adds to an app's token requests.

use std::collections::BTreeMap;

use super::Result;
use crate::field::{Invalid, Line, Patch};
use crate::sei::Endpoint;

const FIELD: &str = "token_params";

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
        Endpoint::check_param_name(&name).map_err(|reason| Invalid::new(FIELD, reason))?;
        match value {
            Some(value) => params.insert(name, value.to_string()),
            None => params.remove(&name),
        };
    }
    if params.len() > Endpoint::MAX_PARAMS {
        let limit = format!("must have at most {} fields", Endpoint::MAX_PARAMS);
        return Err(Invalid::new(FIELD, limit));
    }
    Ok(params)
}
