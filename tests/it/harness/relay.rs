//! A TCP relay between a replica and one of its stores, which a test can break.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::{io, net};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;
use url::Url;

use super::BACKGROUND;

pub struct Relay {
    url: Url,
    link: watch::Sender<Link>,
    traffic: Arc<Traffic>,
    _listener: AbortOnDropHandle<()>,
}

#[derive(Clone, Copy, Default)]
struct Link {
    mode: Mode,
    /// Lets a connection notice a cut that was restored before it looked.
    cuts: u64,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Mode {
    #[default]
    Open,
    Frozen,
    Cut,
}

#[derive(Default)]
struct Traffic {
    sent: AtomicU64,
    received: AtomicU64,
    connections: AtomicU64,
}

impl Relay {
    /// Relays to the host and port of `target`.
    pub fn to(target: &Url) -> Self {
        let listener = net::TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let mut url = target.clone();
        url.set_host(Some("127.0.0.1")).unwrap();
        url.set_port(Some(listener.local_addr().unwrap().port()))
            .unwrap();

        let target = format!("{}:{}", target.host_str().unwrap(), target.port().unwrap());
        let (link, watched) = watch::channel(Link::default());
        let traffic = Arc::<Traffic>::default();
        let task = BACKGROUND.spawn(accept(listener, target, watched, traffic.clone()));
        Self {
            url,
            link,
            traffic,
            _listener: AbortOnDropHandle::new(task),
        }
    }

    /// The target's URL, by way of this relay.
    pub fn url(&self) -> &str {
        self.url.as_str()
    }

    /// Resets every connection, new ones too, as if the server had stopped.
    pub fn cut(&self) {
        self.link.send_modify(|link| {
            *link = Link {
                mode: Mode::Cut,
                cuts: link.cuts + 1,
            }
        });
    }

    /// Accepts connections but passes nothing on, as if the server hung. Nothing is lost.
    pub fn freeze(&self) {
        self.link.send_modify(|link| link.mode = Mode::Frozen);
    }

    pub fn restore(&self) {
        self.link.send_modify(|link| link.mode = Mode::Open);
    }

    /// Bytes taken from clients, including any that a freeze is holding.
    pub fn bytes_sent(&self) -> u64 {
        self.traffic.sent.load(Ordering::Relaxed)
    }

    /// Bytes taken from the server.
    pub fn bytes_received(&self) -> u64 {
        self.traffic.received.load(Ordering::Relaxed)
    }

    /// Connections attempted, including those turned away.
    pub fn connections(&self) -> u64 {
        self.traffic.connections.load(Ordering::Relaxed)
    }
}

/// Keeps the port even while cut, or another test might be given it.
async fn accept(
    listener: net::TcpListener,
    target: String,
    link: watch::Receiver<Link>,
    traffic: Arc<Traffic>,
) {
    let listener = TcpListener::from_std(listener).unwrap();
    loop {
        let Ok((mut client, _)) = listener.accept().await else {
            continue;
        };
        traffic.connections.fetch_add(1, Ordering::Relaxed);
        let (target, link, traffic) = (target.clone(), link.clone(), traffic.clone());
        let cuts = link.borrow().cuts;
        tokio::spawn(async move {
            let mut watched = link.clone();
            tokio::select! {
                biased;
                _ = watched.wait_for(|link| link.mode == Mode::Cut || link.cuts != cuts) => {}
                ended = carry(&mut client, &target, &link, &traffic) => if ended.is_ok() { return },
            }
            client.set_zero_linger().ok();
        });
    }
}

async fn carry(
    client: &mut TcpStream,
    target: &str,
    link: &watch::Receiver<Link>,
    traffic: &Traffic,
) -> io::Result<()> {
    let mut server = TcpStream::connect(target).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let ((from_client, to_client), (from_server, to_server)) = (client.split(), server.split());
    tokio::select! {
        ended = pump(from_client, to_server, link.clone(), &traffic.sent) => ended,
        ended = pump(from_server, to_client, link.clone(), &traffic.received) => ended,
    }
}

async fn pump(
    mut from: ReadHalf<'_>,
    mut to: WriteHalf<'_>,
    mut link: watch::Receiver<Link>,
    bytes: &AtomicU64,
) -> io::Result<()> {
    let mut buffer = vec![0; 1 << 14];
    loop {
        let length = from.read(&mut buffer).await?;
        bytes.fetch_add(length as u64, Ordering::Relaxed);
        link.wait_for(|link| link.mode == Mode::Open)
            .await
            .map_err(io::Error::other)?;
        if length == 0 {
            return Ok(());
        }
        to.write_all(&buffer[..length]).await?;
    }
}
