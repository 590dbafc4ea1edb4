use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use proptest::prelude::*;

use super::*;
use crate::sei::testing::{APP_KEY, APP_SECRET, PASSWORD, USERNAME, credentials, credentials_of};
use crate::text::SHORT_LINE_CHARS;

#[test]
fn a_message_that_quotes_any_secret_is_withheld() {
    let basic = basic_credentials(Dialect::Sei, &credentials());
    let encoded_basic = basic_credentials(Dialect::Oauth2, &credentials());
    let redactor = Redactor::new(&credentials()).and([&Secret::new("a-refresh-token")]);
    for secret in [
        APP_KEY,
        APP_SECRET,
        USERNAME,
        PASSWORD,
        "a-refresh-token",
        basic.expose().trim_end_matches('='),
        encoded_basic.expose().trim_end_matches('='),
        &APP_KEY.to_lowercase(),
    ] {
        assert_eq!(
            redactor.message(&format!("got x{secret}x")).unwrap(),
            WITHHELD
        );
    }
}

#[test]
fn escaping_does_not_hide_a_secret() {
    let redactor = Redactor::new(&credentials_of("user", "é/ &\"%25😀"));
    for spelling in [
        "%C3%A9%2F+%26%22%2525%F0%9F%98%80",
        "%c3%a9/%20&%22%2525😀",
        r#"\u00e9\/ \u0026\"%25\ud83d\ude00"#,
        "&#233;&#x2F; &amp;&quot;%25?",
    ] {
        assert_eq!(redactor.message(spelling).unwrap(), WITHHELD, "{spelling}");
    }
}

#[test]
fn wrapping_or_tidying_does_not_hide_a_secret() {
    let redactor = Redactor::new(&credentials_of("user", "correct  horse"));
    for spelling in [
        "correct\r\n    horse",
        "correct horse",
        "correct\0\u{a0}horse",
        "cor\n\trect  horse",
        r"cor\r\nrect%0A++horse",
    ] {
        assert_eq!(redactor.message(spelling).unwrap(), WITHHELD, "{spelling}");
    }
    assert_eq!(redactor.message("correct\nhouse").unwrap(), "correct house");
}

#[test]
fn a_right_and_a_wrong_guess_at_a_password_give_the_same_message() {
    let message = |guess| {
        let redactor = Redactor::new(&credentials_of(guess, "hunter-two"));
        redactor.message("Bad login: someone hunter-two")
    };
    assert_eq!(message("someone h"), message("someone x"));
}

#[test]
fn no_cut_leaves_half_a_secret() {
    let redactor = Redactor::new(&credentials());
    for padding in [
        ".".repeat(SHORT_LINE_CHARS - 5),
        " ".repeat(MAX_SEARCHED_BYTES - 5),
    ] {
        let message = redactor.message(&format!("{padding}{APP_KEY}")).unwrap();
        assert!(!message.contains(&APP_KEY[..3]), "{message}");
    }
}

#[test]
fn a_short_secret_counts_only_as_a_word() {
    let redactor = Redactor::new(&credentials_of("", "a"));
    assert_eq!(redactor.message("bad password=a").unwrap(), WITHHELD);
    assert_eq!(redactor.identifier("67e1-a-03ad").unwrap(), "67e1-a-03ad");
}

#[test]
fn a_product_may_share_its_name_with_the_account() {
    let redactor = Redactor::new(&credentials_of("Investors", PASSWORD));
    assert_eq!(redactor.value("Investors", 64).unwrap(), "Investors");
    assert_eq!(redactor.value(&format!("Investors {PASSWORD}"), 64), None);
}

#[test]
fn for_outsiders_even_a_short_secret_spoils_a_value() {
    let redactor = Redactor::for_outsiders(&credentials_of("svc", "pw"), []);
    assert_eq!(redactor.identifier("no.role.for.svc"), None);
    assert_eq!(redactor.value("Investors pw", 64), None);
}

#[test]
fn only_identifiers_pass_as_identifiers() {
    let redactor = Redactor::new(&credentials());
    for text in [
        "",
        "two words",
        "<b>",
        "nul\0",
        &"x".repeat(129),
        &format!("id-{APP_KEY}"),
        USERNAME,
    ] {
        assert_eq!(redactor.identifier(text), None, "{text}");
    }
}

proptest! {
    #![proptest_config(crate::seeded(128))]

    #[test]
    fn any_password_is_found_in_any_encoding(password in "\\PC{6,24}") {
        let redactor = Redactor::new(&credentials_of(USERNAME, &password));
        let json = serde_json::to_string(&password).unwrap();
        for spelling in [
            password.clone(),
            json[1..json.len() - 1].to_owned(),
            utf8_percent_encode(&password, NON_ALPHANUMERIC).to_string(),
            url::form_urlencoded::byte_serialize(password.as_bytes()).collect(),
        ] {
            prop_assert_eq!(redactor.message(&spelling).unwrap(), WITHHELD);
        }
    }

    #[test]
    fn a_message_is_one_short_line(text in "(?s)(.|[%&#;\\\\u0-9]){0,600}") {
        let message = Redactor::new(&credentials()).message(&text).unwrap_or_default();
        prop_assert!(message.chars().count() <= SHORT_LINE_CHARS);
        prop_assert!(!message.contains(char::is_control));
    }
}
