//! Fills a deployment through its admin API.

use anyhow::{Context, ensure};
use aws_lc_rs::rsa::{KeyPair, KeySize, PublicKeyComponents};
use aws_lc_rs::signature::{KeyPair as _, RSA_PKCS1_SHA256};
use base64::prelude::*;
use futures_util::{StreamExt, TryStreamExt, stream};
use sei_token_broker::internal::sandbox::{
    DEMO_APP_KEY, DEMO_APP_SECRET, DEMO_PASSWORD, DEMO_USERNAME,
};
use serde_json::{Value, json};
use uuid::Uuid;

use crate::process::{Server, Transport};
use crate::stage::Stage;
use crate::wrk::Request;

const AT_ONCE: usize = 12;
pub const APPS_PER_TENANT: usize = 100;

#[derive(Clone, Copy)]
pub struct Admin<'a> {
    stage: &'a Stage<'a>,
    broker: &'a Server,
}

impl<'a> Admin<'a> {
    pub fn of(stage: &'a Stage<'a>, broker: &'a Server) -> Self {
        Self { stage, broker }
    }

    pub async fn send(self, method: &str, path: &str, body: Value) -> anyhow::Result<Value> {
        let request = self
            .stage
            .http
            .request(method.parse()?, self.broker.url(path));
        let answer = request
            .bearer_auth(&self.stage.admin_key)
            .json(&body)
            .send()
            .await?;
        let (status, text) = (answer.status(), answer.text().await?);
        ensure!(status.is_success(), "{method} {path}: {text}");
        Ok(serde_json::from_str(&text).unwrap_or_default())
    }

    /// [`Self::register`], and a token for each.
    pub async fn populate(
        self,
        count: usize,
        settings: impl Fn(usize) -> anyhow::Result<Value>,
    ) -> anyhow::Result<Vec<Request>> {
        let requests = self.register(count, settings).await?;
        self.read_all(&requests).await?;
        Ok(requests)
    }

    /// `count` apps with a caller each, and the request by which each caller reads its token.
    pub async fn register(
        self,
        count: usize,
        settings: impl Fn(usize) -> anyhow::Result<Value>,
    ) -> anyhow::Result<Vec<Request>> {
        for tenant in 0..count.div_ceil(APPS_PER_TENANT) {
            self.send(
                "POST",
                "/admin/tenants",
                json!({"name": format!("t{tenant}")}),
            )
            .await?;
        }
        let pair = async |number| self.app_and_caller(number, settings(number)?).await;
        stream::iter(0..count)
            .map(&pair)
            .buffered(AT_ONCE)
            .try_collect()
            .await
    }

    /// Leaves every app with a token in this replica's memory.
    pub async fn read_all(self, requests: &[Request]) -> anyhow::Result<()> {
        let reads = stream::iter(requests).map(|request| self.read(request));
        reads
            .buffer_unordered(AT_ONCE)
            .try_for_each(async |_| Ok(()))
            .await
    }

    pub async fn read(self, request: &Request) -> anyhow::Result<String> {
        let answer = self
            .stage
            .http
            .get(self.broker.url(&request.path))
            .bearer_auth(&request.bearer);
        Ok(answer.send().await?.error_for_status()?.text().await?)
    }

    /// A JWT of the first caller, signed and shaped like a Kubernetes service account's.
    pub async fn jwt(self) -> anyhow::Result<String> {
        const ISSUER: &str = "https://kubernetes.default.svc.cluster.local";
        const SUBJECT: &str = "system:serviceaccount:wealth:reporting";
        let encode = |bytes: &[u8]| BASE64_URL_SAFE_NO_PAD.encode(bytes);
        let key = KeyPair::generate(KeySize::Rsa2048)?;
        let public = PublicKeyComponents::<Vec<u8>>::from(key.public_key());
        let kid = encode(&rand::random::<[u8; 32]>());
        let jwks = json!({"keys": [{"kty": "RSA", "kid": kid, "n": encode(&public.n), "e": encode(&public.e)}]});
        let issuer =
            json!({"name": "cluster", "issuer": ISSUER, "audience": "broker", "jwks": jwks});
        self.send("POST", "/admin/issuers", issuer).await?;
        let identities = json!({"identities": [{"issuer": "cluster", "subject": SUBJECT}]});
        self.send("PATCH", "/admin/tenants/t0/callers/c0", identities)
            .await?;

        let claims = json!({
            "iss": ISSUER, "aud": ["broker"], "sub": SUBJECT, "jti": Uuid::new_v4(),
            "iat": 1_700_000_000, "nbf": 1_700_000_000, "exp": u32::MAX,
            "kubernetes.io": {
                "namespace": "wealth",
                "pod": {"name": "reporting-7d9f8b6c5d-x2k4p", "uid": Uuid::new_v4()},
                "serviceaccount": {"name": "reporting", "uid": Uuid::new_v4()},
            },
        });
        let signed = [json!({"alg": "RS256", "kid": kid}), claims]
            .map(|part| encode(part.to_string().as_bytes()))
            .join(".");
        let mut signature = vec![0; key.public_modulus_len()];
        key.sign(
            &RSA_PKCS1_SHA256,
            &aws_lc_rs::rand::SystemRandom::new(),
            signed.as_bytes(),
            &mut signature,
        )?;
        Ok(format!("{signed}.{}", encode(&signature)))
    }

    async fn app_and_caller(self, number: usize, settings: Value) -> anyhow::Result<Request> {
        let tenant = format!("/admin/tenants/t{}", number / APPS_PER_TENANT);
        let name = format!("app{number}");
        self.app(&tenant, &name, settings).await?;
        Ok(Request {
            path: format!("/tokens/{name}"),
            bearer: self.caller(&tenant, &format!("c{number}"), &[name]).await?,
        })
    }

    /// Registers an app with these settings, on the sandbox's one account.
    pub async fn app(self, tenant: &str, name: &str, mut app: Value) -> anyhow::Result<Value> {
        app["name"] = json!(name);
        let sandbox = match app.pointer("/credentials/certificate") {
            Some(_) => &self.stage.mutual_sandbox,
            None => &self.stage.sandbox,
        };
        app["token_url"] = json!(sandbox.url("/v2/oauthtoken"));
        for (field, value) in [
            ("app_key", DEMO_APP_KEY),
            ("app_secret", DEMO_APP_SECRET),
            ("username", DEMO_USERNAME),
            ("password", DEMO_PASSWORD),
        ] {
            app["credentials"][field] = json!(value);
        }
        self.send("POST", &format!("{tenant}/apps?verify=false"), app)
            .await
    }

    /// Creates a caller of these apps, and returns its key.
    pub async fn caller(self, tenant: &str, name: &str, apps: &[String]) -> anyhow::Result<String> {
        let grant = |app| json!({"app": app, "actions": ["token", "proxy"]});
        let caller = json!({"name": name, "grants": Vec::from_iter(apps.iter().map(grant))});
        self.send("POST", &format!("{tenant}/callers"), caller)
            .await?;
        let keys = format!("{tenant}/callers/{name}/keys");
        let issued = self.send("POST", &keys, json!({})).await?;
        Ok(issued["key"].as_str().context("no key")?.into())
    }
}

pub fn default_life(_: usize) -> anyhow::Result<Value> {
    Ok(json!({}))
}

pub fn short_life(number: usize) -> anyhow::Result<Value> {
    Ok(json!({"max_ttl": short_life_seconds(number)}))
}

/// They differ, so that renewals spread out.
pub fn short_life_seconds(number: usize) -> usize {
    15 + number % 21
}

/// The settings of an app that calls `backend`: under TLS, with the certificate of this serial.
pub fn calling(stage: &Stage<'_>, backend: &Server, serial: usize) -> anyhow::Result<Value> {
    let mut app = json!({"api_url": backend.url("")});
    if let Transport::Tls = backend.transport {
        app["credentials"]["certificate"]["pem"] = json!(stage.authority.issue(serial)?);
    }
    Ok(app)
}
