//! Lets actix read one request at a time.
//!
//! Given pipelined requests, it would parse thousands at once, at a hundred times their size, frame
//! each answer by the method and the `Connection` of the last, and put a 408 inside a slow body.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker, ready};

use actix_http::{HttpMessage, Request};
use bytes::{Buf, Bytes};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::position::Position;
use super::turn::Answer;
use super::{Connection, declared_length};

/// Lasts from a request's head to the end of its answer.
///
/// If that answer closes the connection, actix stops before it reads again (RFC 9112 §9.6).
pub(super) struct Serving(Rc<Connection>);

impl Serving {
    pub fn begin(request: &Request, connection: Rc<Connection>) -> Self {
        let length = declared_length(request);
        let is_chunked = request.chunked().unwrap_or_default();
        let body = Position::of_body(is_chunked, length.unwrap_or_default());
        connection.turn.position.set(body);
        connection.touch();
        Self(connection)
    }

    pub fn answer(&self) {
        self.0.turn.answer.set(Answer::Leaving);
    }
}

impl Drop for Serving {
    fn drop(&mut self) {
        self.0.turn.answer.set(Answer::Sent);
    }
}

pub(super) struct Turnstile<S> {
    stream: S,
    pub connection: Rc<Connection>,
    /// Read before its turn.
    held: Bytes,
    reader: Option<Waker>,
}

impl<S> Turnstile<S> {
    pub fn new(stream: S, connection: Rc<Connection>) -> Self {
        Self {
            stream,
            connection,
            held: Bytes::new(),
            reader: None,
        }
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Turnstile<S> {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        let (turn, start) = (&this.connection.turn, buffer.filled().len());
        if this.held.is_empty() {
            // Also out of turn, to learn of a hang-up.
            ready!(Pin::new(&mut this.stream).poll_read(context, buffer))?;
            let fresh = &buffer.filled()[start..];
            let admitted = turn.admit(fresh);
            this.held = Bytes::copy_from_slice(&fresh[admitted..]);
            buffer.set_filled(start + admitted);
        } else {
            let admitted = turn.admit(&this.held[..this.held.len().min(buffer.remaining())]);
            buffer.put_slice(&this.held[..admitted]);
            this.held.advance(admitted);
        }
        if buffer.filled().len() == start && !this.held.is_empty() {
            this.reader = Some(context.waker().clone());
            return Poll::Pending;
        }
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Turnstile<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    /// actix flushes whenever it has run and has written all that it has. So a client that reads
    /// no answers gets no more turns.
    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(Pin::new(&mut self.stream).poll_flush(context))?;
        if self.connection.turn.move_on()
            && let Some(reader) = self.reader.take()
        {
            reader.wake();
        }
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
