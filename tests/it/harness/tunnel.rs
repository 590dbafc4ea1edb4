//! What `HTTPS_PROXY` names.

use std::sync::Arc;

use parking_lot::Mutex;
use sei_token_broker::internal::sandbox::Sandbox;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};

/// A CONNECT proxy that leads to one sandbox, whatever it is asked for.
pub struct Tunnel {
    pub url: String,
    /// The head of each request.
    pub requests: Arc<Mutex<Vec<String>>>,
}

impl Tunnel {
    pub async fn to(sandbox: &Sandbox) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://broker:p%40ss@{}", listener.local_addr().unwrap());
        let requests = Arc::<Mutex<Vec<String>>>::default();
        let (target, log) = (address(sandbox).to_owned(), requests.clone());
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let (mut client, mut head) = (BufReader::new(client), String::new());
                while client.read_line(&mut head).await.unwrap() > "\r\n".len() {}
                log.lock().push(head);
                let mut server = TcpStream::connect(&target).await.unwrap();
                client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await.unwrap();
                tokio::spawn(async move { copy_bidirectional(&mut client, &mut server).await });
            }
        });
        Self { url, requests }
    }
}

fn address(sandbox: &Sandbox) -> &str {
    sandbox.url().split_once("://").unwrap().1
}
