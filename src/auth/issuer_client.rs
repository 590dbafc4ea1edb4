//! Requests to an issuer: only over https or on loopback, and bounded in time and size.

use std::time::Duration;

use anyhow::{Context, bail, ensure};
use reqwest::header::{ACCEPT, LOCATION};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde_json::Value;
use url::Url;

use crate::config::is_fetchable;
use crate::pki::Bundle;
use crate::registry::Issuer;
use crate::{sei, text};

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_REDIRECTS: usize = 3;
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
            "discovery names another issuer; `issuer` must equal it exactly, to the last slash"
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
        let name = shown(url);
        let document = async {
            let answer = self.follow(url).await?;
            let status = answer.status();
            ensure!(status.is_success(), "{name} answered {status}");
            read_json(answer, &name).await
        };
        let document = tokio::time::timeout(TIMEOUT, document).await.ok();
        document.with_context(|| format!("{name} did not answer in {} s", TIMEOUT.as_secs()))?
    }

    /// Follows redirects only within the origin, since nobody has said that another is trusted.
    async fn follow(&self, first: &str) -> anyhow::Result<reqwest::Response> {
        let (name, mut url) = (shown(first), Url::parse(first)?);
        for _ in 0..=MAX_REDIRECTS {
            let answer = self.http.get(url.clone()).send().await;
            let answer = (answer.map_err(reqwest::Error::without_url))
                .with_context(|| format!("cannot reach {name}"))?;
            let location = answer.headers().get(LOCATION);
            let next = location.and_then(|location| url.join(location.to_str().ok()?).ok());
            match next.filter(|_| answer.status().is_redirection()) {
                Some(next) if next.origin() == url.origin() => url = next,
                Some(next) => bail!(
                    "{name} redirects to another origin, {}",
                    shown(next.as_str())
                ),
                None => return Ok(answer),
            }
        }
        bail!("{name} redirects more than {MAX_REDIRECTS} times")
    }

    /// Gives the body of a 4xx too, since OAuth says there why it refuses.
    pub async fn post(&self, url: &Url, form: &[(&str, &str)]) -> anyhow::Result<Value> {
        let request = self.http.post(url.clone()).form(form).timeout(TIMEOUT);
        let answer = request.header(ACCEPT, "application/json").send().await;
        let answer = answer.map_err(reqwest::Error::without_url)?;
        let (name, status) = (shown(url.as_str()), answer.status());
        ensure!(
            status.is_success() || status.is_client_error(),
            "{name} answered {status}"
        );
        read_json(answer, &name).await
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
    while let Some(chunk) = answer.chunk().await.map_err(reqwest::Error::without_url)? {
        body.extend(chunk);
        ensure!(
            body.len() <= MAX_DOCUMENT_BYTES,
            "the answer of {url} is over 1 MiB"
        );
    }
    // .NET writes a byte-order mark.
    let body = text::decode_lossy(&body);
    serde_json::from_str(&body).with_context(|| format!("the answer of {url} is not JSON"))
}

/// For messages: without a login, a query or a fragment, any of which may be a secret.
fn shown(url: &str) -> String {
    let public = |url: Url| url.origin().ascii_serialization() + url.path();
    Url::parse(url).map(public).unwrap_or_default()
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
