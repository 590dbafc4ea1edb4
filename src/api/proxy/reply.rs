//! SEI's answer. A success is streamed unseen. Anything else is read first, since it may say that
//! the token is dead, and may quote the app's credentials.

use std::io;
use std::time::Duration;

use actix_web::HttpResponse;
use actix_web::body::BoxBody;
use actix_web::http::StatusCode;
use bytes::Bytes;
use http::Response;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, WWW_AUTHENTICATE};
use http::response::Parts;

use super::download::Download;
use super::mask::Mask;
use super::{coding, headers, status};
use crate::api::problem::Problem;
use crate::sei::{self, Cause, Failure, Incoming};

const MAX_INSPECTED_BYTES: usize = 1024 * 1024;

pub(super) struct Reply {
    head: Parts,
    body: Download,
    content: Content,
}

enum Content {
    /// A success, or too large to hold.
    Unseen,
    Plain(Bytes),
    Undecodable,
}

impl Reply {
    pub async fn read(response: Response<Incoming>, patience: Duration) -> Result<Self, Problem> {
        let (head, body) = response.into_parts();
        let mut body = Download::new(&head, body, patience);
        let whole = match head.status.is_success() {
            true => None,
            false => body.peek(MAX_INSPECTED_BYTES).await.map_err(unfinished)?,
        };
        let content = whole.map_or(Content::Unseen, |whole| {
            coding::decode(&head.headers, &whole, MAX_INSPECTED_BYTES)
                .map_or(Content::Undecodable, Content::Plain)
        });
        Ok(Self {
            head,
            body,
            content,
        })
    }

    pub fn says_token_is_dead(&self) -> bool {
        let Content::Plain(text) = &self.content else {
            return false;
        };
        let challenge = self.head.headers.get(WWW_AUTHENTICATE);
        let challenge = challenge.and_then(|challenge| challenge.to_str().ok());
        sei::says_token_is_dead(self.head.status.as_u16(), challenge, text)
    }

    pub fn into_answer(mut self, mask: &Mask) -> HttpResponse {
        let replacement = match &self.content {
            Content::Unseen => None,
            Content::Plain(text) => mask.apply(text).map(|text| (text, "body masked")),
            Content::Undecodable => Some((Vec::new(), "body withheld")),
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
        headers::to_caller(&self.head.headers, mask, answer.headers_mut());
        status::mark_relayed(&mut answer, note);
        answer
    }
}

fn unfinished(error: io::Error) -> Problem {
    match error.kind() {
        io::ErrorKind::TimedOut => status::stalled(),
        _ => status::failed(Failure::of(Cause::ConnectionLost)),
    }
}
