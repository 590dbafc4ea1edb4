//! One worker's open connections. When they near its limit, those that have been quiet for longest
//! are closed, so that a new one always gets in.
//!
//! Proxied calls are spared, since they have been admitted under half the limit. So are other
//! requests that await their answers, up to a quarter.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};
use std::time::{Duration, Instant};

use actix_web::HttpRequest;
use foldhash::HashMap;
use futures_util::future::AbortHandle;
use tokio::time::sleep;

use super::turn::Turn;

const SWEEP_INTERVAL: Duration = Duration::from_millis(100);
/// Time for a new connection to ask, and for most requests to be answered.
const GRACE: Duration = Duration::from_millis(500);

pub(super) struct Connections {
    open: RefCell<HashMap<u64, Weak<Connection>>>,
    opened: Cell<u64>,
    limit: usize,
}

pub(crate) struct Connection {
    id: u64,
    all: Rc<Connections>,
    abort: AbortHandle,
    /// Reading does not count, or a client could keep its place with a byte now and then.
    last_served: Cell<Instant>,
    is_protected: Cell<bool>,
    pub(super) turn: Turn,
}

/// Keeps a connection from being closed to make room, until it is dropped.
pub(crate) struct Protection(Rc<Connection>);

impl Connections {
    pub fn new(limit: usize) -> Rc<Self> {
        let connections = Rc::new(Self {
            open: RefCell::default(),
            opened: Cell::new(0),
            limit,
        });
        let swept = Rc::downgrade(&connections);
        actix_web::rt::spawn(async move {
            while swept.upgrade().map(|all| all.make_room()).is_some() {
                sleep(SWEEP_INTERVAL).await;
            }
        });
        connections
    }

    /// `abort` ends the future that owns the socket.
    pub fn open(self: &Rc<Self>, abort: AbortHandle) -> Rc<Connection> {
        let connection = Rc::new(Connection {
            id: self.opened.replace(self.opened.get() + 1),
            all: self.clone(),
            abort,
            last_served: Cell::new(Instant::now()),
            is_protected: Cell::new(false),
            turn: Turn::default(),
        });
        let entry = Rc::downgrade(&connection);
        self.open.borrow_mut().insert(connection.id, entry);
        connection
    }

    fn is_crowded(&self) -> bool {
        self.open.borrow().len() >= self.limit - self.limit / 8
    }

    fn make_room(&self) {
        if !self.is_crowded() {
            return;
        }
        let mut open = Vec::from_iter(self.open.borrow().values().filter_map(Weak::upgrade));
        let excess = open.len().saturating_sub(self.limit * 3 / 4);
        open.retain(|one| !one.is_protected.get() && one.last_served.get().elapsed() > GRACE);
        open.sort_unstable_by_key(|one| (one.turn.awaits_answer(), one.last_served.get()));
        let waiting = open.iter().filter(|one| one.turn.awaits_answer()).count();
        open.truncate(excess.min(open.len() - waiting.min(self.limit / 4)));
        open.iter().for_each(|one| one.abort.abort());
    }
}

impl Connection {
    pub fn of(request: &HttpRequest) -> Option<&Rc<Self>> {
        request.conn_data()
    }

    /// For the start of a request, and for each write.
    pub(super) fn touch(&self) {
        self.last_served.set(Instant::now());
    }

    /// If so, this one should not be kept alive: busy connections never go quiet.
    pub fn is_crowded(&self) -> bool {
        self.all.is_crowded()
    }

    pub fn protect(self: &Rc<Self>) -> Protection {
        self.is_protected.set(true);
        Protection(self.clone())
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.all.open.borrow_mut().remove(&self.id);
    }
}

impl Drop for Protection {
    fn drop(&mut self) {
        self.0.touch();
        self.0.is_protected.set(false);
    }
}
