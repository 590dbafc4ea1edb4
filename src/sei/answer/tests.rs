use proptest::prelude::*;
use serde_json::json;

use super::*;
use crate::sei::testing::{APP_KEY, PASSWORD, any_body, credentials_of, endpoint, redactor, reply};

fn read_as(endpoint: &Endpoint, body: impl ToString) -> Result<Minted, Cause> {
    Minted::read(&reply(200, body), endpoint, &redactor()).map_err(|failure| failure.cause)
}

fn read(body: impl ToString) -> Result<Minted, Cause> {
    read_as(&endpoint("https://sei.example"), body)
}

fn read_with(field: &str, value: Value) -> Result<Minted, Cause> {
    let mut body = json!({"access_token": "QxHKdx0nk2i", "refresh_token": "a-refresh-token"});
    body[field] = value;
    read(body)
}

#[test]
fn the_sample_from_seis_reference_is_read() {
    let minted = read(json!({
        "refresh_token_expires_in": "0", "api_product_list": "[Investors]",
        "api_product_list_json": ["Investors"], "token_type": "BearerToken",
        "issued_at": "1529525648451", "client_id": APP_KEY, "access_token": "QxHKdx0nk2i",
        "scope": "", "expires_in": "3599", "refresh_count": "0", "status": "approved",
    }))
    .unwrap();
    assert_eq!(minted.access_token.expose(), "QxHKdx0nk2i");
    assert_eq!(minted.expires_in, Some(Duration::from_secs(3599)));
    assert_eq!(minted.api_products, ["Investors"]);
    assert!(minted.refresh.is_none());
}

#[test]
fn a_refresh_token_that_had_to_be_mended_is_dropped() {
    for (value, is_kept) in [
        (r#""good""#, true),
        (r#""b\ad""#, false),
        ("undefined", false),
    ] {
        let body = format!(r#"{{"access_token": "QxHKdx0nk2i", "refresh_token": {value}}}"#);
        assert_eq!(read(body).unwrap().refresh.is_some(), is_kept, "{value}");
    }
}

#[test]
fn a_lifetime_is_a_number_or_a_string_and_is_bounded() {
    for (value, seconds) in [
        (json!(60), Some(60)),
        (json!(" 60.9 "), Some(60)),
        (json!(1e300), Some(MAX_LIFETIME.as_secs())),
        (json!(null), None),
        (json!(""), None),
    ] {
        assert_eq!(
            read_with("expires_in", value).unwrap().expires_in,
            seconds.map(Duration::from_secs)
        );
    }
}

#[test]
fn a_token_with_no_life_is_unusable() {
    for value in [
        json!(0),
        json!("-5"),
        json!("soon"),
        json!("NaN"),
        json!([]),
    ] {
        assert_eq!(
            read_with("expires_in", value).unwrap_err(),
            Cause::UnusableToken
        );
    }
}

#[test]
fn a_token_that_is_no_header_value_or_is_a_secret_is_unusable() {
    let long = "x".repeat(MAX_TOKEN_BYTES + 1);
    for token in [
        "",
        "a b",
        "a\r\nb",
        "é",
        &long,
        APP_KEY,
        &format!("x{APP_KEY}"),
        "a-refresh-token",
    ] {
        assert_eq!(
            read_with("access_token", json!(token)).unwrap_err(),
            Cause::UnusableToken
        );
    }
}

#[test]
fn a_cancelled_token_is_a_failure() {
    assert!(read_with("status", json!("Active")).is_ok());
    assert_eq!(
        read_with("status", json!("Cancel")).unwrap_err(),
        Cause::TokenNotLive
    );
}

#[test]
fn an_answer_that_denies_success_is_a_rejection_whatever_is_in_the_tokens_place() {
    for token in [json!(""), json!(null), json!("N/A")] {
        for body in [
            json!({"status": "error", "access_token": token}),
            json!({"success": false, "access_token": token}),
        ] {
            assert_eq!(read(body).unwrap_err(), Cause::CredentialsRejected);
        }
    }
    assert!(read_with("errors", json!(["a scope was ignored"])).is_ok());
}

#[test]
fn a_refresh_token_with_zero_life_has_no_known_expiry() {
    let life = |value| {
        read_with("refresh_token_expires_in", value)
            .unwrap()
            .refresh
            .unwrap()
            .expires_in
    };
    assert_eq!(life(json!("0")), None);
    assert_eq!(life(json!("90")), Some(Duration::from_secs(90)));
}

#[test]
fn products_are_read_from_the_string_when_the_array_is_absent() {
    let products = |list| {
        read_with("api_product_list", json!(list))
            .unwrap()
            .api_products
    };
    assert_eq!(products("[Investors, Accounts]"), ["Investors", "Accounts"]);
    assert!(products("[]").is_empty());
}

#[test]
fn a_product_that_quotes_a_secret_is_dropped() {
    let products = |field, list| read_with(field, list).unwrap().api_products;
    let array = json!([APP_KEY, "Investors"]);
    assert_eq!(products("api_product_list_json", array), ["Investors"]);
    // Split at its comma, this secret would not be found.
    let redactor = redactor().and([&Secret::new("first-half,second-half")]);
    let body = json!({"access_token": "t", "api_product_list": "[first-half,second-half]"});
    let minted = Minted::read(
        &reply(200, body),
        &endpoint("https://sei.example"),
        &redactor,
    );
    assert!(minted.unwrap().api_products.is_empty());
}

#[test]
fn a_scope_that_quotes_a_secret_is_dropped() {
    for secret in [PASSWORD, "a-refresh-token", "QxHKdx0nk2i"] {
        assert_eq!(
            read_with("scope", json!(format!("read {secret}")))
                .unwrap()
                .scope,
            ""
        );
    }
}

#[test]
fn no_piece_of_a_secret_that_was_left_unescaped_is_shown() {
    for password in [
        r#"correct","battery"#,
        r"correct\/battery",
        r"correct\\battery",
    ] {
        let redactor = Redactor::new(&credentials_of("user", password));
        let body = format!(r#"{{"access_token":"t","api_product_list":["A","{password}"]}}"#);
        let minted = Minted::read(
            &reply(200, body),
            &endpoint("https://sei.example"),
            &redactor,
        );
        assert_eq!(minted.unwrap().api_products, ["A"], "{password}");
    }
}

#[test]
fn oauth2_defaults_the_scope_and_takes_only_bearer_tokens() {
    let endpoint = Endpoint {
        dialect: Dialect::Oauth2,
        scope: Some("read".into()),
        ..endpoint("https://sei.example")
    };
    let read = |name| read_as(&endpoint, json!({"access_token": "t", "token_type": name}));
    assert_eq!(read("Bearer").unwrap().scope, "read");
    assert_eq!(read("DPoP").unwrap_err(), Cause::UnusableToken);
}

proptest! {
    #![proptest_config(crate::seeded(128))]

    #[test]
    fn any_token_that_is_read_is_fit_to_hand_out(body in any_body()) {
        if let Ok(minted) = read(body) {
            let token = minted.access_token.expose();
            prop_assert!(http::HeaderValue::from_str(token).is_ok());
            prop_assert!(minted.expires_in.is_none_or(|life| !life.is_zero() && life <= MAX_LIFETIME));
            let shown = format!("{token} {minted:?}");
            prop_assert!(!shown.contains(APP_KEY));
        }
    }
}
