//! Requests in one line, and answers that explain themselves when an assertion fails.

use std::fmt;
use std::ops::Index;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use reqwest::header::HeaderMap;
use reqwest::{Certificate, ClientBuilder, Method, RequestBuilder, redirect};
use serde_json::{Value, json};

use super::fixtures::App;
use super::replica::Replica;
use super::wait::{DEADLINE, seconds};

/// Someone who talks to one server, with or without a key. Cheap to clone.
#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    url: Arc<Mutex<String>>,
    key: Option<String>,
}

impl Client {
    /// A client with no key, for any server.
    pub fn new(url: &str) -> Self {
        Self::with_transport(url, |builder| builder.tls_certs_only([]))
    }

    /// A client that trusts the PEM root `ca`, and presents `identity` (certificate and key).
    pub fn with_tls(url: &str, ca: &str, identity: Option<&str>) -> Self {
        Self::with_transport(url, |builder| {
            let builder = builder.tls_certs_only([Certificate::from_pem(ca.as_bytes()).unwrap()]);
            match identity {
                Some(pem) => builder.identity(reqwest::Identity::from_pem(pem.as_bytes()).unwrap()),
                None => builder,
            }
        })
    }

    fn with_transport(url: &str, tls: impl FnOnce(ClientBuilder) -> ClientBuilder) -> Self {
        let builder = reqwest::Client::builder()
            .no_proxy()
            .redirect(redirect::Policy::none())
            .read_timeout(DEADLINE)
            // Shorter than a server's keep-alive, so that no connection closes as it is reused.
            .pool_idle_timeout(seconds(2));
        Self {
            http: tls(builder).build().unwrap(),
            url: Arc::new(url.to_owned().into()),
            key: None,
        }
    }

    /// The same client, sending this API key or JWT.
    pub fn with_key(&self, key: &str) -> Self {
        Self {
            key: Some(key.into()),
            ..self.clone()
        }
    }

    /// The same client, talking to this replica, also after it restarts.
    pub fn on(&self, replica: &Replica) -> Self {
        Self {
            url: replica.url.clone(),
            ..self.clone()
        }
    }

    /// The same client, talking to this URL.
    pub fn at(&self, url: &str) -> Self {
        Self {
            url: Arc::new(url.to_owned().into()),
            ..self.clone()
        }
    }

    pub fn key(&self) -> &str {
        self.key.as_deref().expect("this client has no key")
    }

    pub fn url(&self) -> String {
        let url = self.url.lock().clone();
        assert!(!url.is_empty(), "this client's replica is not running");
        url
    }

    /// For anything that the shorthands cannot say. Finish it with [`Sendable::answer`].
    pub fn request(&self, method: &str, path: &str) -> RequestBuilder {
        let method: Method = method.parse().unwrap();
        let request = self.http.request(method, format!("{}{path}", self.url()));
        match &self.key {
            Some(key) => request.bearer_auth(key),
            None => request,
        }
    }

    pub async fn get(&self, path: &str) -> Answer {
        self.request("GET", path).answer().await
    }

    pub async fn post(&self, path: &str, body: Value) -> Answer {
        self.request("POST", path).json(&body).answer().await
    }

    pub async fn put(&self, path: &str, body: Value) -> Answer {
        self.request("PUT", path).json(&body).answer().await
    }

    pub async fn patch(&self, path: &str, body: Value) -> Answer {
        self.request("PATCH", path).json(&body).answer().await
    }

    pub async fn delete(&self, path: &str) -> Answer {
        self.request("DELETE", path).answer().await
    }

    /// Asks for the app's token.
    pub async fn read(&self, app: &App) -> Answer {
        self.get(&format!("/tokens/{}", app.name)).await
    }

    /// The app's token, which must be served.
    pub async fn token(&self, app: &App) -> String {
        self.read(app).await.expect(200).string("access_token")
    }

    /// Reports that SEI rejected a token.
    pub async fn renew(&self, app: &App, rejected: &str) -> Answer {
        self.post(
            &format!("/tokens/{}/renew", app.name),
            json!({ "rejected_token": rejected }),
        )
        .await
    }
}

pub trait Sendable {
    /// Sends the request and reads all of its answer.
    async fn answer(self) -> Answer;
}

impl Sendable for RequestBuilder {
    async fn answer(self) -> Answer {
        let response = self.send().await.expect("the server should answer");
        let (url, status) = (response.url().to_string(), response.status().as_u16());
        let headers = response.headers().clone();
        let bytes = response
            .bytes()
            .await
            .expect("the answer should be complete");
        let body = serde_json::from_slice(&bytes).unwrap_or_default();
        Answer {
            status,
            headers,
            body,
            bytes,
            url,
        }
    }
}

/// `answer["name"]` is a field of its body.
#[derive(Clone)]
pub struct Answer {
    pub status: u16,
    pub headers: HeaderMap,
    /// `null` unless the body is JSON.
    pub body: Value,
    pub bytes: Bytes,
    url: String,
}

impl Answer {
    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{self:?}");
        self
    }

    /// Expects one of the broker's own errors.
    #[track_caller]
    pub fn problem(self, status: u16, code: &str) -> Self {
        assert_eq!(
            (self.status, self["code"].as_str()),
            (status, Some(code)),
            "{self:?}"
        );
        assert_eq!(
            self.header("content-type"),
            Some("application/problem+json"),
            "{self:?}"
        );
        self
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes).into_owned()
    }

    #[track_caller]
    pub fn string(&self, field: &str) -> String {
        let Some(text) = self[field].as_str() else {
            panic!("no text `{field}` in {self:?}")
        };
        text.to_owned()
    }

    #[track_caller]
    pub fn number(&self, field: &str) -> u64 {
        let Some(number) = self[field].as_u64() else {
            panic!("no number `{field}` in {self:?}")
        };
        number
    }

    /// One page of a collection.
    #[track_caller]
    pub fn items(&self) -> Vec<Value> {
        let Some(items) = self["items"].as_array() else {
            panic!("no `items` in {self:?}")
        };
        items.clone()
    }
}

impl Index<&str> for Answer {
    type Output = Value;

    fn index(&self, field: &str) -> &Value {
        &self.body[field]
    }
}

impl fmt::Debug for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} from {}: {:.2000}",
            self.status,
            self.url,
            self.text()
        )
    }
}
