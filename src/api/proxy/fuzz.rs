//! What must hold of any path that a caller sends, and of any link in the answer to it.

#![allow(clippy::unwrap_used)]

use std::collections::BTreeSet;

use actix_web::http::Uri as RequestUri;
use http::{HeaderValue, StatusCode};
use percent_encoding::{AsciiSet, percent_decode, percent_encode};
use serde_json::json;
use url::Url;

use super::links::Links;
use super::path::{Base, Target};
use crate::registry::Grant;
use crate::sei::{Dialect, Endpoint, GrantType};

/// Steps multiply, so the readings of a long path could take for ever to list.
const MAX_READINGS: usize = 200;

/// What a server may do to a path before it routes it or passes it on.
type Step = fn(&[u8]) -> Vec<u8>;

/// A chain of servers does any of these, in any order.
const STEPS: [Step; 8] = [
    |path| percent_decode(path).collect(),
    |path| Vec::from_iter(path.split(|byte| *byte == b'\\')).join(&b'/'),
    |path| Vec::from_iter(path.split(|byte| *byte == b'+')).join(&b' '),
    |path| before(b"?#\0", path).to_vec(),
    |path| each_segment(path, |segment| before(b";", segment)),
    |path| each_segment(path, <[u8]>::trim_ascii),
    |path| each_chunk(path, |text| text.to_uppercase().to_lowercase()),
    |path| each_chunk(path, |text| text.chars().map(narrow).collect()),
];

pub(super) fn endpoint(api_url: &str, token_url: &str) -> Endpoint {
    Endpoint {
        dialect: Dialect::Oauth2,
        grant_type: GrantType::ClientCredentials,
        token_url: token_url.parse().unwrap(),
        api_url: api_url.parse().unwrap(),
        invalidate_token_in: Default::default(),
        revocation_url: None,
        scope: None,
        client_auth: Default::default(),
        token_params: Default::default(),
    }
}

/// The first line follows `/proxy/app/`, and the rest is a header's value in the answer.
pub(crate) fn fuzz_path(input: &[u8]) -> bool {
    let rest = before(b"\n", input);
    let link = input[rest.len()..].trim_ascii();
    let Ok(asked) = RequestUri::try_from([b"/proxy/app/", rest].concat()) else {
        return false;
    };
    let base = Base::of(&endpoint("https://a.test/v1", "https://a.test/v1/a/ask")).unwrap();
    let target = Target::of(&asked);
    let Ok(sent) = base.join(&target) else {
        return false;
    };
    assert_eq!(sent.authority().unwrap(), "a.test");
    assert_eq!(sent.path().strip_prefix("/v1"), Some(target.path));
    assert_eq!(sent.query(), asked.query());

    let grant = json!({"app": "app", "path_prefixes": ["/a/b"]});
    let grant: Grant = serde_json::from_value(grant).unwrap();
    for reading in readings(sent.path()) {
        let reading = String::from_utf8_lossy(&reading);
        let route = route(&reading);
        let is_under = |prefix: &[&str]| route.starts_with(prefix);
        assert!(is_under(&["v1"]), "{sent} leaves the base as {reading}");
        assert!(
            !is_under(&["v1", "a", "ask"]) && !is_under(&["v1", "oauthtoken"]),
            "{sent} is a token endpoint as {reading}"
        );
        assert!(
            is_under(&["v1", "a", "b"]) || !grant.allows_path(target.path),
            "{sent} leaves the grant as {reading}"
        );
    }
    let links = Links {
        public_url: None,
        asked: &asked,
        sent: &sent,
        base: &base,
    };
    if HeaderValue::from_bytes(link).is_ok() {
        check_link(&links, link);
    }
    true
}

/// A header stays valid, and leads to no route of the broker's but this app's proxy.
fn check_link(links: &Links, value: &[u8]) {
    let rewrite = |name| links.rewrite(StatusCode::FOUND, name, value);
    for name in ["location", "content-location", "link", "refresh"] {
        assert!(HeaderValue::from_bytes(&rewrite(name).unwrap_or_default()).is_ok());
    }
    let escape = |url: &[u8]| percent_encode(url, &AsciiSet::EMPTY).to_string();
    let page = Url::parse(&format!("https://the-broker.test{}", links.asked)).unwrap();
    let location = rewrite("content-location").unwrap_or_default();
    if let Ok(followed) = page.join(&escape(&location))
        && followed.origin() == page.origin()
        // Only a relative link could have been meant for the upstream.
        && let Ok(meant) = Url::parse(&links.sent.to_string())
        && let Ok(meant) = meant.join(&escape(value))
        && meant.origin() != page.origin()
    {
        let path = followed.path().strip_prefix("/proxy/app");
        assert!(path.is_some(), "{meant} became {followed}");
        assert_eq!(path, links.base.strip(&meant), "{meant} became {followed}");
    }
}

fn readings(path: &str) -> BTreeSet<Vec<u8>> {
    let (mut seen, mut waiting) = (BTreeSet::new(), vec![path.as_bytes().to_vec()]);
    while let Some(reading) = waiting.pop().filter(|_| seen.len() < MAX_READINGS) {
        if !seen.contains(&reading) {
            waiting.extend(STEPS.map(|step| step(&reading)));
            seen.insert(reading);
        }
    }
    seen
}

/// Without dot segments or empty ones, nor the dots that Windows drops from the end of a name.
fn route(path: &str) -> Vec<&str> {
    let mut route = Vec::new();
    for segment in path.split('/') {
        match segment.trim_end_matches(['.', ' ']) {
            _ if segment == ".." => drop(route.pop()),
            "" => {}
            name => route.push(name),
        }
    }
    route
}

fn before<'a>(stops: &[u8], bytes: &'a [u8]) -> &'a [u8] {
    bytes.split(|byte| stops.contains(byte)).next().unwrap()
}

fn each_segment(path: &[u8], change: fn(&[u8]) -> &[u8]) -> Vec<u8> {
    Vec::from_iter(path.split(|byte| *byte == b'/').map(change)).join(&b'/')
}

/// Bytes that are not UTF-8 stay as they are.
fn each_chunk(path: &[u8], change: fn(&str) -> String) -> Vec<u8> {
    let chunks = path.utf8_chunks();
    Vec::from_iter(
        chunks.flat_map(|chunk| [change(chunk.valid()).as_bytes(), chunk.invalid()].concat()),
    )
}

fn narrow(c: char) -> char {
    match u32::from(c) {
        wide @ 0xFF01..=0xFF5E => char::from_u32(wide - 0xFEE0).unwrap(),
        _ => c,
    }
}
