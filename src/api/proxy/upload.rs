//! The caller's body on its way to SEI: held whole if it is small enough to send twice, else
//! streamed no faster than SEI reads.

use std::io;
use std::pin::pin;
use std::time::{Duration, Instant};

use actix_web::HttpRequest;
use actix_web::dev::Payload;
use actix_web::http::{Version, header as actix};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::header::{CONNECTION, CONTENT_LENGTH, TRANSFER_ENCODING};
use http::{HeaderValue, Method, Request, Response};
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::body::Frame;
use tokio::sync::mpsc::error::SendTimeoutError;
use tokio::sync::mpsc::{self, Receiver, Sender};
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::admission::Ticket;
use super::status;
use crate::api::problem::{Code, Problem};
use crate::listener::declared_length;
use crate::sei::{Incoming, Relay, RelayBody};

const MAX_REPEATABLE_BYTES: usize = 1024 * 1024;

type Pumping = JoinHandle<Result<(), Problem>>;

pub(super) enum Upload {
    Absent,
    Whole(Bytes),
    Streamed {
        start: Bytes,
        rest: Payload,
        length: Option<u64>,
    },
}

impl Upload {
    pub async fn read(
        request: &HttpRequest,
        mut rest: Payload,
        ticket: &Ticket,
        patience: Duration,
    ) -> Result<Self, Problem> {
        let length = declared_length(request);
        let is_chunked = request.headers().contains_key(actix::TRANSFER_ENCODING);
        // In HTTP/1 only the headers can tell: after `Upgrade`, the payload is the connection.
        match length {
            None if !is_chunked && request.version() < Version::HTTP_2 => return Ok(Self::Absent),
            Some(0) if !is_chunked => return Ok(Self::Whole(Bytes::new())),
            _ => {}
        }
        let length = length.filter(|_| !is_chunked);
        let mut start = Vec::new();
        let may_fit = length.is_none_or(|length| length <= MAX_REPEATABLE_BYTES as u64);
        if may_fit {
            // All at once, so that a refusal does not wait for the body.
            make_room(&mut start, length.unwrap_or_default() as usize, ticket)?;
        }
        // One limit for all of it, since it is held in memory meanwhile.
        let began = Instant::now();
        while may_fit && start.len() <= MAX_REPEATABLE_BYTES {
            match next_chunk(&mut rest, patience.saturating_sub(began.elapsed())).await? {
                Some(chunk) => {
                    make_room(&mut start, chunk.len(), ticket)?;
                    start.extend_from_slice(&chunk);
                }
                None if start.is_empty() && !is_chunked => return Ok(Self::Absent),
                None => return Ok(Self::Whole(start.into())),
            }
        }
        Ok(Self::Streamed {
            start: start.into(),
            rest,
            length,
        })
    }

    pub fn try_clone(&self) -> Option<Self> {
        match self {
            Self::Absent => Some(Self::Absent),
            Self::Whole(bytes) => Some(Self::Whole(bytes.clone())),
            Self::Streamed { .. } => None,
        }
    }

    /// Waits for the head of SEI's answer, until nothing has moved for `patience`. `spare_head`
    /// gives the head once more, if the call may be repeated. `sent` is called once the caller has
    /// no more to send, unless SEI answers first.
    pub async fn send(
        self,
        head: Request<()>,
        spare_head: impl FnOnce() -> Option<Request<()>>,
        sent: impl FnOnce(),
        relay: &Relay,
        patience: Duration,
    ) -> Result<Response<Incoming>, Problem> {
        let spare = self.try_clone();
        let spare = || Some(spare?.into_request(spare_head()?, patience).0);
        let (request, pumping) = self.into_request(head, patience);
        let mut answer = pin!(relay.send_with_spare(request, spare));
        if let Some(pumping) = pumping {
            tokio::select! {
                // A failed pump also fails the request, and has the better explanation.
                biased;
                pumped = pumping => pumped.map_err(Problem::internal)??,
                answer = &mut answer => return answer.map_err(status::failed),
            }
        }
        sent();
        let answer = timeout(patience, answer).await;
        answer
            .map_err(|_| status::stalled())?
            .map_err(status::failed)
    }

    fn is_empty(&self) -> bool {
        match self {
            Self::Absent => true,
            Self::Whole(bytes) => bytes.is_empty(),
            Self::Streamed { .. } => false,
        }
    }

    fn into_request(
        self,
        mut head: Request<()>,
        patience: Duration,
    ) -> (Request<RelayBody>, Option<Pumping>) {
        let is_usual = matches!(*head.method(), Method::POST | Method::PUT | Method::PATCH);
        let headers = head.headers_mut();
        // A server that expects no body may take this one for the next request (RFC 9110 §9.3.1).
        if !is_usual && !self.is_empty() {
            headers.insert(CONNECTION, HeaderValue::from_static("close"));
        }
        let (body, pumping) = match self {
            Self::Absent => (RelayBody::default(), None),
            Self::Whole(bytes) => {
                headers.insert(CONTENT_LENGTH, bytes.len().into());
                let body = Full::new(bytes).map_err(|never| match never {});
                (RelayBody::new(body), None)
            }
            Self::Streamed {
                start,
                rest,
                length,
            } => {
                match length {
                    Some(length) => headers.insert(CONTENT_LENGTH, length.into()),
                    None => headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked")),
                };
                // A task of its own, since SEI may begin its answer before it has read everything.
                let (sender, receiver) = mpsc::channel(1);
                let pumping = actix_web::rt::spawn(pump(start, rest, sender, patience));
                (body_from(receiver), Some(pumping))
            }
        };
        (head.map(|()| body), pumping)
    }
}

/// Grows by doubling, as a `Vec` would by itself, but only by what the ticket grants.
fn make_room(held: &mut Vec<u8>, more: usize, ticket: &Ticket) -> Result<(), Problem> {
    let needed = held.len() + more;
    if needed > held.capacity() {
        let capacity = (held.capacity() * 2).min(MAX_REPEATABLE_BYTES).max(needed);
        ticket.hold(capacity - held.capacity())?;
        held.reserve_exact(capacity - held.len());
    }
    Ok(())
}

/// actix's payload cannot leave its thread, and hyper wants a body that can. `None` marks the end.
async fn pump(
    start: Bytes,
    mut rest: Payload,
    sender: Sender<Option<Bytes>>,
    patience: Duration,
) -> Result<(), Problem> {
    let mut chunk = Some(start);
    loop {
        let is_last = chunk.is_none();
        match sender.send_timeout(chunk, patience).await {
            Err(SendTimeoutError::Timeout(_)) => return Err(status::stalled()),
            Ok(()) if !is_last => chunk = next_chunk(&mut rest, patience).await?,
            // If SEI has stopped reading, its answer says why.
            Ok(()) | Err(SendTimeoutError::Closed(_)) => return Ok(()),
        }
    }
}

/// Fails unless the end is marked, so that SEI never takes part of a body for the whole.
fn body_from(mut receiver: Receiver<Option<Bytes>>) -> RelayBody {
    RelayBody::new(StreamBody::new(stream::poll_fn(move |context| {
        receiver.poll_recv(context).map(|message| match message {
            Some(chunk) => chunk.map(|chunk| Ok(Frame::data(chunk))),
            None => Some(Err(io::ErrorKind::UnexpectedEof.into())),
        })
    })))
}

async fn next_chunk(payload: &mut Payload, patience: Duration) -> Result<Option<Bytes>, Problem> {
    let stalled = |_| Problem::new(Code::RequestTimeout, "The body stopped arriving.");
    let cut_short = |_| Problem::new(Code::InvalidRequest, "The body was cut short.");
    let chunk = timeout(patience, payload.next()).await.map_err(stalled)?;
    chunk.transpose().map_err(cut_short)
}
