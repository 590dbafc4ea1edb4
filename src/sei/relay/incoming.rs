//! An answer's body, which gives its connection back to the pool when it is dropped.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use hyper::body::{self, Body, Frame, SizeHint};

use super::connection::Connection;
use super::pool::{Key, Pool};

pub(crate) struct Incoming {
    body: body::Incoming,
    loan: Option<(Key, Connection)>,
    pool: Arc<Pool>,
}

impl Incoming {
    pub(super) fn new(body: body::Incoming, pool: &Arc<Pool>, key: Key, on: Connection) -> Self {
        Self {
            body,
            loan: Some((key, on)),
            pool: pool.clone(),
        }
    }
}

impl Body for Incoming {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        Pin::new(&mut self.body).poll_frame(context)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for Incoming {
    fn drop(&mut self) {
        if let Some((key, connection)) = self.loan.take() {
            self.pool.put(key, connection);
        }
    }
}

impl fmt::Debug for Incoming {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.body.fmt(f)
    }
}
