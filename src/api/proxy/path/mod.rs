//! Where a call goes. The caller's bytes are sent unchanged, but judged as the most lenient server
//! might read them.

mod canonical;
#[cfg(test)]
mod tests;

use actix_web::http::Uri as RequestUri;
use http::Uri;
use percent_encoding::percent_decode_str;
use url::{Position, Url};

use self::canonical::{Ambiguity, canonical};
use crate::api::problem::{Code, Problem};
use crate::sei::{Dialect, Endpoint};

/// SEI's gateway answers these whatever dialect an app is registered with.
const SEI_TOKEN_PATHS: [&str; 3] = ["/v1/oauthtoken", "/v2/oauthtoken", Dialect::SWP_TOKEN_PATH];

/// The parts of `/proxy/{app}{path}?{query}`, as the caller wrote them.
pub(super) struct Target<'a> {
    pub app: &'a str,
    /// Starts with a slash.
    pub path: &'a str,
    query: Option<&'a str>,
}

impl<'a> Target<'a> {
    pub fn of(uri: &'a RequestUri) -> Self {
        let rest = uri.path().splitn(3, '/').nth(2).unwrap_or_default();
        let (app, path) = rest.find('/').map_or((rest, "/"), |at| rest.split_at(at));
        Self {
            app,
            path,
            query: uri.query(),
        }
    }
}

/// An app's `api_url`, and the paths on it that are closed to callers.
pub(super) struct Base {
    origin: String,
    /// Without a trailing slash.
    path: String,
    /// In canonical form.
    token_paths: Vec<String>,
}

impl Base {
    pub fn of(endpoint: &Endpoint) -> Result<Self, Problem> {
        // Whatever their origin: one gateway can have several names.
        let own = [Some(&endpoint.token_url), endpoint.revocation_url.as_ref()];
        let token_paths = own
            .into_iter()
            .flatten()
            .map(Url::path)
            .chain(SEI_TOKEN_PATHS)
            .map(canonical)
            .collect::<Result<_, _>>()
            .map_err(|ambiguity| {
                let detail = format!(
                    "The path of the app's token or revocation URL {ambiguity}, so the proxy \
                     cannot keep calls from it. An admin of the app must act."
                );
                Problem::new(Code::UpstreamRejected, detail)
            })?;
        Ok(Self {
            origin: endpoint.api_url[..Position::BeforePath].into(),
            path: endpoint.api_url.path().trim_end_matches('/').into(),
            token_paths,
        })
    }

    pub fn join(&self, target: &Target) -> Result<Uri, Problem> {
        let (mark, query) = target.query.map_or(("", ""), |query| ("?", query));
        let uri = [&self.origin, &self.path, target.path, mark, query].concat();
        let uri = Uri::try_from(uri)
            .map_err(|_| Problem::invalid("path", "is too long, or is not valid in a URL"))?;
        let path = canonical(uri.path()).map_err(|why: Ambiguity| Problem::invalid("path", why))?;
        if (self.token_paths.iter()).any(|closed| is_within(&path, closed)) {
            let detail = "The proxy never reaches a token or revocation endpoint. Tokens come \
                          from `/tokens/{app}`.";
            return Err(Problem::new(Code::Forbidden, detail));
        }
        Ok(uri)
    }

    /// The path that [`Self::join`] would turn into that of `url`, if that is under the base.
    pub fn strip<'u>(&self, url: &'u Url) -> Option<&'u str> {
        let (path, depth) = (url.path(), self.path.matches('/').count());
        let end = path.match_indices('/').nth(depth);
        let (start, rest) = path.split_at(end.map_or(path.len(), |(at, _)| at));
        let is_base = percent_decode_str(start).eq(percent_decode_str(&self.path));
        (is_base && self.shares_origin_with(url)).then_some(rest)
    }

    /// A server behind a gateway that ends TLS may call itself `http`.
    pub fn shares_origin_with(&self, url: &Url) -> bool {
        let origin = url.origin().ascii_serialization();
        origin == self.origin || origin.replacen("http:", "https:", 1) == self.origin
    }
}

/// Some frameworks also route `/token.json` to `/token`. An endpoint at the root closes only the
/// root, or nothing would be left.
fn is_within(path: &str, closed: &str) -> bool {
    path.strip_prefix(closed)
        .is_some_and(|rest| rest.is_empty() || (!closed.is_empty() && rest.starts_with(['/', '.'])))
}
