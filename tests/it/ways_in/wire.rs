//! HTTP by hand, at both ends, for what a well-behaved library would tidy up or refuse to send.

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;

use crate::harness::*;

pub struct Wire(BufReader<TcpStream>);

/// A request or an answer. Its body is read only if it has a `Content-Length`.
#[derive(Debug)]
pub struct Message {
    pub head: String,
    pub body: Vec<u8>,
}

/// An upstream whose every move is the test's.
pub struct Mock {
    listener: TcpListener,
    pub url: String,
}

impl Wire {
    /// Sends the head of a request with the caller's key. `start` is such as `GET /path`.
    pub async fn open(caller: &Client, start: &str, headers: &[&str]) -> Self {
        let address = caller.url().replace("http://", "");
        let mut wire = Self(BufReader::new(TcpStream::connect(&address).await.unwrap()));
        let headers: String = headers.iter().map(|line| format!("{line}\r\n")).collect();
        let key = caller.key();
        wire.send(format!(
            "{start} HTTP/1.1\r\nhost: {address}\r\nauthorization: Bearer {key}\r\n{headers}\r\n"
        ))
        .await;
        wire
    }

    pub async fn ask(caller: &Client, start: &str, headers: &[&str]) -> Message {
        Self::open(caller, start, headers).await.receive().await
    }

    pub async fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.write_all(bytes.as_ref()).await.unwrap();
    }

    /// `head` is such as `200 OK`, and may go on with headers.
    pub async fn answer(&mut self, head: &str, body: impl AsRef<[u8]>) {
        let (body, length) = (body.as_ref(), body.as_ref().len());
        let head =
            format!("HTTP/1.1 {head}\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n");
        self.send([head.as_bytes(), body].concat()).await;
    }

    pub async fn receive(&mut self) -> Message {
        let mut message = Message {
            head: String::new(),
            body: Vec::new(),
        };
        while !message.head.ends_with("\r\n\r\n") {
            let read = soon(self.0.read_line(&mut message.head)).await.unwrap();
            assert_ne!(read, 0, "the connection ended after {message:?}");
        }
        let length = message.header("content-length").unwrap_or("0");
        message.body.resize(length.parse().unwrap(), 0);
        soon(self.0.read_exact(&mut message.body)).await.unwrap();
        message
    }

    pub async fn skip(&mut self, bytes: usize) {
        soon(self.0.read_exact(&mut vec![0; bytes])).await.unwrap();
    }

    /// Everything until the other end hangs up.
    pub async fn rest(&mut self) -> Vec<u8> {
        let mut rest = Vec::new();
        soon(self.0.read_to_end(&mut rest)).await.ok();
        rest
    }

    /// Like [`Self::rest`], but takes only this many bytes every 50 ms, and counts them.
    pub async fn rest_slowly(&mut self, pace: usize) -> usize {
        let (mut buffer, mut total) = (vec![0; pace], 0);
        while let Ok(length @ 1..) = soon(self.0.read(&mut buffer)).await {
            total += length;
            tokio::time::sleep(std::time::Duration::from_millis(50)).await;
        }
        total
    }

    /// Reads up to and including `end`.
    pub async fn expect_more(&mut self, end: &str) {
        let mut seen = String::new();
        while !seen.ends_with(end) {
            let read = soon(self.0.read_line(&mut seen)).await.unwrap();
            assert_ne!(read, 0, "the connection ended after {seen:?}");
        }
    }

    /// Returns how many bytes went.
    pub async fn send_until_closed(&mut self) -> usize {
        let mut total = 0;
        while let Ok(length) = soon(self.0.write(&[b'x'; 1 << 16])).await {
            total += length;
        }
        total
    }

    /// Hangs up with a reset, as a process that is killed does.
    pub fn abort(self) {
        self.0.get_ref().set_zero_linger().unwrap();
    }
}

impl Message {
    pub fn status(&self) -> u16 {
        self.head.split(' ').nth(1).unwrap().parse().unwrap()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.head.lines().filter_map(|line| line.split_once(": "));
        headers.find_map(|(given, value)| given.eq_ignore_ascii_case(name).then_some(value))
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|_| panic!("no JSON after {}", self.head))
    }
}

impl Mock {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        Self { listener, url }
    }

    pub async fn accept(&self) -> Wire {
        Wire(BufReader::new(
            soon(self.listener.accept()).await.unwrap().0,
        ))
    }

    /// Answers one request, and returns it.
    pub async fn serve(&self, head: &str, body: impl AsRef<[u8]>) -> Message {
        let mut wire = self.accept().await;
        let request = wire.receive().await;
        wire.answer(head, body).await;
        request
    }

    pub fn was_left_alone(self) -> bool {
        self.listener.into_std().unwrap().accept().is_err()
    }
}

async fn soon<T>(work: impl Future<Output = T>) -> T {
    let outcome = timeout(minutes(1), work).await;
    outcome.expect("waited in vain for the other end")
}
