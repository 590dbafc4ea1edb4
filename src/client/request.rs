//! One request: sent again only when the broker has said that it did nothing.

use std::io::Write;
use std::time::Duration;

use http::header::{AUTHORIZATION, CONTENT_LENGTH, ETAG, IF_MATCH, RETRY_AFTER};
use http::{HeaderValue, Method, StatusCode};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use url::form_urlencoded;

use super::{Client, Error, Problem, Route};
use crate::tls;

const READ_TIMEOUT: Duration = Duration::from_secs(60);
/// A change may wait a minute for its account's turn, and then for SEI.
const CHANGE_TIMEOUT: Duration = Duration::from_secs(300);
/// `BROKER_ADMIN_RATE` never asks for more. A longer wait protects an account that SEI has
/// refused, and whether to try that again is for a person to decide.
const LONGEST_WAIT_SECONDS: u64 = 60;
const MOST_TRIES: u32 = 30;
const PAGE_SIZE: usize = 1000;

/// A record's `ETag`.
#[derive(Clone, Debug)]
pub(crate) struct Version(HeaderValue);

pub(crate) struct Answer<T = Value> {
    /// `null` if there was none.
    pub body: T,
    pub version: Option<Version>,
}

#[derive(Deserialize)]
pub(crate) struct Page {
    pub items: Vec<Value>,
    pub next_cursor: Option<String>,
}

/// Has no `Debug`, since its body may hold secrets.
#[derive(Clone)]
#[must_use]
pub(crate) struct Request<'a> {
    client: &'a Client,
    method: Method,
    route: Route,
    query: Vec<(&'static str, String)>,
    version: Option<Version>,
    body: Option<Value>,
}

impl<'a> Request<'a> {
    pub(super) fn new(client: &'a Client, method: Method, route: &Route) -> Self {
        Self {
            client,
            method,
            route: route.clone(),
            query: Vec::new(),
            version: None,
            body: None,
        }
    }

    /// Adds nothing for `None`.
    pub fn query(mut self, name: &'static str, value: Option<impl ToString>) -> Self {
        let pair = value.map(|value| (name, value.to_string()));
        self.query.extend(pair);
        self
    }

    /// Fails with `precondition_failed` if the record has changed since that answer.
    pub fn if_match(self, version: Option<Version>) -> Self {
        Self { version, ..self }
    }

    pub fn json(self, body: Value) -> Self {
        let body = Some(body);
        Self { body, ..self }
    }

    pub async fn send(&self) -> Result<Answer, Error> {
        self.send_for().await
    }

    /// The items of every page.
    pub async fn all(&self) -> Result<Vec<Value>, Error> {
        let (mut items, mut cursor) = (Vec::new(), None);
        loop {
            let page = self.page(cursor.as_deref(), PAGE_SIZE).await?;
            items.extend(page.items);
            match page.next_cursor {
                None => return Ok(items),
                next if next == cursor => return Err(Error::Foreign(StatusCode::OK)),
                next => cursor = next,
            }
        }
    }

    /// At most `limit` items, and no more than the broker gives at once.
    pub async fn page(&self, cursor: Option<&str>, limit: usize) -> Result<Page, Error> {
        let request = self.clone().query("cursor", cursor);
        let request = request.query("limit", Some(limit.min(PAGE_SIZE)));
        Ok(request.send_for().await?.body)
    }

    /// [`Self::send`], for an answer of a known shape.
    pub async fn send_for<T: DeserializeOwned>(&self) -> Result<Answer<T>, Error> {
        if self.route.has_dot_segment() {
            return Err(Error::InvalidName);
        }
        for _ in 1..MOST_TRIES {
            let key = self.client.key.header();
            match self.send_once(&key).await {
                Err(Error::Problem(problem)) if self.is_mended(&problem, &key).await => {}
                outcome => return outcome,
            }
        }
        self.send_once(&self.client.key.header()).await
    }

    async fn is_mended(&self, problem: &Problem, key: &HeaderValue) -> bool {
        match (problem.status, problem.retry_after) {
            (401, _) => self.client.key.replace(key),
            (429, Some(seconds @ ..=LONGEST_WAIT_SECONDS)) => {
                if seconds > 2 {
                    let _ = writeln!(std::io::stderr(), "Waiting {seconds} s, as the broker asks");
                }
                tokio::time::sleep(Duration::from_secs(seconds.max(1))).await;
                true
            }
            _ => false,
        }
    }

    async fn send_once<T: DeserializeOwned>(&self, key: &HeaderValue) -> Result<Answer<T>, Error> {
        let request = self.build().header(AUTHORIZATION, key);
        let answer = request.send().await.map_err(|error| self.failure(error))?;
        let (status, headers) = (answer.status(), answer.headers().clone());
        if status.is_redirection() {
            return Err(Error::Redirected);
        }
        let body = answer.bytes().await.map_err(|error| self.failure(error))?;
        let foreign = |_| Error::Foreign(status);
        if !status.is_success() {
            let mut problem: Box<Problem> = serde_json::from_slice(&body).map_err(foreign)?;
            let wait = headers.get(RETRY_AFTER);
            problem.retry_after = wait.and_then(|wait| wait.to_str().ok()?.parse().ok());
            return Err(Error::Problem(problem));
        }
        let body = match status {
            StatusCode::NO_CONTENT => &b"null"[..],
            _ => &body,
        };
        Ok(Answer {
            body: serde_json::from_slice(body).map_err(foreign)?,
            version: headers.get(ETAG).cloned().map(Version),
        })
    }

    fn build(&self) -> reqwest::RequestBuilder {
        let mut url = format!("{}{}", self.client.url, self.route);
        if !self.query.is_empty() {
            let mut query = form_urlencoded::Serializer::new(String::new());
            url = format!("{url}?{}", query.extend_pairs(&self.query).finish());
        }
        let mut request = self.client.http.request(self.method.clone(), url);
        if let Some(Version(tag)) = &self.version {
            // A proxy that compresses answers marks their tags as weak.
            let tag = tag.as_bytes();
            request = request.header(IF_MATCH, tag.strip_prefix(b"W/").unwrap_or(tag));
        }
        if let Some(body) = &self.body {
            request = request.json(body);
        } else if self.method == Method::POST {
            // Some load balancers refuse a POST that does not give its length.
            request = request.header(CONTENT_LENGTH, 0);
        }
        request.timeout(match self.method {
            Method::GET => READ_TIMEOUT,
            _ => CHANGE_TIMEOUT,
        })
    }

    fn failure(&self, error: reqwest::Error) -> Error {
        let was_sent = !error.is_connect();
        let cause = tls::explain(anyhow::Error::from(error.without_url()).root_cause());
        let url = self.client.url.to_string();
        match (was_sent, &self.method) {
            (false, _) => Error::Unreachable { url, cause },
            (true, &Method::GET) => Error::NoAnswer(cause),
            (true, _) => Error::NoAnswer(cause + "; check whether the change was made"),
        }
    }
}
