//! What the token endpoint and the business API have in common: who is asking, the tracking id,
//! and the answers that faults put in place of the real one.

use std::io::Read;
use std::{io, iter};

use actix_web::body::MessageBody;
use actix_web::http::StatusCode;
use actix_web::http::header::{
    AUTHORIZATION, CONTENT_ENCODING, HeaderName, HeaderValue, RETRY_AFTER,
};
use actix_web::{HttpRequest, HttpResponse};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use flate2::Compression;
use flate2::read::GzEncoder;
use futures_util::{Stream, stream};
use uuid::Uuid;

use super::fault::Fault;
use super::gateway::Gateway;
use super::refusal::{Quotes, Refusal};
use super::request::{OAUTH2_PATH, REVOCATION_PATH};
use super::tls::CommonName;

const TRACKING_ID: HeaderName = HeaderName::from_static("requesttrackingid");

/// One request to the gateway.
pub(super) struct Exchange {
    pub app_key: String,
    /// The header of that name.
    pub access_token: String,
    /// Whether it came to the plain OAuth server.
    pub is_oauth2: bool,
    authorization: String,
    peer: Peer,
    tracking_id: String,
}

enum Peer {
    /// The listener does not ask for certificates.
    Unchecked,
    Anonymous,
    Certified(CommonName),
}

impl Exchange {
    pub fn begin(request: &HttpRequest, gateway: &Gateway) -> Self {
        // `to_str` would refuse a key with an accent in it.
        let header = |name: &str| {
            let value = request.headers().get(name).map(HeaderValue::as_bytes);
            String::from_utf8_lossy(value.unwrap_or_default()).into_owned()
        };
        let peer = match request.conn_data::<CommonName>() {
            Some(name) => Peer::Certified(name.clone()),
            None if gateway.mutual_tls => Peer::Anonymous,
            None => Peer::Unchecked,
        };
        Self {
            app_key: header("appkey"),
            access_token: header("access_token"),
            is_oauth2: [OAUTH2_PATH, REVOCATION_PATH].contains(&request.path()),
            authorization: header(AUTHORIZATION.as_str()),
            peer,
            tracking_id: Uuid::new_v4().to_string(),
        }
    }

    pub fn basic_pair(&self) -> Option<Vec<u8>> {
        STANDARD.decode(self.authorization("Basic")?).ok()
    }

    pub fn authorization(&self, scheme: &str) -> Option<&str> {
        let (given, value) = self.authorization.split_once(' ')?;
        given.eq_ignore_ascii_case(scheme).then_some(value)
    }

    /// SEI's rule for mutual TLS: there is a certificate, and its CN is the account's username.
    pub fn check_certificate(&self, username: Option<&str>) -> Result<(), Refusal> {
        match (&self.peer, username) {
            (Peer::Anonymous, _) => Err(Refusal::TrafficPattern),
            (Peer::Certified(CommonName(name)), Some(username)) if name != username => {
                Err(Refusal::CertificateMismatch)
            }
            _ => Ok(()),
        }
    }

    pub fn refuse(&self, refusal: Refusal) -> HttpResponse {
        self.refuse_quoting(refusal, &[])
    }

    /// The answer that `fault` gives in place of the real one, if it gives one.
    pub fn stand_in(&self, fault: &Fault, form: &[u8]) -> Option<HttpResponse> {
        Some(match fault {
            Fault::DelayMs(_) | Fault::Hold | Fault::Amend(_) | Fault::Gzip => return None,
            Fault::Refuse(refusal) => self.refuse_quoting(*refusal, form),
            Fault::RateLimit(seconds) => {
                let mut answer = self.refuse(Refusal::RateLimited);
                answer.headers_mut().insert(RETRY_AFTER, (*seconds).into());
                answer
            }
            Fault::Answer {
                status,
                headers,
                body,
            } => {
                let status = StatusCode::from_u16(*status);
                let mut answer =
                    HttpResponse::build(status.unwrap_or(StatusCode::INTERNAL_SERVER_ERROR));
                for (name, value) in headers {
                    answer.insert_header((name.as_str(), value.as_str()));
                }
                answer.body(body.clone())
            }
            Fault::Oversized(bytes) => HttpResponse::Ok().streaming(filler(*bytes)),
            Fault::Disconnect => HttpResponse::Ok().streaming(stream::iter([
                Ok(Bytes::from_static(b"{")),
                Err(io::Error::other("an injected fault broke the connection")),
            ])),
        })
    }

    pub fn finish(&self, mut answer: HttpResponse) -> HttpResponse {
        if !answer.headers().contains_key(TRACKING_ID)
            && let Ok(id) = HeaderValue::from_str(&self.tracking_id)
        {
            answer.headers_mut().insert(TRACKING_ID, id);
        }
        answer
    }

    fn refuse_quoting(&self, refusal: Refusal, form: &[u8]) -> HttpResponse {
        let pair = self.basic_pair().unwrap_or_default();
        let mut quoted = vec![
            self.authorization.as_str().into(),
            self.access_token.as_str().into(),
            String::from_utf8_lossy(&pair),
            String::from_utf8_lossy(form),
        ];
        quoted.extend(url::form_urlencoded::parse(form).map(|(_, value)| value));
        refusal.answer(&Quotes {
            tracking_id: self.tracking_id.clone(),
            app_key: self.app_key.clone(),
            credentials: quoted.join(" "),
        })
    }
}

/// A streamed body stays as it is.
pub(super) fn gzipped(answer: HttpResponse) -> HttpResponse {
    answer.map_body(|head, body| match body.try_into_bytes() {
        Ok(plain) => {
            let mut packed = Vec::new();
            // Neither side of it can fail: both are in memory.
            let _ = GzEncoder::new(&plain[..], Compression::fast()).read_to_end(&mut packed);
            head.headers
                .insert(CONTENT_ENCODING, HeaderValue::from_static("gzip"));
            packed.boxed()
        }
        Err(stream) => stream,
    })
}

/// `length` bytes of `x`, in constant memory.
pub(super) fn filler(length: u64) -> impl Stream<Item = io::Result<Bytes>> {
    static CHUNK: [u8; 1 << 16] = [b'x'; 1 << 16];
    let mut left = length;
    stream::iter(iter::from_fn(move || {
        let size = usize::try_from(left).unwrap_or(usize::MAX).min(CHUNK.len());
        left -= size as u64;
        (size > 0).then(|| Ok(Bytes::from_static(&CHUNK[..size])))
    }))
}
