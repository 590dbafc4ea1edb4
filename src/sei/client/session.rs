//! The client's requests for one app, for a diagnosis: each comes back with its status and tracking
//! id, in place of a line in the log, and cleared of every token that the session has seen.

use http::Uri;
use http::header::{ACCEPT, ACCEPT_ENCODING, WWW_AUTHENTICATE};
use tokio::time::Instant;
use uuid::Uuid;

use super::{Client, begin, read_body};
use crate::secret::Secret;
use crate::sei::answer::tokens_in;
use crate::sei::redact::Redactor;
use crate::sei::reply::Reply;
use crate::sei::request::Ask;
use crate::sei::{
    Cause, Credentials, Endpoint, Failure, Minted, RelayBody, Signer, TokenKind, says_token_is_dead,
};

pub(crate) struct Session<'a> {
    client: &'a Client,
    credentials: &'a Credentials,
    redactor: Redactor,
}

pub(crate) struct Exchange<T> {
    pub status: Option<u16>,
    pub tracking_id: Option<String>,
    pub outcome: Result<T, Failure>,
}

impl<'a> Session<'a> {
    /// `queries` are those of the URLs that it will ask for, which are not to be repeated either.
    pub fn new<'q>(
        client: &'a Client,
        credentials: &'a Credentials,
        queries: impl IntoIterator<Item = &'q str>,
    ) -> Self {
        Self {
            client,
            credentials,
            redactor: Redactor::for_outsiders(credentials, queries),
        }
    }

    /// Mints, or refreshes. Also returns the tokens of an answer that the broker would not use,
    /// since they may work all the same.
    pub async fn mint(
        &mut self,
        endpoint: &Endpoint,
        refresh_token: Option<&Secret>,
    ) -> (Exchange<Minted>, Vec<(Secret, TokenKind)>) {
        let ask = refresh_token.map_or(Ask::Mint, Ask::Refresh);
        let reply = self.send(ask, endpoint).await;
        let mut tokens = reply.as_ref().map(tokens_in).unwrap_or_default();
        self.redactor = (self.redactor.clone()).and(tokens.iter().map(|(token, _)| token));

        let exchange = self.read(reply, |reply| {
            // As the broker reads it. Our own redactor would take a repeated token for a leak.
            let narrow = Redactor::new(self.credentials).and(refresh_token);
            let mut minted = Minted::read(reply, endpoint, &narrow).map_err(|failure| Failure {
                cause: failure.cause,
                ..reply.failure(&self.redactor)
            })?;
            let is_clear = |name: &String| self.redactor.value(name, name.len()).is_some();
            minted.api_products.retain(is_clear);
            Ok(minted)
        });
        if exchange.outcome.is_ok() {
            tokens.clear();
        }
        (exchange, tokens)
    }

    /// Unlike [`Client::revoke`], also offers SEI a refresh token, though it documents no such use.
    pub async fn revoke(
        &self,
        endpoint: &Endpoint,
        token: &Secret,
        kind: TokenKind,
    ) -> Exchange<()> {
        let reply = self.send(Ask::Revoke(token, kind), endpoint).await;
        self.read(reply, |reply| reply.revoked(&self.redactor).map(drop))
    }

    /// A `GET` of the API, signed as the proxy signs it.
    pub async fn get(&self, endpoint: &Endpoint, uri: &Uri, token: &Secret) -> Exchange<()> {
        self.read(self.call(endpoint, uri, token).await, |reply| {
            if reply.status.is_success() {
                return Ok(());
            }
            let mut failure = reply.failure(&self.redactor);
            let challenge = reply.header(WWW_AUTHENTICATE);
            if says_token_is_dead(reply.status.as_u16(), challenge, &reply.body) {
                failure.cause = Cause::TokenExpired;
            }
            Err(failure)
        })
    }

    async fn send(&self, ask: Ask<'_>, endpoint: &Endpoint) -> Result<Reply, Failure> {
        (self
            .client
            .send(ask, endpoint, self.credentials, &self.redactor))
        .await
    }

    async fn call(&self, endpoint: &Endpoint, uri: &Uri, token: &Secret) -> Result<Reply, Failure> {
        let mut request = http::Request::get(uri)
            .header(ACCEPT, "application/json, */*")
            .header(ACCEPT_ENCODING, "identity")
            .body(RelayBody::default())
            .map_err(|_| Failure::of(Cause::Unreachable))?;
        Signer::new(endpoint, self.credentials)?.sign(request.headers_mut(), token)?;
        let relay = (self.client).relay(self.credentials.certificate.as_ref(), Uuid::nil())?;
        let deadline = Instant::now() + self.client.timeout;
        let (head, body) = begin(&relay, request, deadline, &self.redactor)
            .await?
            .into_parts();
        Ok(Reply {
            // A success holds business data, which is never read.
            body: match head.status.is_success() {
                true => Vec::new(),
                false => read_body(body, deadline).await.unwrap_or_default(),
            },
            status: head.status,
            headers: head.headers,
        })
    }

    fn read<T>(
        &self,
        reply: Result<Reply, Failure>,
        read: impl FnOnce(&Reply) -> Result<T, Failure>,
    ) -> Exchange<T> {
        match reply.and_then(|reply| Ok((read(&reply)?, reply))) {
            Ok((value, reply)) => Exchange {
                status: Some(reply.status.as_u16()),
                tracking_id: reply.tracking_id(&self.redactor),
                outcome: Ok(value),
            },
            Err(failure) => Exchange {
                status: failure.status,
                tracking_id: failure.tracking_id.clone(),
                outcome: Err(failure),
            },
        }
    }
}
