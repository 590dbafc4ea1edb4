//! SEI's body on its way to the caller, read no faster than the caller takes it.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use actix_web::body::{BodySize, MessageBody};
use bytes::{Bytes, BytesMut};
use http::header::CONTENT_LENGTH;
use http::response::Parts;
use hyper::body::Body;
use tokio::time::{Sleep, sleep};

use crate::sei::Incoming;

/// Ends in an error if SEI stalls or breaks off. actix then drops the connection, which is the
/// only way left to tell the caller.
pub(super) struct Download {
    /// Read ahead, and not yet passed on.
    start: Option<Bytes>,
    rest: Incoming,
    size: BodySize,
    patience: Duration,
    /// Runs only while we wait for SEI, so a slow caller is not taken for a stall.
    stall: Option<Pin<Box<Sleep>>>,
    pub on_break: Option<Box<dyn FnOnce()>>,
}

impl Download {
    pub fn new(head: &Parts, body: Incoming, patience: Duration) -> Self {
        // The answer to a `HEAD` has no body, but tells the length of one.
        let length = match body.is_end_stream() {
            true => head
                .headers
                .get(CONTENT_LENGTH)
                .and_then(|length| length.to_str().ok()?.parse().ok()),
            false => body.size_hint().exact(),
        };
        Self {
            start: None,
            rest: body,
            size: match head.status.as_u16() {
                204 | 304 => BodySize::None,
                _ => length.map_or(BodySize::Stream, BodySize::Sized),
            },
            patience,
            stall: None,
            on_break: None,
        }
    }

    /// The whole body, if it is at most `limit` bytes. Either way, all of it is still to be passed on.
    pub async fn peek(&mut self, limit: usize) -> io::Result<Option<Bytes>> {
        let mut start = BytesMut::from(self.start.take().unwrap_or_default());
        while start.len() <= limit
            && let Some(chunk) = std::future::poll_fn(|context| self.poll_rest(context)).await
        {
            start.extend_from_slice(&chunk?);
        }
        let start = start.freeze();
        self.start = Some(start.clone()).filter(|start| !start.is_empty());
        Ok((start.len() <= limit).then_some(start))
    }

    fn poll_rest(&mut self, context: &mut Context<'_>) -> Poll<Option<io::Result<Bytes>>> {
        while let Poll::Ready(frame) = Pin::new(&mut self.rest).poll_frame(context) {
            self.stall = None;
            match frame.map(|frame| frame.map(|frame| frame.into_data())) {
                None => return Poll::Ready(None),
                Some(Ok(Ok(chunk))) => return Poll::Ready(Some(Ok(chunk))),
                Some(Ok(Err(_trailers))) => {}
                Some(Err(error)) => return Poll::Ready(Some(Err(io::Error::other(error)))),
            }
        }
        let stall = self
            .stall
            .get_or_insert_with(|| Box::pin(sleep(self.patience)));
        ready!(stall.as_mut().poll(context));
        Poll::Ready(Some(Err(io::ErrorKind::TimedOut.into())))
    }
}

impl MessageBody for Download {
    type Error = io::Error;

    fn size(&self) -> BodySize {
        self.size
    }

    fn poll_next(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Bytes>>> {
        if let Some(start) = self.start.take() {
            return Poll::Ready(Some(Ok(start)));
        }
        let next = ready!(self.poll_rest(context));
        if let Some(Err(error)) = &next {
            tracing::warn!(%error, "the upstream did not finish a proxied answer");
            if let Some(note) = self.on_break.take() {
                note();
            }
        }
        Poll::Ready(next)
    }
}
