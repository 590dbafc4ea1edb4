//! Reads what clients send, as people really send it, and refuses the rest by field name.
//!
//! The extractors here never fail and read nothing until asked. So a request without permission
//! is refused before its input is looked at.

mod error;
mod lenient;
mod node;

use std::convert::Infallible;
use std::future::{Ready, ready};
use std::marker::PhantomData;
use std::time::Duration;

use actix_web::dev::Payload;
use actix_web::http::header::CONTENT_TYPE;
use actix_web::{FromRequest, HttpRequest};
use futures_util::StreamExt;
use serde::de::DeserializeOwned;

use self::node::Node;
use super::State;
use super::problem::{Code, Problem};
use crate::listener::declared_length;
use crate::name::Name;
use crate::text;

const MAX_BODY_BYTES: usize = 256 * 1024;

/// A JSON body that is to be a `T`.
pub(super) struct Body<T>(RawBody, PhantomData<T>);

/// A body of any media type, within the limits of size and time.
pub(super) struct RawBody {
    request: HttpRequest,
    payload: Payload,
}

impl<T: DeserializeOwned> Body<T> {
    /// An empty body is read as `{}`.
    pub async fn read(self) -> Result<T, Problem> {
        let is_json = self
            .0
            .media_type()
            .is_none_or(|media| media == "application/json" || media.ends_with("+json"));
        let bytes = self.0.read().await?;
        if bytes.is_empty() {
            return Ok(lenient::read(Node::Object(Vec::new()))?);
        }
        if !is_json {
            return Err(Problem::new(
                Code::UnsupportedMediaType,
                "Send the body with `Content-Type: application/json`.",
            ));
        }
        json(&bytes)
    }
}

pub(super) fn json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Problem> {
    let unreadable =
        |reason: String| Problem::new(Code::InvalidRequest, format!("The body {reason}."));
    let json = text::decode(bytes).map_err(|error| unreadable(error.to_string()))?;
    // A syntax error gives a position, and quotes nothing.
    let node =
        serde_json::from_str(&json).map_err(|error| unreadable(format!("is not JSON: {error}")))?;
    Ok(lenient::read(node)?)
}

impl RawBody {
    /// In lower case, without parameters.
    pub fn media_type(&self) -> Option<String> {
        let header = String::from_utf8_lossy(self.request.headers().get(CONTENT_TYPE)?.as_bytes());
        header
            .split(';')
            .next()
            .map(|media| media.trim().to_ascii_lowercase())
    }

    pub async fn read(mut self) -> Result<Vec<u8>, Problem> {
        let too_large = || {
            Problem::new(
                Code::TooLarge,
                format!("The body must be at most {} KiB.", MAX_BODY_BYTES / 1024),
            )
        };
        let declared = declared_length(&self.request);
        if declared.is_some_and(|length| length > MAX_BODY_BYTES as u64) {
            return Err(too_large());
        }
        let limit = self
            .request
            .app_data::<State>()
            .map_or(Duration::ZERO, |services| services.request_timeout);
        let reading =
            async {
                let mut bytes = Vec::new();
                while let Some(chunk) = self.payload.next().await {
                    bytes.extend(chunk.map_err(|_| {
                        Problem::new(Code::InvalidRequest, "The body was cut short.")
                    })?);
                    if bytes.len() > MAX_BODY_BYTES {
                        return Err(too_large());
                    }
                }
                Ok(bytes)
            };
        let too_slow = |_| {
            Err(Problem::new(
                Code::RequestTimeout,
                "The body did not arrive in time. Send it again.",
            ))
        };
        tokio::time::timeout(limit, reading)
            .await
            .unwrap_or_else(too_slow)
    }
}

impl FromRequest for RawBody {
    type Error = Infallible;
    type Future = Ready<Result<Self, Infallible>>;

    fn from_request(request: &HttpRequest, payload: &mut Payload) -> Self::Future {
        ready(Ok(Self {
            request: request.clone(),
            payload: payload.take(),
        }))
    }
}

impl<T> FromRequest for Body<T> {
    type Error = Infallible;
    type Future = Ready<Result<Self, Infallible>>;

    fn from_request(request: &HttpRequest, payload: &mut Payload) -> Self::Future {
        ready(
            RawBody::from_request(request, payload)
                .into_inner()
                .map(|raw| Self(raw, PhantomData)),
        )
    }
}

/// The query string as a `T`. An unknown parameter is refused, since `?verfy=false` must not verify.
pub(super) fn query<T: DeserializeOwned + Default>(request: &HttpRequest) -> Result<T, Problem> {
    if request.query_string().is_empty() {
        return Ok(T::default());
    }
    let pairs = url::form_urlencoded::parse(request.query_string().as_bytes());
    let fields = pairs.map(|(name, value)| (name.into_owned(), Node::Text(value.into_owned())));
    Ok(lenient::read(Node::Object(fields.collect()))?)
}

/// The name in the path's `{kind}` segment. What cannot be a name names nothing.
pub(super) fn path_name(request: &HttpRequest, kind: &str) -> Result<Name, Problem> {
    request
        .match_info()
        .query(kind)
        .parse()
        .map_err(|_| Problem::not_found(kind))
}
