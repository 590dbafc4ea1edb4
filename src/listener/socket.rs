//! A client's socket, which gives up on one that stops reading, and closes without a reset.

use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep, sleep};

use super::Connection;

/// A close ends once the client has sent nothing for this long, or after the longest time.
const LINGER_SILENCE: Duration = Duration::from_secs(1);
const LINGER_LONGEST: Duration = Duration::from_secs(30);

pub(super) struct Socket {
    stream: TcpStream,
    connection: Rc<Connection>,
    write_timeout: Duration,
    /// Runs while a write is blocked.
    stall: Option<Pin<Box<Sleep>>>,
    /// The timer for silence, and the latest that it may be put off to.
    linger: Option<(Pin<Box<Sleep>>, Instant)>,
}

impl Socket {
    pub fn new(stream: TcpStream, connection: Rc<Connection>, write_timeout: Duration) -> Self {
        // A socket that refuses an option is only slower for it, or already closed.
        let _ = stream.set_nodelay(true);
        // Or the kernel would hold megabytes for each stalled client, and report a slow one's
        // progress only after a third of that.
        #[cfg(target_os = "linux")]
        let _ = socket2::SockRef::from(&stream).set_tcp_notsent_lowat(128 * 1024);
        Self {
            stream,
            connection,
            write_timeout,
            stall: None,
            linger: None,
        }
    }

    fn watch(
        &mut self,
        context: &mut Context<'_>,
        write: Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        if write.is_ready() {
            self.stall = None;
            self.connection.touch();
            return write;
        }
        let timer = || Box::pin(sleep(self.write_timeout));
        ready!(self.stall.get_or_insert_with(timer).as_mut().poll(context));
        // A reset frees what the kernel holds, and cannot be taken for the end of the answer.
        self.stream.set_zero_linger()?;
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let write = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.watch(context, write)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let write = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        self.watch(context, write)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    /// Closing on unread bytes sends a reset, which can destroy the answer at a client that is still
    /// sending. So this closes our half, and discards what comes (RFC 9112 §9.6).
    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Self { stream, linger, .. } = self.get_mut();
        if linger.is_none() {
            ready!(Pin::new(&mut *stream).poll_shutdown(context))?;
        }
        let start = || {
            (
                Box::pin(sleep(LINGER_SILENCE)),
                Instant::now() + LINGER_LONGEST,
            )
        };
        let (silence, latest) = linger.get_or_insert_with(start);
        let mut discarded = [MaybeUninit::uninit(); 16 * 1024];
        while Instant::now() < *latest {
            let mut buffer = ReadBuf::uninit(&mut discarded);
            match Pin::new(&mut *stream).poll_read(context, &mut buffer)? {
                Poll::Pending => return silence.as_mut().poll(context).map(Ok),
                Poll::Ready(()) if buffer.filled().is_empty() => break,
                Poll::Ready(()) => silence.as_mut().reset(Instant::now() + LINGER_SILENCE),
            }
        }
        Poll::Ready(Ok(()))
    }
}
