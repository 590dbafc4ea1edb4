//! The URLs in SEI's headers. One under `api_url` is made to lead back through the proxy, and no
//! other is left to resolve against the broker.

mod syntax;

use std::borrow::Cow;

use actix_web::http::Uri as RequestUri;
use http::{StatusCode, Uri};
use percent_encoding::{AsciiSet, CONTROLS, percent_encode};
use url::Url;

use super::PREFIX;
use super::path::{Base, Target};
use crate::config::PublicUrl;

/// `Url` would trim a space that stands before the query.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ');

pub(super) struct Links<'a> {
    pub public_url: Option<&'a PublicUrl>,
    pub asked: &'a RequestUri,
    pub sent: &'a Uri,
    pub base: &'a Base,
}

/// What becomes of a URL, up to its query.
enum Fate {
    Kept,
    Proxied(String),
    /// Was relative, and leaves `api_url`.
    Outside(Url),
}

impl Links<'_> {
    /// A header's value for the caller, unless the header is to be left out.
    pub fn rewrite<'v>(
        &self,
        status: StatusCode,
        name: &str,
        value: &'v [u8],
    ) -> Option<Cow<'v, [u8]>> {
        let Some(references) = syntax::references(name, value) else {
            return Some(value.into());
        };
        let is_redirect = name == "location" && status.is_redirection();
        let (mut rewritten, mut done) = (Vec::new(), 0);
        for place in references {
            // The query and fragment stay as they are, since `Url` would escape them anew.
            let reference = value[place.clone()]
                .trim_ascii_end()
                .split(|byte| b"?#".contains(byte))
                .next()?;
            let replacement = match self.fate(reference)? {
                Fate::Kept => continue,
                Fate::Proxied(path) => path,
                // In full, it would send a client that follows redirects to SEI with its key.
                Fate::Outside(url) if is_redirect && self.base.shares_origin_with(&url) => {
                    return None;
                }
                Fate::Outside(url) => url.into(),
            };
            rewritten.extend([&value[done..place.start], replacement.as_bytes()].concat());
            done = place.start + reference.len();
        }
        rewritten.extend(&value[done..]);
        Some(rewritten.into())
    }

    fn fate(&self, reference: &[u8]) -> Option<Fate> {
        // Browsers drop tabs, even from between two dots.
        let mut reference = reference.trim_ascii_start().to_vec();
        reference.retain(|byte| *byte != b'\t');
        let reference = percent_encode(&reference, ESCAPED).to_string();
        let Ok(url) = Url::parse(&self.sent.to_string()).ok()?.join(&reference) else {
            return Some(Fate::Kept);
        };
        let target = Target::of(self.asked);
        // To `join`, as to a browser, `https:/path` is relative on an `https` page.
        let is_full = Url::parse(&reference).is_ok_and(|alone| alone == url);
        let root = match self.public_url {
            Some(public) if is_full => &public.to_string(),
            Some(public) => public.path(),
            None => "",
        };
        Some(match self.base.strip(&url) {
            Some(_) if self.works_as_it_is(&reference, &target) => Fate::Kept,
            Some(path) => Fate::Proxied([root, PREFIX, "/", target.app, path].concat()),
            None if is_full => Fate::Kept,
            None => Fate::Outside(url),
        })
    }

    /// The caller resolves a reference against its own URL, which ends as SEI's does, unless it
    /// stops at the app's name.
    fn works_as_it_is(&self, reference: &str, target: &Target) -> bool {
        let only_descends = !reference.starts_with('/')
            && !reference.contains([':', '\\', '%'])
            && !reference.contains("..");
        reference.is_empty() || (only_descends && self.asked.path().ends_with(target.path))
    }
}
