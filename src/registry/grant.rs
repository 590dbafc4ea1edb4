//! What a caller may do with one app.

use std::num::NonZeroU32;

use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Error, Line, Result};
use crate::name::Name;
use crate::text::check_path_prefix;

#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Grant {
    pub app: Name,
    #[serde(default = "token_only")]
    #[schema(min_items = 1, default = token_only)]
    pub actions: Vec<GrantAction>,
    /// The only methods that the proxy passes on. Without it, all.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(min_items = 1)]
    pub methods: Option<Vec<GrantMethod>>,
    /// The only paths that the proxy passes on, matched by whole segments. Without it, all.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(min_items = 1, example = json!(["/v1/investors"]))]
    pub path_prefixes: Option<Vec<Line>>,
    /// The most proxied calls in flight, on each replica.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<u32>, minimum = 1, maximum = 4_294_967_295u32, format = Int64)]
    pub max_concurrent: Option<NonZeroU32>,
    /// The most proxied calls a second, on each replica. A second's worth may come at once.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<u32>, minimum = 1, maximum = 4_294_967_295u32, format = Int64)]
    pub max_per_second: Option<NonZeroU32>,
}

#[derive(Clone, Copy, Serialize)]
pub(crate) struct GrantLimits {
    pub max_concurrent: Option<NonZeroU32>,
    pub max_per_second: Option<NonZeroU32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum GrantAction {
    Token,
    Proxy,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "UPPERCASE")]
pub(crate) enum GrantMethod {
    Get,
    Head,
    Post,
    Put,
    Patch,
    Delete,
    Options,
}

impl GrantMethod {
    fn as_str(self) -> &'static str {
        match self {
            Self::Get => "GET",
            Self::Head => "HEAD",
            Self::Post => "POST",
            Self::Put => "PUT",
            Self::Patch => "PATCH",
            Self::Delete => "DELETE",
            Self::Options => "OPTIONS",
        }
    }
}

fn token_only() -> Vec<GrantAction> {
    vec![GrantAction::Token]
}

impl Grant {
    pub fn limits(&self) -> GrantLimits {
        GrantLimits {
            max_concurrent: self.max_concurrent,
            max_per_second: self.max_per_second,
        }
    }

    pub fn allows_method(&self, method: &str) -> bool {
        let methods = self.methods.as_deref();
        methods.is_none_or(|methods| methods.iter().any(|allowed| allowed.as_str() == method))
    }

    /// `path` is as it was sent. Dot segments, which could lead back out, are the proxy's to refuse.
    pub fn allows_path(&self, path: &str) -> bool {
        let prefixes = self.path_prefixes.as_deref();
        prefixes.is_none_or(|prefixes| prefixes.iter().any(|prefix| is_under(path, prefix)))
    }

    pub(super) fn check(&self, position: usize) -> Result<()> {
        let invalid = |field, reason| {
            Err(Error::invalid(
                format!("grants[{position}].{field}"),
                reason,
            ))
        };
        if self.actions.is_empty() {
            return invalid("actions", "must not be empty");
        }
        let limits = [
            ("methods", self.methods.as_ref().map(Vec::len)),
            ("path_prefixes", self.path_prefixes.as_ref().map(Vec::len)),
            ("max_concurrent", self.max_concurrent.map(|_| 1)),
            ("max_per_second", self.max_per_second.map(|_| 1)),
        ];
        for (field, length) in limits {
            if length == Some(0) {
                return invalid(field, "must not be empty; leave it out to allow all");
            }
            if length.is_some() && !self.actions.contains(&GrantAction::Proxy) {
                return invalid(
                    field,
                    "narrows the proxy, so `actions` must include `proxy`",
                );
            }
        }
        let mut prefixes = self.path_prefixes.iter().flatten();
        let checked = prefixes.try_for_each(|prefix| check_path_prefix(prefix));
        checked.or_else(|reason| invalid("path_prefixes", reason))
    }
}

/// Strict, since a spelling that only some servers take for the prefix leads elsewhere on others.
fn is_under(path: &str, prefix: &str) -> bool {
    let mut given = path.split('/');
    prefix.trim_end_matches('/').split('/').all(|wanted| {
        given
            .next()
            .is_some_and(|segment| percent_decode_str(segment).eq(wanted.bytes()))
    })
}
