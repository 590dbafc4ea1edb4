use proptest::prelude::*;

use super::*;
use crate::api::proxy::fuzz::{endpoint, fuzz_path};

#[test]
fn a_url_that_lost_its_tls_at_a_gateway_is_still_under_the_base() {
    let base = Base::of(&endpoint(
        "https://sei.example/v1",
        "https://sei.example/token",
    ))
    .unwrap();
    let is_under = |url: &str| base.strip(&url.parse().unwrap()) == Some("/jobs");
    assert!(is_under("http://sei.example/v1/jobs"));
    assert!(!is_under("http://sei.example:8080/v1/jobs"));
}

fn join(api_url: &str, token_url: &str, rest: &str) -> Result<String, Code> {
    let endpoint = endpoint(api_url, token_url);
    let uri = format!("/proxy/app{rest}").parse().unwrap();
    let joined = Base::of(&endpoint).unwrap().join(&Target::of(&uri));
    joined
        .map(|uri| uri.to_string())
        .map_err(|problem| problem.code())
}

#[test]
fn a_path_is_appended_to_the_api_url() {
    for (api_url, rest, joined) in [
        ("https://a.test", "", "https://a.test/"),
        ("https://a.test:444/v1/", "/x?", "https://a.test:444/v1/x?"),
        ("https://a.test/v1", "/@b.test", "https://a.test/v1/@b.test"),
    ] {
        assert_eq!(join(api_url, "https://a.test/token", rest).unwrap(), joined);
    }
}

#[test]
fn a_token_endpoint_below_the_api_url_is_closed() {
    let join = |rest| join("https://a.test/auth/", "https://a.test/auth/Token", rest);
    assert_eq!(join("/token"), Err(Code::Forbidden));
    assert!(join("/tokens").is_ok());
}

#[test]
fn a_token_endpoint_at_the_root_closes_only_the_root() {
    let join = |rest| join("https://a.test", "https://a.test", rest);
    assert_eq!(join("/"), Err(Code::Forbidden));
    assert!(join("/investors").is_ok());
}

#[test]
fn letters_that_a_change_of_case_turns_into_ascii_are_that_ascii() {
    for path in [
        "/acceß/kin",
        "/acceẞ/\u{212A}İn",
        "/acceſſ/kın",
        "/％61ccess/Ｋin",
    ] {
        assert_eq!(canonical(path).unwrap(), "/access/kin", "{path}");
    }
}

#[test]
fn what_servers_would_read_differently_is_named() {
    for (path, ambiguity) in [
        ("/a/..;x/b", Ambiguity::DotSegment),
        ("/a/%252e%252e%20/b", Ambiguity::DotSegment),
        ("/a/%EF%BC%8E%EF%BC%8E/b", Ambiguity::DotSegment),
        ("/a/％2e％2e/b", Ambiguity::DotSegment),
        ("/a/%25%EF%BC%92e./b", Ambiguity::DotSegment),
        ("/a/..%252ﬁles", Ambiguity::DotSegment),
        ("/a％u002fb", Ambiguity::Escape),
        ("/a%00", Ambiguity::Control),
        ("/%5Chost/a", Ambiguity::Authority),
        ("/a;x%2Fy/b", Ambiguity::SlashInParameters),
        ("/a%C0%AFb", Ambiguity::Escape),
        ("/a%u002fb", Ambiguity::Escape),
        ("/%252525252541", Ambiguity::Escape),
    ] {
        assert_eq!(canonical(path), Err(ambiguity), "{path}");
    }
}

proptest! {
    #![proptest_config(crate::seeded(256))]

    #[test]
    fn no_mix_of_case_and_escapes_hides_the_token_endpoint(
        choices in prop::collection::vec((any::<bool>(), 0..4_usize), 13),
    ) {
        let spelt = "v2/oauthtoken".bytes().zip(choices).map(|(byte, (upper, depth))| {
            let byte = if upper { byte.to_ascii_uppercase() } else { byte };
            match depth {
                0 => char::from(byte).to_string(),
                _ => format!("%{}{byte:02x}", "25".repeat(depth - 1)),
            }
        });
        let path = format!("/{}", spelt.collect::<String>());
        prop_assert_eq!(join("https://a.test", "https://b.test/t", &path), Err(Code::Forbidden));
    }

    #[test]
    fn an_accepted_path_stays_on_the_api_url(path in r"(/|\.|%2e|%2f|%5c|%25|;|@|:|a){0,12}") {
        fuzz_path(path.as_bytes());
    }
}

#[test]
fn an_origin_is_the_same_in_any_letter_case_and_with_its_default_port() {
    let base = Base::of(&endpoint("https://a.test/v1", "https://a.test/token")).unwrap();
    for (url, rest) in [
        ("HTTPS://A.Test:443/v1/x", Some("/x")),
        ("https://a.test:444/v1/x", None),
        ("https://a.test.b.test/v1/x", None),
        ("https://a.test/V1/x", None),
    ] {
        assert_eq!(base.strip(&url.parse().unwrap()), rest, "{url}");
    }
}
