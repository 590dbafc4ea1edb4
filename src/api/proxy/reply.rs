//! SEI's answer. A success is streamed unseen. Anything else is read first, since it may say that
//! the token is dead, and may quote the app's credentials.

use std::io;
use std::time::Duration;

use actix_web::HttpResponse;
use actix_web::body::BoxBody;
use actix_web::http::StatusCode;
use bytes::Bytes;
use http::Response;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, TRANSFER_ENCODING, WWW_AUTHENTICATE};
use http::response::Parts;

use super::admission::Ticket;
use super::download::Download;
use super::links::Links;
use super::mask::Mask;
use super::{coding, headers, status};
use crate::api::problem::Problem;
use crate::sei::{self, Cause, Failure, Incoming};

const MAX_INSPECTED_BYTES: usize = 1024 * 1024;
/// Read even for a caller that has used its share of memory, so that a dead token is still noticed.
const USUAL_ERROR_BYTES: usize = 16 * 1024;

pub(super) struct Reply {
    head: Parts,
    body: Download,
    content: Content,
}

enum Content {
    /// A success, or too large to hold.
    Unseen,
    Plain(Bytes),
    /// In a coding that cannot be undone, cut short, or beyond the caller's share of memory.
    Unreadable,
}

/// What an answer says of the token that its call bore.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    Dead,
    /// A 401 that gives no reason that we know.
    Suspect,
}

impl Reply {
    pub async fn read(
        response: Response<Incoming>,
        was_upload: bool,
        ticket: &Ticket,
        patience: Duration,
    ) -> Result<Self, Problem> {
        let (head, body) = response.into_parts();
        check_framing(&head)?;
        let mut body = Download::new(&head, body, patience);
        let content = match head.status.is_success() {
            true => Content::Unseen,
            false => match Content::read(&head, &mut body, ticket).await {
                Ok(content) => content,
                Err(error) if error.kind() == io::ErrorKind::TimedOut => {
                    return Err(status::stalled());
                }
                // Hanging up on an upload resets the connection, which can cut the refusal short.
                Err(_) if was_upload => Content::Unreadable,
                Err(_) => return Err(status::failed(Failure::of(Cause::ConnectionLost))),
            },
        };
        Ok(Self {
            head,
            body,
            content,
        })
    }

    pub fn verdict(&self) -> Option<Verdict> {
        if !self.head.status.is_client_error() {
            return None;
        }
        let text = match &self.content {
            Content::Plain(text) => &text[..],
            Content::Unseen | Content::Unreadable => &[],
        };
        let challenges = self.head.headers.get_all(WWW_AUTHENTICATE).iter();
        let challenges: Vec<_> = challenges.filter_map(|one| one.to_str().ok()).collect();
        let (status, challenges) = (self.head.status.as_u16(), challenges.join(","));
        if sei::says_token_is_dead(status, Some(&challenges), text) {
            return Some(Verdict::Dead);
        }
        sei::may_mean_token_is_dead(status, Some(&challenges), text).then_some(Verdict::Suspect)
    }

    pub fn status(&self) -> u16 {
        self.head.status.as_u16()
    }

    pub fn is_unauthorized(&self) -> bool {
        self.head.status == http::StatusCode::UNAUTHORIZED
    }

    /// `note` is called if SEI fails to finish the body while it is being passed on.
    pub fn on_break(&mut self, note: impl FnOnce() + 'static) {
        self.body.on_break = Some(Box::new(note));
    }

    pub fn into_answer(mut self, mask: &Mask, links: &Links) -> HttpResponse {
        let replacement = match &self.content {
            Content::Unseen => None,
            Content::Plain(text) if !mask.finds_in_wide_text(text) => {
                mask.apply(text).map(|text| (text, "body masked"))
            }
            Content::Plain(_) | Content::Unreadable => Some((Vec::new(), "body withheld")),
        };
        let (body, note) = match replacement {
            None => (BoxBody::new(self.body), None),
            Some((text, note)) => {
                self.head.headers.remove(CONTENT_ENCODING);
                self.head.headers.remove(CONTENT_LENGTH);
                (BoxBody::new(text), Some(note))
            }
        };
        // Both versions of the `http` crate take the same range of statuses.
        let code = StatusCode::from_u16(self.head.status.as_u16());
        let mut answer = HttpResponse::with_body(code.unwrap_or(StatusCode::BAD_GATEWAY), body);
        headers::to_caller(&self.head, mask, links, answer.headers_mut());
        status::mark_relayed(&mut answer, note);
        answer
    }
}

impl Content {
    async fn read(head: &Parts, body: &mut Download, ticket: &Ticket) -> io::Result<Self> {
        let mut limit = USUAL_ERROR_BYTES;
        loop {
            if let Some(whole) = body.peek(limit).await? {
                let plain = coding::decode(&head.headers, &whole, MAX_INSPECTED_BYTES);
                return Ok(plain.map_or(Self::Unreadable, Self::Plain));
            }
            if limit >= MAX_INSPECTED_BYTES {
                return Ok(Self::Unseen);
            }
            if ticket.hold(limit).is_err() {
                return Ok(Self::Unreadable);
            }
            limit *= 2;
        }
    }
}

/// The proxy asks for no other protocol and no transfer coding, and the headers that would tell
/// the caller of one do not cross.
fn check_framing(head: &Parts) -> Result<(), Problem> {
    let is_plain = |coding: &[u8]| {
        let is = |name: &str| coding.trim_ascii().eq_ignore_ascii_case(name.as_bytes());
        is("chunked") || is("identity")
    };
    let values = head.headers.get_all(TRANSFER_ENCODING).iter();
    let mut codings = values.flat_map(|value| value.as_bytes().split(|&byte| byte == b','));
    if !head.status.is_informational() && codings.all(is_plain) {
        return Ok(());
    }
    let problem = status::failed(Failure::of(Cause::ConnectionLost));
    Err(problem.caused_by("the answer is in a protocol or transfer coding that was not asked for"))
}
