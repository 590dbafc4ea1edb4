//! Apps that share a service account cannot lock it between them.

mod holds;
mod neighbours;
mod rotation;
mod status;
mod turns;
mod unproved;

use std::ops::Deref;
use std::time::Duration;

use futures_util::future::join_all;

use super::scene::*;
use crate::harness::*;

/// Longer than both the first pause and the time for which a refused trial counts.
const A_PAUSE: Duration = minutes(16);

/// Apps with an AppKey each and one service account. The scene's own app has another account.
struct Account {
    scene: Scene,
    apps: Vec<App>,
    reader: Client,
}

impl Deref for Account {
    type Target = Scene;

    fn deref(&self) -> &Scene {
        &self.scene
    }
}

impl Account {
    /// SEI has not heard from any of them yet.
    async fn cold(replicas: usize, apps: usize) -> Self {
        Self::of(patient(replicas), apps).await
    }

    async fn of(builder: Builder, count: usize) -> Self {
        let scene = Scene::of(builder).await;
        let mut apps = vec![scene.tenant.app("app-00").await];
        for index in 1..count {
            let (app, body) = draft_sibling(&scene.tenant, &format!("app-{index:02}"), &apps[0]);
            register(&scene, &scene.tenant, body).await;
            apps.push(app);
        }
        let reader = scene.tenant.caller("reader", &Vec::from_iter(&apps)).await;
        scene.catch_up().await;
        Self {
            scene,
            apps,
            reader,
        }
    }

    /// Every app has minted, and its token has ended since.
    async fn proved(replicas: usize, apps: usize) -> Self {
        let account = Self::cold(replicas, apps).await;
        account.prove().await;
        account
    }

    async fn prove(&self) {
        self.all_are_served(&self.apps).await;
        self.pass(LIFE + minutes(1)).await;
    }

    /// Changes the password at SEI, has the first two apps refused, and returns the new password.
    async fn hold(&self) -> String {
        let password = self.apps[0].change_password();
        for app in &self.apps[..2] {
            self.reader
                .read(app)
                .await
                .problem(502, "upstream_rejected");
        }
        password
    }

    /// Makes the password that the apps were registered with right again.
    fn restore_password(&self) {
        let credentials = &self.apps[0].credentials;
        self.sei
            .put_account(&credentials.username, &credentials.password);
    }

    /// Reads each of these apps on every replica, all at once.
    async fn read_all(&self, apps: &[App]) -> Vec<Answer> {
        let reads = apps.iter().flat_map(|app| {
            let read = async |replica| self.reader.on(replica).read(app).await;
            self.replicas.iter().map(read)
        });
        join_all(reads).await
    }

    async fn all_are_served(&self, apps: &[App]) {
        for answer in self.read_all(apps).await {
            assert!(
                self.sei
                    .is_alive(&answer.expect(200).string("access_token"))
            );
        }
    }

    async fn none_is_served(&self, apps: &[App]) {
        for answer in self.read_all(apps).await {
            answer.problem(502, "upstream_rejected");
        }
    }

    /// `query` is empty, or starts with `?`.
    async fn store(&self, app: &App, query: &str, password: &str) -> Answer {
        let path = format!("{}/credentials{query}", app.path);
        self.admin
            .patch(&path, json!({ "password": password }))
            .await
    }

    async fn verify(&self, app: &App) -> Answer {
        self.admin
            .post(&format!("{}/verify", app.path), json!({}))
            .await
    }

    async fn status_of(&self, app: &App) -> Value {
        self.admin.get(&app.path).await.expect(200)["status"].clone()
    }

    fn wrong_passwords_sent(&self) -> u64 {
        self.sei.counters().wrong_passwords
    }
}

/// An app with the username and password of `other`, and the body that would register it.
fn draft_sibling(tenant: &Tenant, name: &str, other: &App) -> (App, Value) {
    let (mut app, mut body) = tenant.draft_app(name);
    app.credentials.username = other.credentials.username.clone();
    app.credentials.password = other.credentials.password.clone();
    body["credentials"] = json!(app.credentials);
    (app, body)
}

async fn register(world: &World, tenant: &Tenant, body: Value) {
    let path = format!("{}/apps?verify=false", tenant.path);
    world.admin.post(&path, body).await.expect(201);
}

fn names(apps: &[App]) -> Value {
    apps.iter().map(|app| app.name.as_str()).collect()
}
