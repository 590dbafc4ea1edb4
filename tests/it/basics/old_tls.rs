//! Servers whose TLS rustls cannot use.

use tokio::io::AsyncReadExt;
use tokio::net::TcpListener;

use super::*;

async fn trial_at(origin: &str) -> Answer {
    let ca = in_repository("tests/fixtures/certificates/ca.pem");
    let builder = World::builder().set("BROKER_UPSTREAM_CA_FILE", ca.to_str().unwrap());
    let world = builder.allow_upstream(origin).start().await;
    let (_, body) = world.tenant("acme").await.draft_app("investors");
    let body = with(&body, json!({ "token_url": origin }));
    world.admin.post(APPS, body).await.expect(422)
}

#[tokio::test]
async fn a_server_that_hangs_up_on_our_cipher_suites_gets_the_hint_about_them() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let origin = format!("https://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((mut stream, _)) = listener.accept().await {
            stream.read_u8().await.ok();
        }
    });

    let refused = trial_at(&origin).await;

    assert_eq!(refused["upstream"]["cause"], "tls_failed");
    assert_says(&refused.string("hint"), "CBC");
}
