//! Which headers cross the proxy. actix and hyper use different versions of the `http` crate, so
//! each is copied.

use actix_web::http::header as actix;
use http::header::{ACCEPT_ENCODING, CONNECTION, MAX_FORWARDS};
use http::response::Parts;
use http::{HeaderMap, HeaderName, HeaderValue};

use super::coding;
use super::links::Links;
use super::mask::{Mask, contains};
use crate::api::problem::Problem;

/// The caller's headers that SEI may see. The body's framing is not among them.
pub(super) fn to_upstream(given: &actix::HeaderMap) -> HeaderMap {
    let connection = || given.get_all(actix::CONNECTION).map(|one| one.as_bytes());
    // Some clients send their key in a header of their own as well.
    let key = given
        .get(actix::AUTHORIZATION)
        .and_then(|value| value.as_bytes().rsplit(|&byte| byte == b' ').next());

    let mut headers = HeaderMap::with_capacity(given.len() + 2);
    for (name, value) in given {
        let (name, value) = (name.as_str(), value.as_bytes());
        if stays_with_the_broker(name)
            || is_hop_by_hop(name, connection())
            || key.is_some_and(|key| contains(value, key))
        {
            continue;
        }
        let value = match name == ACCEPT_ENCODING {
            true => HeaderValue::try_from(coding::narrow(value)),
            false => HeaderValue::from_bytes(value),
        };
        if let (Ok(name), Ok(value)) = (HeaderName::try_from(name), value) {
            headers.append(name, value);
        }
    }
    headers
}

/// RFC 9110 §7.6.2, for `OPTIONS`.
pub(super) fn count_hop(headers: &mut HeaderMap) -> Result<(), Problem> {
    let hops = headers.get(MAX_FORWARDS);
    match hops.and_then(|hops| hops.to_str().ok()?.parse::<u64>().ok()) {
        Some(0) => {
            return Err(Problem::invalid(
                "Max-Forwards",
                "is 0, so the call ends here",
            ));
        }
        Some(hops) => headers.insert(MAX_FORWARDS, (hops - 1).into()),
        None => None,
    };
    Ok(())
}

/// Adds those of SEI's headers that the caller may see.
pub(super) fn to_caller(
    answer: &Parts,
    mask: &Mask,
    links: &Links,
    headers: &mut actix::HeaderMap,
) {
    let options = answer.headers.get_all(CONNECTION);
    let connection = || options.iter().map(HeaderValue::as_bytes);
    for (name, value) in &answer.headers {
        let (name, value) = (name.as_str(), value.as_bytes());
        if belongs_to_the_app(name) || is_hop_by_hop(name, connection()) || mask.finds(value) {
            continue;
        }
        if let Some(value) = links.rewrite(answer.status, name, value)
            && let (Ok(name), Ok(value)) = (name.try_into(), actix::HeaderValue::from_bytes(&value))
        {
            headers.append(name, value);
        }
    }
    // SEI may allow a shared cache, but here one URL stands for a different app in each tenant.
    if headers.contains_key(actix::CACHE_CONTROL) {
        headers.append(
            actix::VARY,
            actix::HeaderValue::from_static("authorization"),
        );
    }
}

/// RFC 9110 §7.6.1.
fn is_hop_by_hop<'a>(name: &str, connection: impl Iterator<Item = &'a [u8]>) -> bool {
    matches!(
        name,
        "connection" | "keep-alive" | "te" | "trailer" | "transfer-encoding" | "upgrade"
    ) || name.starts_with("proxy-")
        || connection
            .flat_map(|options| options.split(|&byte| byte == b','))
            .any(|option| option.trim_ascii().eq_ignore_ascii_case(name.as_bytes()))
}

fn stays_with_the_broker(name: &str) -> bool {
    // CGI and its heirs cannot tell the two spellings apart.
    if name.contains('_') {
        let name = name.replace('_', "-");
        return stays_with_the_broker(&name) || is_hop_by_hop(&name, std::iter::empty());
    }
    match name {
        "authorization" | "appkey" | "cookie" => true,
        "host" | "content-length" | "expect" => true,
        // These would get round a grant's `methods` and `path_prefixes`.
        "x-http-method" | "x-http-method-override" | "x-method-override" => true,
        "x-rewrite-url" | "x-override-url" | "x-host" => true,
        // SEI trusts the broker's address, and might believe it about who is calling.
        "forwarded" | "x-real-ip" | "x-client-ip" | "true-client-ip" => true,
        "client-cert" | "client-cert-chain" | "x-client-cert" | "sm-user" => true,
        _ => ["x-forwarded", "x-original-", "x-envoy-", "x-ssl-"]
            .iter()
            .any(|prefix| name.starts_with(prefix)),
    }
}

/// The app's session with SEI, and what SEI says of its own host, which the broker is not.
fn belongs_to_the_app(name: &str) -> bool {
    matches!(
        name,
        "authorization" | "appkey" | "set-cookie" | "alt-svc" | "strict-transport-security"
    )
}
