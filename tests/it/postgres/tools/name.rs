//! A relay on loopback that stands for a DNS name: moving it affects only new connections.

use std::future::pending;
use std::io;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, AtomicU64, Ordering};

use parking_lot::Mutex;
use tokio::io::copy_bidirectional;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;

use super::server::url_of;
use crate::harness::*;

/// Where a server listens now: 0 while it is stopped.
#[derive(Clone, Default)]
pub struct Port(Arc<AtomicU16>);

impl Port {
    pub fn get(&self) -> u16 {
        self.0.load(Ordering::SeqCst)
    }

    pub fn set(&self, port: u16) {
        self.0.store(port, Ordering::SeqCst);
    }
}

pub struct Name {
    /// Keeps the port while nothing listens, or another test might be given it.
    holder: TcpSocket,
    route: watch::Sender<Route>,
    dialled: Arc<AtomicU64>,
    listener: Mutex<Option<AbortOnDropHandle<()>>>,
}

#[derive(Clone, Default)]
struct Route {
    /// With none, new connections are accepted and never answered.
    target: Option<Port>,
    vanishings: u64,
}

impl Name {
    /// A host on which nothing listens.
    pub fn refusing() -> Self {
        let holder = TcpSocket::new_v4().unwrap();
        holder.bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
        holder.set_reuseport(true).unwrap();
        Self {
            holder,
            route: watch::Sender::default(),
            dialled: Arc::default(),
            listener: Mutex::default(),
        }
    }

    /// A host that never answers.
    pub fn hanging() -> Self {
        let name = Self::refusing();
        name.listen();
        name
    }

    pub fn of(target: &Port) -> Self {
        let name = Self::refusing();
        name.move_to(target);
        name
    }

    pub fn move_to(&self, target: &Port) {
        self.route
            .send_modify(|route| route.target = Some(target.clone()));
        self.listen();
    }

    /// Refuses new connections until it is moved. Open ones stay.
    pub async fn refuse(&self) {
        let listener = self.listener.lock().take().unwrap();
        listener.abort();
        listener.await.unwrap_err();
    }

    /// Open connections go silent for ever, with no reset. So do new ones, until it is moved.
    pub fn vanish(&self) {
        self.route.send_modify(|route| {
            route.target = None;
            route.vanishings += 1;
        });
    }

    /// Waits until this many more connections have been made to it.
    pub async fn is_dialled(&self, times: u64) {
        let goal = self.dialled() + times;
        eventually("the name is dialled", async || self.dialled() >= goal).await;
    }

    pub fn dialled(&self) -> u64 {
        self.dialled.load(Ordering::SeqCst)
    }

    pub fn port(&self) -> u16 {
        self.holder.local_addr().unwrap().port()
    }

    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port())
    }

    pub fn url(&self) -> String {
        url_of(&self.address())
    }

    fn listen(&self) {
        self.listener.lock().get_or_insert_with(|| {
            let _runtime = BACKGROUND.enter();
            let socket = TcpSocket::new_v4().unwrap();
            socket.set_reuseport(true).unwrap();
            socket.bind(self.holder.local_addr().unwrap()).unwrap();
            let listener = socket.listen(128).unwrap();
            let accepting = accept(listener, self.route.subscribe(), self.dialled.clone());
            AbortOnDropHandle::new(tokio::spawn(accepting))
        });
    }
}

async fn accept(listener: TcpListener, route: watch::Receiver<Route>, dialled: Arc<AtomicU64>) {
    loop {
        if let Ok((client, _)) = listener.accept().await {
            dialled.fetch_add(1, Ordering::SeqCst);
            tokio::spawn(carry(client, route.clone()));
        }
    }
}

async fn carry(mut client: TcpStream, mut route: watch::Receiver<Route>) -> io::Result<()> {
    let Route { target, vanishings } = route.borrow().clone();
    let mut server = match target.map(|port| port.get()) {
        Some(0) => return client.set_zero_linger(),
        Some(port) => Some(TcpStream::connect((Ipv4Addr::LOCALHOST, port)).await?),
        None => None,
    };
    let passing = async {
        let Some(server) = &mut server else {
            return pending().await;
        };
        client.set_nodelay(true)?;
        server.set_nodelay(true)?;
        copy_bidirectional(&mut client, server).await.map(drop)
    };
    tokio::select! {
        biased;
        _ = route.wait_for(|route| route.vanishings != vanishings) => {}
        ended = passing => return ended,
    }
    // Both ends stay open for as long as the name lasts.
    while route.changed().await.is_ok() {}
    Ok(())
}
