//! One HTTP/1.1 connection, whose socket closes when it is dropped.

use std::convert::Infallible;

use http::{Request, Response};
use hyper::body::Incoming;
use hyper::client::conn::http1::{Builder, SendRequest};
use hyper_util::rt::TokioIo;
use tokio::sync::oneshot;

use super::connector::Stream;
use super::socket::Socket;
use super::{Lane, RelayBody};

/// For each direction. It is also the longest head of an answer.
const MAX_BUFFER_BYTES: usize = 128 * 1024;
const MAX_HEADERS: usize = 1000;

pub(super) struct Connection {
    sender: SendRequest<RelayBody>,
    /// Left to itself, hyper would wait for ever to flush to a server that has stopped reading.
    _owner: oneshot::Sender<Infallible>,
}

impl Connection {
    /// Starts on a new stream with this request, and waits for the head of its answer.
    pub async fn open(
        stream: Stream,
        lane: Lane,
        request: Request<RelayBody>,
    ) -> hyper::Result<(Self, Response<Incoming>)> {
        let mut http = Builder::new();
        // No odd header may cost a token. But a proxy must not guess where an answer ends.
        if lane == Lane::Tokens {
            http.ignore_invalid_headers_in_responses(true)
                .max_headers(MAX_HEADERS);
        }
        let (mut sender, driver) = http
            // RFC 9112 §5.1 and §5.2 have a proxy mend both.
            .allow_spaces_after_header_name_in_responses(true)
            .allow_obsolete_multiline_headers_in_responses(true)
            .max_buf_size(MAX_BUFFER_BYTES)
            .handshake(TokioIo::new(Socket::new(TokioIo::new(stream))))
            .await?;
        // Queued first, so that it is told of an early error, such as a refused certificate.
        let answer = sender.send_request(request);
        let (_owner, dropped) = oneshot::channel();
        tokio::spawn(async move {
            tokio::select! {
                // The driver first, so that it says goodbye in TLS if it can.
                biased;
                _ = driver => {}
                _ = dropped => {}
            }
        });
        let connection = Self { sender, _owner };
        Ok((connection, answer.await?))
    }

    /// The error gives the request back if none of it was sent.
    pub async fn send(
        &mut self,
        request: Request<RelayBody>,
    ) -> Result<Response<Incoming>, (hyper::Error, Option<Box<Request<RelayBody>>>)> {
        let outcome = self.sender.try_send_request(request).await;
        outcome.map_err(|mut error| {
            let unsent = error.take_message().map(Box::new);
            (error.into_error(), unsent)
        })
    }

    pub fn is_ready(&self) -> bool {
        self.sender.is_ready()
    }

    pub fn is_closed(&self) -> bool {
        self.sender.is_closed()
    }
}
