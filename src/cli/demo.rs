//! The demonstration data of `dev`, made through the same API that an admin uses.

use anyhow::{Context, bail};
use reqwest::{Method, StatusCode};
use serde_json::{Value, json};

use crate::local::Folder;
use crate::sandbox::{DEMO_APP_KEY, DEMO_APP_SECRET, DEMO_PASSWORD, DEMO_USERNAME, Sandbox};
use crate::secret::Secret;

pub(super) const APP: &str = "investors";
const FAILING_APP: &str = "demo-wrong-password";
const EXPIRING_APP: &str = "demo-expiring-certificate";
const TENANT: &str = "/admin/tenants/demo";
const CERTIFICATE_DAYS: u16 = 12;

pub(super) struct Keys {
    pub admin: Secret,
    pub viewer: Secret,
    pub caller: Secret,
}

/// Makes what is missing. The demonstration apps are set up afresh, since the sandbox forgets its
/// tokens between runs and may have moved to another port.
pub(super) async fn seed(
    url: &str,
    admin: Secret,
    sei: &Sandbox,
    folder: &Folder,
) -> anyhow::Result<Keys> {
    let api = Api {
        client: crate::sei::trusting(&[])?,
        url,
        admin,
    };
    api.create("/admin/tenants", json!({"name": "demo"}))
        .await?;

    let app = |description: &str, username: &str, certificate: Option<String>| {
        json!({
            "description": format!("Demonstration: {description}"),
            "token_url": sei.token_url(),
            "api_url": null,
            "credentials": {
                "app_key": DEMO_APP_KEY,
                "app_secret": DEMO_APP_SECRET,
                "username": username,
                "password": DEMO_PASSWORD,
                "certificate": certificate.map(|pem| json!({"pem": pem})),
            },
        })
    };
    // An account of its own, so that its wrong password cannot lock the healthy app's.
    sei.put_account("svc-changed", "a-newer-password");
    let certificate = sei.client_certificate(DEMO_USERNAME, CERTIFICATE_DAYS)?;
    let apps = [
        (APP, app("a healthy app.", DEMO_USERNAME, None)),
        (
            FAILING_APP,
            app("its password has changed at SEI.", "svc-changed", None),
        ),
        (
            EXPIRING_APP,
            app(
                "its certificate expires soon.",
                DEMO_USERNAME,
                Some(certificate),
            ),
        ),
    ];
    for (name, settings) in &apps {
        api.put_app(name, settings).await?;
    }

    let grants = apps.map(|(name, _)| json!({"app": name, "actions": ["token", "proxy"]}));
    api.create(
        &format!("{TENANT}/callers"),
        json!({"name": "demo-service"}),
    )
    .await?;
    api.change(
        Method::PATCH,
        &format!("{TENANT}/callers/demo-service"),
        json!({"grants": grants}),
    )
    .await?;
    api.create(
        "/admin/operators",
        json!({"name": "demo-viewer", "role": "viewer"}),
    )
    .await?;
    let caller = api
        .key(
            folder,
            "caller-key",
            &format!("{TENANT}/callers/demo-service"),
        )
        .await?;
    let viewer = api
        .key(folder, "viewer-key", "/admin/operators/demo-viewer")
        .await?;

    // A first read mints, or in one case pauses the app.
    for name in [APP, FAILING_APP, EXPIRING_APP] {
        api.status(&caller, &format!("/tokens/{name}")).await?;
    }
    Ok(Keys {
        admin: api.admin,
        viewer,
        caller,
    })
}

struct Api<'a> {
    client: reqwest::Client,
    url: &'a str,
    admin: Secret,
}

impl Api<'_> {
    async fn put_app(&self, name: &str, settings: &Value) -> anyhow::Result<()> {
        let mut new = settings.clone();
        new["name"] = name.into();
        if !self
            .create(&format!("{TENANT}/apps?verify=false"), new)
            .await?
        {
            let path = format!("{TENANT}/apps/{name}?verify=false");
            self.change(Method::PATCH, &path, settings.clone()).await?;
        }
        Ok(())
    }

    /// The key of an earlier run, unless it has been deleted since.
    async fn key(&self, folder: &Folder, file: &str, holder: &str) -> anyhow::Result<Secret> {
        let kept = folder.secret(file, || Secret::new(""))?;
        if self.status(&kept, "/tokens").await? != StatusCode::UNAUTHORIZED {
            return Ok(kept);
        }
        let issued = self
            .change(Method::POST, &format!("{holder}/keys"), json!({}))
            .await?;
        let key = issued
            .as_ref()
            .and_then(|issued| issued["key"].as_str())
            .map(Secret::new);
        let key = key.with_context(|| format!("{holder} has too many keys for another"))?;
        folder.replace_secret(file, &key)?;
        Ok(key)
    }

    /// Returns whether it was new.
    async fn create(&self, path: &str, body: Value) -> anyhow::Result<bool> {
        Ok(self.change(Method::POST, path, body).await?.is_some())
    }

    /// `None` for a conflict.
    async fn change(
        &self,
        method: Method,
        path: &str,
        body: Value,
    ) -> anyhow::Result<Option<Value>> {
        let request = self.client.request(method, format!("{}{path}", self.url));
        let answer = request
            .bearer_auth(self.admin.expose())
            .json(&body)
            .send()
            .await?;
        match (answer.status(), answer.json::<Value>().await?) {
            (StatusCode::CONFLICT, _) => Ok(None),
            (status, body) if status.is_success() => Ok(Some(body)),
            (_, problem) => bail!(
                "cannot set up the demonstration at {path}: {}",
                problem["detail"]
            ),
        }
    }

    async fn status(&self, key: &Secret, path: &str) -> anyhow::Result<StatusCode> {
        let request = self.client.get(format!("{}{path}", self.url));
        Ok(request.bearer_auth(key.expose()).send().await?.status())
    }
}
