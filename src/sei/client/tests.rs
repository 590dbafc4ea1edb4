use super::*;
use crate::sei::FailureKind;
use crate::sei::testing::{
    APP_KEY, Server, certificate, credentials, credentials_of, endpoint, http,
};

const TOKEN: &str = r#"{"access_token": "a-token", "expires_in": "3599"}"#;

async fn mint_from(server: &Server) -> Result<Minted, Failure> {
    server
        .client()
        .mint(&endpoint(&server.url), &credentials())
        .await
}

#[tokio::test]
async fn a_mint_is_one_post() {
    let server = Server::plain(http("200 OK\r\nrequesttrackingid: id-1", TOKEN));
    let minted = mint_from(&server).await.unwrap();
    assert_eq!(minted.access_token.expose(), "a-token");
    assert_eq!(minted.tracking_id.unwrap(), "id-1");
    let [request] = server.requests().try_into().unwrap();
    assert!(request.starts_with("POST /token HTTP/1.1") && request.contains(APP_KEY));
}

#[tokio::test]
async fn nothing_is_sent_to_an_origin_off_the_list() {
    let (allowed, other) = (Server::plain(""), Server::plain(""));
    let outcome = allowed
        .client()
        .mint(&endpoint(&other.url), &credentials())
        .await;
    assert_eq!(outcome.unwrap_err().cause, Cause::UpstreamNotAllowed);
    let dialer = allowed.client().dialer(&other.url.parse().unwrap(), None);
    assert_eq!(dialer.err().unwrap().cause, Cause::UpstreamNotAllowed);
    assert!(other.requests().is_empty());
}

#[tokio::test]
async fn a_redirect_is_not_followed() {
    let server = Server::plain(http("307 Elsewhere\r\nlocation: /elsewhere", ""));
    assert_eq!(
        mint_from(&server).await.unwrap_err().cause,
        Cause::Redirected
    );
    assert_eq!(server.requests().len(), 1);
}

#[tokio::test]
async fn a_broken_answer_is_named() {
    for (answer, cause) in [
        (String::new(), Cause::ConnectionLost),
        (
            http("200 OK", &" ".repeat(MAX_ANSWER_BYTES + 1)),
            Cause::AnswerTooLarge,
        ),
        (
            "HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\n{".into(),
            Cause::ConnectionLost,
        ),
    ] {
        assert_eq!(
            mint_from(&Server::plain(answer)).await.unwrap_err().cause,
            cause
        );
    }
}

#[tokio::test]
async fn a_401_that_is_cut_short_is_still_a_rejection() {
    let server = Server::plain("HTTP/1.1 401 No\r\ncontent-length: 9\r\n\r\n{");
    assert_eq!(
        mint_from(&server).await.unwrap_err().kind(),
        FailureKind::Rejected
    );
}

#[tokio::test]
async fn silence_ends_in_a_timeout() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = endpoint(&format!("http://{}", listener.local_addr().unwrap()));
    let network = Network::new(rustls::RootCertStore::empty(), None).unwrap();
    let allowed = AllowList::new(vec![endpoint.token_url.origin()]);
    let client = Client::on(network, allowed, Duration::from_millis(50)).unwrap();
    assert_eq!(
        client
            .mint(&endpoint, &credentials())
            .await
            .unwrap_err()
            .cause,
        Cause::Timeout
    );
}

#[tokio::test]
async fn a_revocation_that_the_upstream_cannot_do_sends_nothing() {
    let server = Server::plain("");
    let (client, token) = (server.client(), Secret::new("t"));
    let sei = endpoint(&server.url);
    let oauth2 = Endpoint {
        dialect: Dialect::Oauth2,
        ..sei.clone()
    };
    assert!(
        client
            .revoke(&sei, &credentials(), &token, TokenKind::Refresh)
            .await
            .is_ok()
    );
    let outcome = client
        .revoke(&oauth2, &credentials(), &token, TokenKind::Access)
        .await;
    assert_eq!(outcome.unwrap_err().cause, Cause::NoRevocationUrl);
    assert!(server.requests().is_empty());
}

#[tokio::test]
async fn no_app_borrows_the_tls_identity_of_another() {
    let server = Server::mutual_tls(http("200 OK", TOKEN));
    let (client, endpoint) = (server.client(), endpoint(&server.url));
    for name in ["client.pem", "other-name.pem", "sec1-shuffled.pem"] {
        let credentials = Credentials {
            certificate: Some(certificate(name)),
            ..credentials()
        };
        client.mint(&endpoint, &credentials).await.unwrap();
    }
    assert!(client.mint(&endpoint, &credentials()).await.is_err());
    assert_eq!(
        server.peers(),
        ["CN=svc-test", "CN=svc-other", "CN=svc-test"]
    );
}

#[tokio::test]
async fn a_server_from_an_unknown_authority_gets_no_secrets() {
    let server = Server::mutual_tls("");
    let network = Network::new(rustls::RootCertStore::empty(), None).unwrap();
    let outcome = server
        .client_on(network)
        .mint(&endpoint(&server.url), &credentials())
        .await;
    assert_eq!(outcome.unwrap_err().cause, Cause::ServerNotTrusted);
    assert!(server.requests().is_empty());
}

#[tokio::test]
async fn the_text_of_a_failed_connection_is_searched_for_secrets_too() {
    let server = Server::mutual_tls("");
    let client = server.client_on(Network::new(rustls::RootCertStore::empty(), None).unwrap());
    let message = async |credentials| {
        let outcome = client.mint(&endpoint(&server.url), &credentials).await;
        outcome.unwrap_err().message.unwrap()
    };

    let usual = message(credentials()).await;

    assert_eq!(
        message(credentials_of("user", &usual)).await,
        "[withheld, as it quotes a secret]"
    );
}

#[tokio::test]
async fn only_https_goes_through_the_proxy() {
    let proxy = Server::plain(http("403 Forbidden", ""));
    let (secure, plain) = (Server::mutual_tls(""), Server::plain(http("200 OK", TOKEN)));
    for (server, reached) in [(&secure, false), (&plain, true)] {
        let outcome = server
            .client_behind(&proxy)
            .mint(&endpoint(&server.url), &credentials())
            .await;
        assert_eq!(outcome.is_ok(), reached);
    }
    let [request] = proxy.requests().try_into().unwrap();
    assert!(request.starts_with("CONNECT ") && !request.contains(APP_KEY));
}

#[tokio::test]
async fn a_refresh_runs_on_any_thread_and_never_reports_its_token() {
    let server = Server::plain(http("400 No", r#"{"Error": "Unknown: a-refresh-token"}"#));
    let refreshing = tokio::spawn(async move {
        let (endpoint, token) = (endpoint(&server.url), Secret::new("a-refresh-token"));
        server
            .client()
            .refresh(&endpoint, &credentials(), &token)
            .await
    });
    let failure = refreshing.await.unwrap().unwrap_err();
    assert_eq!(
        failure.message.unwrap(),
        "[withheld, as it quotes a secret]"
    );
}
