//! Tenants, apps, callers and operators, each made in one line through the admin API.

use std::sync::Arc;

use sei_token_broker::internal::sandbox::{Counters, Sandbox};
use serde::Serialize;
use serde_json::{Value, json};
use uuid::Uuid;

use super::client::Client;
use super::world::World;

/// What SEI gives a customer. Every value is unique, so that a test can search for it.
#[derive(Clone, Debug, Serialize)]
pub struct Credentials {
    pub app_key: String,
    pub app_secret: String,
    pub username: String,
    pub password: String,
}

impl Credentials {
    /// A new app and service account, known to `sei`.
    pub fn issue(sei: &Sandbox) -> Self {
        let unique = |kind| format!("{kind}-{}", Uuid::new_v4().simple());
        let [app_key, app_secret, username, password] = ["key", "secret", "svc", "pw"].map(unique);
        sei.put_app(&app_key, &app_secret);
        sei.put_account(&username, &password);
        Self {
            app_key,
            app_secret,
            username,
            password,
        }
    }
}

pub struct Tenant {
    pub name: String,
    /// `/admin/tenants/{name}`
    pub path: String,
    admin: Client,
    sei: Arc<Sandbox>,
    mutual_tls: bool,
}

#[derive(Clone)]
pub struct App {
    pub name: String,
    /// `/admin/tenants/{tenant}/apps/{name}`
    pub path: String,
    pub credentials: Credentials,
    sei: Arc<Sandbox>,
}

impl World {
    pub async fn tenant(&self, name: &str) -> Tenant {
        self.admin
            .post("/admin/tenants", json!({ "name": name }))
            .await
            .expect(201);
        Tenant {
            name: name.into(),
            path: format!("/admin/tenants/{name}"),
            admin: self.admin.clone(),
            sei: self.sei.clone(),
            mutual_tls: self.mutual_tls,
        }
    }

    /// The tenant `acme`, its app `investors`, and its caller `billing`, who may use that app.
    pub async fn app_and_caller(&self) -> (App, Client) {
        let tenant = self.tenant("acme").await;
        let app = tenant.app("investors").await;
        let caller = tenant.caller("billing", &[&app]).await;
        (app, caller)
    }

    /// An operator of the platform, whose `role` is `admin` or `viewer`.
    pub async fn operator(&self, name: &str, role: &str) -> Client {
        key_holder(
            &self.admin,
            "/admin/operators",
            json!({ "name": name, "role": role }),
        )
        .await
    }
}

impl Tenant {
    /// An app with credentials of its own. It skips the trial, so SEI's counters start at zero.
    pub async fn app(&self, name: &str) -> App {
        self.app_with(name, json!({})).await
    }

    /// Like [`Self::app`], with these fields added to the registration.
    pub async fn app_with(&self, name: &str, fields: Value) -> App {
        let (app, mut body) = self.draft_app(name);
        body.as_object_mut()
            .unwrap()
            .extend(fields.as_object().unwrap().clone());
        self.admin
            .post(&format!("{}/apps?verify=false", self.path), body)
            .await
            .expect(201);
        app
    }

    /// An app that SEI knows and the broker does not, and the body that would register it.
    pub fn draft_app(&self, name: &str) -> (App, Value) {
        let credentials = Credentials::issue(&self.sei);
        let mut body =
            json!({ "name": name, "token_url": self.sei.token_url(), "credentials": credentials });
        if self.mutual_tls {
            let pem = self
                .sei
                .client_certificate(&credentials.username, 730)
                .unwrap();
            body["credentials"]["certificate"] = json!({ "pem": pem });
        }
        let path = format!("{}/apps/{name}", self.path);
        (
            App {
                name: name.into(),
                path,
                credentials,
                sei: self.sei.clone(),
            },
            body,
        )
    }

    /// A caller with a key, who may read these apps' tokens and use their proxy.
    pub async fn caller(&self, name: &str, apps: &[&App]) -> Client {
        let grant = |app: &&App| json!({ "app": app.name, "actions": ["token", "proxy"] });
        self.caller_with(name, apps.iter().map(grant).collect())
            .await
    }

    /// A caller with a key and exactly these grants.
    pub async fn caller_with(&self, name: &str, grants: Value) -> Client {
        let body = json!({ "name": name, "grants": grants });
        key_holder(&self.admin, &format!("{}/callers", self.path), body).await
    }

    /// An operator of this tenant, whose `role` is `admin` or `viewer`.
    pub async fn operator(&self, name: &str, role: &str) -> Client {
        let body = json!({ "name": name, "role": role, "tenant": self.name });
        key_holder(&self.admin, "/admin/operators", body).await
    }
}

impl App {
    /// The AppKey, as `Rule::app` and the sandbox want it.
    pub fn key(&self) -> &str {
        &self.credentials.app_key
    }

    /// What SEI has seen of this app.
    pub fn counters(&self) -> Counters {
        self.sei.counters_of(self.key())
    }

    /// Its tokens that are alive at SEI.
    pub fn live_tokens(&self) -> Vec<String> {
        self.sei.live_tokens(self.key())
    }

    /// Changes the password at SEI without telling the broker, and returns the new one.
    pub fn change_password(&self) -> String {
        let password = format!("pw-{}", Uuid::new_v4().simple());
        self.sei.put_account(&self.credentials.username, &password);
        password
    }
}

async fn key_holder(admin: &Client, collection: &str, body: Value) -> Client {
    let keys = format!("{collection}/{}/keys", body["name"].as_str().unwrap());
    admin.post(collection, body).await.expect(201);
    admin.with_key(&admin.post(&keys, json!({})).await.expect(201).string("key"))
}
