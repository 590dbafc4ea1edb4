//! What must hold of any answer from a token service, also one that quotes the app's secrets.

#![allow(clippy::unwrap_used)]

use std::sync::LazyLock;

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::{MAX_LIFETIME, Minted, tokens_in};
use crate::secret::Secret;
use crate::sei::redact::Redactor;
use crate::sei::reply::Reply;
use crate::sei::{
    Account, Credentials, Dialect, Endpoint, Failure, GrantType, compression,
    may_mean_token_is_dead, sloppy_json,
};
use crate::text;

/// Less than the client's, so that a bomb reaches it soon.
const MAX_BYTES: usize = 64 * 1024;
/// Every secret starts and ends so. No escape takes the first letter for its own.
const ENDS: [&str; 2] = ["QzXw7kLp", "Hq9vJmYs"];

static SECRETS: LazyLock<[String; 3]> =
    LazyLock::new(|| ["-", " +/é&%25<😀", r#"\/",""#].map(|middle| ENDS.join(middle)));

/// As gateways quote them: bare, for JSON, for a URL, for a form, for HTML, and with lines wrapped.
static QUOTES: LazyLock<Vec<String>> = LazyLock::new(|| {
    let spellings = |secret: &String| {
        [
            secret.clone(),
            json!(secret).to_string().trim_matches('"').into(),
            utf8_percent_encode(secret, NON_ALPHANUMERIC).to_string(),
            url::form_urlencoded::byte_serialize(secret.as_bytes()).collect(),
            secret.replace('&', "&amp;").replace('"', "&#34;"),
            secret.replace(' ', "\r\n  "),
        ]
    };
    SECRETS.iter().flat_map(spellings).collect()
});

/// A status, a header on each line, an empty line, and the body. Once that is decompressed, `$a`
/// to `$r` become the quotes of secrets.
pub(crate) fn fuzz_answer(input: &[u8]) -> bool {
    let Some(reply) = reply(input) else {
        return false;
    };
    let [app_key, app_secret, password] = SECRETS.each_ref().map(Secret::new);
    let username = Secret::new("svc-test");
    let redactor = Redactor::new(&Credentials {
        app_key,
        app_secret,
        account: Some(Account { username, password }),
        certificate: None,
    });
    let strict = serde_json::from_slice(&reply.body).unwrap_or_default();
    check_mending(&reply.body, &strict);
    may_mean_token_is_dead(
        reply.status.as_u16(),
        reply.header("www-authenticate"),
        &reply.body,
    );
    match reply.revoked(&redactor) {
        Ok(tracking_id) => check_shown(&tracking_id.unwrap_or_default()),
        Err(failure) => check_failure(&failure),
    }
    let outcome = Minted::read(&reply, &endpoint(&reply), &redactor);
    match &outcome {
        Ok(minted) => check_minted(minted, &reply, &strict),
        Err(failure) => check_failure(failure),
    }
    outcome.is_ok()
}

fn reply(input: &[u8]) -> Option<Reply> {
    let (head, body) = input.split_at(memchr::memmem::find(input, b"\n\n")?);
    let plain = compression::undo(body[2..].to_vec(), MAX_BYTES).ok()?;
    assert!(plain.len() <= MAX_BYTES || plain == body[2..]);
    // A header that was wrapped arrives as one line.
    let head = text::decode_lossy(&plant(head)?).replace("\r\n ", " ");
    let mut lines = head.lines();
    let status = StatusCode::from_bytes(lines.next()?.as_bytes()).ok()?;
    let header = |line: &str| {
        let (name, value) = line.split_once(": ")?;
        Some((name.parse::<HeaderName>().ok()?, value.parse().ok()?))
    };
    Some(Reply {
        status,
        headers: HeaderMap::from_iter(lines.filter_map(header)),
        body: plant(&plain)?,
    })
}

/// Nothing if the fuzzer has learnt a piece of a secret, which could then show with no fault.
fn plant(text: &[u8]) -> Option<Vec<u8>> {
    let letters = text.iter().filter(|byte| byte.is_ascii_alphanumeric());
    let letters = String::from_iter(letters.map(|&byte| char::from(byte)));
    if ENDS.iter().any(|end| letters.contains(&end[2..6])) {
        return None;
    }
    let mut parts = text.split(|byte| *byte == b'$');
    let mut planted = parts.next()?.to_vec();
    for part in parts {
        let letter = part.first().map(|letter| letter.wrapping_sub(b'a'));
        match letter.and_then(|letter| QUOTES.get(usize::from(letter))) {
            Some(quote) => planted.extend([quote.as_bytes(), &part[1..]].concat()),
            None => planted.extend([b"$", part].concat()),
        }
    }
    Some(planted)
}

fn endpoint(reply: &Reply) -> Endpoint {
    Endpoint {
        dialect: reply
            .header("dialect")
            .map_or(Dialect::Sei, |_| Dialect::Oauth2),
        grant_type: GrantType::ClientCredentials,
        token_url: "https://a.test/token".parse().unwrap(),
        api_url: "https://a.test".parse().unwrap(),
        invalidate_token_in: Default::default(),
        revocation_url: None,
        scope: Some("r w".into()),
        client_auth: Default::default(),
        token_params: Default::default(),
    }
}

/// What follows an object makes it need mending, which must change nothing in it.
fn check_mending(body: &[u8], strict: &Value) {
    let brackets = body.iter().filter(|byte| b"{[".contains(byte));
    if strict.is_object() && brackets.count() <= 32 && body.len() <= MAX_BYTES {
        assert_eq!(sloppy_json::read(&[body, b"trailer"].concat()), *strict);
    }
}

fn check_minted(minted: &Minted, reply: &Reply, strict: &Value) {
    let token = minted.access_token.expose();
    assert!(reply.status.is_success());
    assert!(strict.is_null() || strict["access_token"] == token);
    assert_eq!(tokens_in(reply)[0].0.expose(), token);
    assert!(HeaderValue::from_str(token).is_ok_and(|header| header.to_str().is_ok()));
    assert!(!QUOTES.iter().any(|quote| token.contains(quote)), "{token}");
    assert!((minted.expires_in).is_none_or(|life| !life.is_zero() && life <= MAX_LIFETIME));

    let refresh = minted
        .refresh
        .as_ref()
        .map(|refresh| refresh.token.expose());
    let values = minted.api_products.iter().chain(&minted.tracking_id);
    for value in values.chain([&minted.scope]) {
        check_shown(value);
        let mut tokens = refresh.into_iter().chain([token]);
        assert!(
            !tokens.any(|token| token.trim().len() >= 6 && value.contains(token)),
            "{value}"
        );
    }
}

fn check_failure(failure: &Failure) {
    for text in [&failure.code, &failure.tracking_id, &failure.message] {
        let text = text.as_deref().unwrap_or_default();
        check_shown(text);
        assert!(text.chars().count() <= text::SHORT_LINE_CHARS);
    }
    assert!(failure.retry_after.unwrap_or_default().as_secs() <= 15 * 60);
}

fn check_shown(text: &str) {
    assert!(!ENDS.iter().any(|end| text.contains(end)), "{text}");
    assert!(!text.contains(char::is_control), "{text:?}");
}
