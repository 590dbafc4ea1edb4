//! Requests to an issuer: only over https or on loopback, and bounded in time and size.

use std::time::Duration;

use anyhow::{Context, ensure};
use reqwest::header::ACCEPT;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde_json::Value;
use url::Url;

use crate::config::is_fetchable;
use crate::pki::Bundle;
use crate::registry::Issuer;
use crate::sei;

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_DOCUMENT_BYTES: usize = 1024 * 1024;

pub(super) struct IssuerClient {
    issuer: String,
    http: reqwest::Client,
}

/// An issuer's OpenID Connect metadata.
pub(super) struct Discovery {
    document: Value,
    is_plain_http: bool,
}

impl IssuerClient {
    pub async fn new(issuer: &Issuer) -> anyhow::Result<Self> {
        // Reading the system's roots would hold up every request on this thread.
        let roots = roots(issuer);
        Ok(Self {
            issuer: issuer.issuer.to_string(),
            http: tokio::task::spawn_blocking(move || sei::trusting(&roots)).await??,
        })
    }

    pub async fn discover(&self) -> anyhow::Result<Discovery> {
        let base = self.issuer.trim_end_matches('/');
        let url = format!("{base}/.well-known/openid-configuration");
        let document = self.get(&url).await?;
        // OpenID Connect Discovery 1.0, section 4.3.
        ensure!(
            document["issuer"] == *self.issuer,
            "discovery names another issuer"
        );
        Ok(Discovery {
            document,
            is_plain_http: base.starts_with("http:"),
        })
    }

    pub async fn get(&self, url: &str) -> anyhow::Result<Value> {
        ensure!(
            is_fetchable(url),
            "keys are fetched only over https, or on loopback"
        );
        let answer = self.http.get(url).timeout(TIMEOUT).send().await?;
        let status = answer.status();
        ensure!(status.is_success(), "{url} answered {status}");
        read_json(answer, url).await
    }

    /// Gives the body of a 4xx too, since OAuth says there why it refuses.
    pub async fn post(&self, url: &Url, form: &[(&str, &str)]) -> anyhow::Result<Value> {
        let request = self.http.post(url.clone()).form(form).timeout(TIMEOUT);
        let answer = request.header(ACCEPT, "application/json").send().await?;
        let status = answer.status();
        ensure!(
            status.is_success() || status.is_client_error(),
            "{url} answered {status}"
        );
        read_json(answer, url.as_str()).await
    }
}

impl Discovery {
    pub fn url(&self, member: &str) -> anyhow::Result<&str> {
        let url = self.document[member].as_str();
        let url = url.with_context(|| format!("discovery gives no `{member}`"))?;
        // A remote document must not point the broker at plain-http services beside it.
        ensure!(
            url.starts_with("https:") || self.is_plain_http,
            "`{member}` is not https"
        );
        Ok(url)
    }
}

async fn read_json(mut answer: reqwest::Response, url: &str) -> anyhow::Result<Value> {
    let mut body = Vec::new();
    while let Some(chunk) = answer.chunk().await? {
        body.extend(chunk);
        ensure!(
            body.len() <= MAX_DOCUMENT_BYTES,
            "the answer of {url} is over 1 MiB"
        );
    }
    serde_json::from_slice(&body).with_context(|| format!("the answer of {url} is not JSON"))
}

fn roots(issuer: &Issuer) -> Vec<CertificateDer<'static>> {
    let pem = issuer.ca.as_deref().unwrap_or_default().as_bytes();
    match Bundle::read(pem) {
        Ok(bundle) => bundle.certificates,
        // The first release stored a `ca` with damaged parts, and its issuer must keep working.
        Err(error) => {
            tracing::warn!(issuer = %issuer.name, "only part of an issuer's `ca` is used: it {error}");
            CertificateDer::pem_slice_iter(pem).flatten().collect()
        }
    }
}
