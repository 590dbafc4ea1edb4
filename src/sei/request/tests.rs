use super::Dialect::{Oauth2, Sei, SeiSwp};
use super::GrantType::{ClientCredentials, Password};
use super::*;
use crate::sei::testing::{credentials, credentials_of, endpoint};

fn headers_in(dialect: Dialect, app_key: &str) -> Result<HeaderMap, Cause> {
    let endpoint = Endpoint {
        dialect,
        ..endpoint("https://sei.example")
    };
    let credentials = Credentials {
        app_key: Secret::new(app_key),
        app_secret: Secret::new("s +:"),
        ..credentials()
    };
    headers(Ask::Mint, &endpoint, &credentials)
}

#[test]
fn each_dialect_writes_its_own_form() {
    let token = Secret::new("t");
    let (refresh, revoke) = (Ask::Refresh(&token), Ask::Revoke(&token, TokenKind::Access));
    let account = "username=u&password=%C3%A9+%2B%26%3D%25%3A";
    for (dialect, grant_type, ask, form) in [
        (
            Sei,
            ClientCredentials,
            Ask::Mint,
            "grant_type=client_credentials&ACCOUNT",
        ),
        (Sei, Password, Ask::Mint, "grant_type=password&ACCOUNT"),
        (
            Sei,
            Password,
            refresh,
            "grant_type=refresh_token&refresh_token=t",
        ),
        (
            Sei,
            Password,
            revoke,
            "grant_type=invalidate_token&access_token=t",
        ),
        (SeiSwp, Password, Ask::Mint, "ACCOUNT"),
        (
            Oauth2,
            ClientCredentials,
            Ask::Mint,
            "grant_type=client_credentials&scope=a+b",
        ),
        (
            Oauth2,
            Password,
            Ask::Mint,
            "grant_type=password&ACCOUNT&scope=a+b",
        ),
        (
            Oauth2,
            Password,
            refresh,
            "grant_type=refresh_token&refresh_token=t",
        ),
        (
            Oauth2,
            Password,
            revoke,
            "token=t&token_type_hint=access_token",
        ),
    ] {
        let endpoint = Endpoint {
            dialect,
            grant_type,
            scope: Some("a b".into()),
            revocation_url: "https://sei.example/revoke".parse().ok(),
            ..endpoint("https://sei.example")
        };
        let request = Request::new(ask, &endpoint, &credentials_of("u", "é +&=%:")).unwrap();
        assert_eq!(request.form.expose(), form.replace("ACCOUNT", account));
        assert_eq!(request.url.path() == "/revoke", form.starts_with("token="));
    }
}

#[test]
fn a_token_to_revoke_goes_in_one_place_only() {
    let token = Secret::new("t");
    for (invalidate_token_in, field, header) in [
        (TokenPlace::AccessToken, "&access_token=t", None),
        (TokenPlace::Token, "&token=t", None),
        (TokenPlace::Header, "", Some("t")),
    ] {
        let endpoint = Endpoint {
            invalidate_token_in,
            ..endpoint("https://sei.example")
        };
        let write = |ask| Request::new(ask, &endpoint, &credentials()).unwrap();
        let request = write(Ask::Revoke(&token, TokenKind::Access));
        assert_eq!(
            request.form.expose(),
            format!("grant_type=invalidate_token{field}")
        );
        let sent = request.headers.get("access_token");
        assert_eq!(sent.map(|value| value.to_str().unwrap()), header);
        assert!(sent.is_none_or(HeaderValue::is_sensitive));
        assert!(
            !write(Ask::Refresh(&token))
                .headers
                .contains_key("access_token")
        );
    }
}

#[test]
fn sei_gets_the_key_and_secret_unchanged() {
    let headers = headers_in(Sei, "clé").unwrap();
    assert_eq!(
        headers[AUTHORIZATION],
        format!("Basic {}", STANDARD.encode("clé:s +:"))
    );
    assert_eq!(headers["appkey"].as_bytes(), "clé".as_bytes());
    assert!(headers[AUTHORIZATION].is_sensitive() && headers["appkey"].is_sensitive());
}

#[test]
fn oauth2_gets_an_encoded_pair_and_no_app_key() {
    let headers = headers_in(Oauth2, "clé").unwrap();
    assert_eq!(
        headers[AUTHORIZATION],
        format!("Basic {}", STANDARD.encode("cl%C3%A9:s+%2B%3A"))
    );
    assert!(!headers.contains_key("appkey"));
}

#[test]
fn the_wealth_platform_gets_the_grant_as_a_header() {
    assert_eq!(
        headers_in(SeiSwp, "key").unwrap()["grant_type"],
        "client_credentials"
    );
}

#[test]
fn a_line_break_in_the_app_key_is_never_sent() {
    assert_eq!(
        headers_in(Sei, "key\r\nx: y"),
        Err(Cause::CredentialsUnusable)
    );
}

#[test]
fn params_go_with_every_request_for_a_token_and_a_posted_secret_with_all() {
    let endpoint = Endpoint {
        dialect: Oauth2,
        grant_type: Password,
        scope: Some("read".into()),
        revocation_url: "https://sei.example/revoke".parse().ok(),
        client_auth: ClientAuth::ClientSecretPost,
        token_params: [("resource".into(), "a&grant_type=b".into())].into(),
        ..endpoint("https://sei.example")
    };
    let token = Secret::new("t");
    for (ask, params) in [
        (Ask::Mint, &["resource=a%26grant_type%3Db"][..]),
        (Ask::Refresh(&token), &["resource=a%26grant_type%3Db"]),
        (Ask::Revoke(&token, TokenKind::Access), &[]),
    ] {
        let request = Request::new(ask, &endpoint, &credentials()).unwrap();
        let is_own = |field: &str| Endpoint::OWN_FIELDS.contains(&field.split('=').next().unwrap());
        let form = request.form.expose();
        assert_eq!(
            Vec::from_iter(form.split('&').filter(|field| !is_own(field))),
            params
        );
        assert!(form.contains("&client_secret=s3cr3t%2Bof%2Fthe%3Dapp"));
        assert!(!request.headers.contains_key(AUTHORIZATION));
    }
}
