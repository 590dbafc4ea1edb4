//! The demonstration data of `dev`, made through the same API that an admin uses.

use anyhow::Context;
use serde_json::{Value, json};

use crate::client::{Client, Route};
use crate::local::Folder;
use crate::sandbox::{DEMO_APP_KEY, DEMO_APP_SECRET, DEMO_PASSWORD, DEMO_USERNAME, Sandbox};
use crate::secret::Secret;

pub(super) const APP: &str = "investors";
const FAILING_APP: &str = "demo-wrong-password";
const EXPIRING_APP: &str = "demo-expiring-certificate";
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
    let api = Client::of_own_broker(url, &admin)?;
    let tenant = put(&api, Route::admin("tenants"), "demo", json!({})).await?;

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
        put(&api, tenant.join("apps"), name, settings.clone()).await?;
    }

    let grants = apps.map(|(name, _)| json!({"app": name, "actions": ["token", "proxy"]}));
    let (grants, role) = (json!({"grants": grants}), json!({"role": "viewer"}));
    let caller = put(&api, tenant.join("callers"), "demo-service", grants).await?;
    let viewer = put(&api, Route::admin("operators"), "demo-viewer", role).await?;
    let caller = key(&api, url, &caller, folder, "caller-key").await?;
    let viewer = key(&api, url, &viewer, folder, "viewer-key").await?;

    // A first read mints, or in one case pauses the app.
    let service = Client::of_own_broker(url, &caller)?;
    for name in [APP, FAILING_APP, EXPIRING_APP] {
        let _ = service.get(&Route::root("tokens").join(name)).send().await;
    }
    Ok(Keys {
        admin,
        viewer,
        caller,
    })
}

/// Creates the member or, if it is there, sets these fields. Returns its route.
async fn put(api: &Client, collection: Route, name: &str, fields: Value) -> anyhow::Result<Route> {
    let (member, mut new) = (collection.join(name), fields.clone());
    new["name"] = name.into();
    let verify = fields.get("credentials").map(|_| false);
    let create = api.post(&collection).query("verify", verify).json(new);
    let outcome = match create.send().await {
        Err(error) if error.is("conflict") => {
            let change = api.patch(&member).query("verify", verify).json(fields);
            change.send().await
        }
        outcome => outcome,
    };
    outcome.with_context(|| format!("cannot set up the demonstration at {member}"))?;
    Ok(member)
}

/// The key of an earlier run, unless it has been deleted since.
async fn key(
    api: &Client,
    url: &str,
    holder: &Route,
    folder: &Folder,
    file: &str,
) -> anyhow::Result<Secret> {
    let kept = folder.secret(file, || Secret::new(""))?;
    let as_holder = Client::of_own_broker(url, &kept)?;
    let trial = as_holder.get(&Route::root("tokens")).send().await;
    if !trial.is_err_and(|error| error.is("unauthenticated")) {
        return Ok(kept);
    }
    let issued = api.post(&holder.join("keys")).send().await;
    let issued = issued.with_context(|| format!("cannot issue a key to {holder}"))?;
    let key = Secret::new(issued.body["key"].as_str().unwrap_or_default());
    folder.replace_secret(file, &key)?;
    Ok(key)
}
