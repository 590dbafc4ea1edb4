//! Client certificates, and certificates that rustls cannot use.

use super::tools::certificates::*;
use super::tools::*;

const V1: &str = include_str!("../../fixtures/certificates/x509-v1.pem");
const V1_CA: &str = include_str!("../../fixtures/certificates/ca.pem");

/// Admits the broker by a certificate from `ca`, with no password.
async fn server_that_asks(ca: &Authority) -> Option<Server> {
    let server = Server::with_tls(&ca.issue(HOST)).await?;
    let clients = server.write("clients.pem", &ca.pem());
    server.set("ssl_ca_file", &clients).await;
    server.admit("hostssl all broker 127.0.0.1/32 cert").await;
    Some(server)
}

/// Writes the files, and returns the parameters that name them.
fn install(server: &Server, identity: &Identity) -> String {
    let chain = server.write("client.pem", &identity.chain);
    let key = server.write("client-key.pem", &identity.key);
    format!("sslcert={chain}&sslkey={key}")
}

fn v1() -> Identity {
    let (chain, key) = V1.split_at(V1.rfind("-----BEGIN").unwrap());
    Identity {
        chain: chain.into(),
        key: key.into(),
    }
}

#[tokio::test]
async fn a_client_certificate_logs_in_with_and_without_sslrootcert() {
    let ca = Authority::root("ca");
    let server = need!(server_that_asks(&ca).await);
    let roots = server.write("roots.pem", &ca.pem());
    let middle = ca.intermediate();
    let chained = middle.issue_without_san("broker").with_issuer(&middle);
    let stranger = Authority::root("stranger").issue_without_san("broker");

    for trust in ["require".into(), format!("verify-full&sslrootcert={roots}")] {
        let url = format!("{}?sslmode={trust}", server.url());
        let log_in = async |identity: &Identity| {
            migrate(&format!("{url}&{}", install(&server, identity)), &[]).await
        };
        log_in(&ca.issue_without_san("broker")).await.unwrap();
        log_in(&chained).await.unwrap();
        log_in(&stranger).await.unwrap_err();
        assert_says(&migrate(&url, &[]).await.unwrap_err(), "certificate");
    }
}

#[tokio::test]
async fn a_replaced_client_certificate_needs_no_restart() {
    let [old, new] = ["old", "new"].map(Authority::root);
    let server = need!(server_that_asks(&old).await);
    let files = install(&server, &old.issue_without_san("broker"));
    let scene = scene_at(&format!("{}?sslmode=require&{files}", server.url()), 1).await;

    install(&server, &new.issue_without_san("broker"));
    server.write("clients.pem", &new.pem());
    server.reload().await;
    server.end_sessions().await;

    writes_resume(&scene.admin).await;
}

#[tokio::test]
async fn an_x509_v1_server_certificate_is_refused_with_the_remedy() {
    let server = need!(Server::with_tls(&v1()).await);
    let roots = server.write("roots.pem", V1_CA);

    for trust in ["require".into(), format!("verify-ca&sslrootcert={roots}")] {
        let url = format!("{}?sslmode={trust}", server.url());
        let refusal = migrate(&url, &[]).await.unwrap_err();
        assert_says(&refusal, "X.509 v1");
        assert_says(&refusal, "Reissue");
    }
}

#[tokio::test]
async fn an_x509_v1_client_certificate_is_refused_with_the_remedy() {
    let server = need!(server_that_asks(&Authority::root("ca")).await);
    let url = format!(
        "{}?sslmode=require&{}",
        server.url(),
        install(&server, &v1())
    );

    assert_says(&migrate(&url, &[]).await.unwrap_err(), "X.509 v1");
}

#[tokio::test]
async fn a_server_certificate_without_a_san_is_refused_with_the_remedy_where_names_count() {
    let ca = Authority::root("ca");
    let server = need!(Server::with_tls(&ca.issue_without_san(HOST)).await);
    let roots = server.write("roots.pem", &ca.pem());
    let url = |mode| format!("{}?sslmode={mode}&sslrootcert={roots}", server.url());

    let refusal = migrate(&url("verify-full"), &[]).await.unwrap_err();

    assert_says(&refusal, "subjectAltName");
    migrate(&url("verify-ca"), &[]).await.unwrap();
}
