//! Who may do what, for every operation in the served API description.

use std::collections::BTreeSet;

use self::Needs::*;
use super::count;
use super::provider::{ISSUER, some_jwks};
use crate::harness::*;

#[derive(Clone, Copy)]
enum Needs {
    Nothing,
    Caller,
    /// A caller, by way of RFC 6749, which has its own refusals.
    OauthClient,
    AnyOperator,
    TenantViewer,
    TenantAdmin,
    PlatformViewer,
    PlatformAdmin,
    /// A platform admin, for something that the tenant's operators can see and others cannot.
    Manager,
}

const ASKERS: [&str; 7] = [
    "nobody",
    "a caller",
    "the tenant's viewer",
    "another tenant's admin",
    "the tenant's admin",
    "a platform viewer",
    "a platform admin",
];

impl Needs {
    /// The status for each of [`ASKERS`].
    #[rustfmt::skip]
    fn statuses(self, ok: u16) -> [u16; 7] {
        match self {
            Nothing =>        [ok,  ok,  ok,  ok,  ok,  ok,  ok ],
            Caller =>         [401, ok,  403, 403, 403, 403, 403],
            OauthClient =>    [401, ok,  400, 400, 400, 400, 400],
            AnyOperator =>    [401, 403, ok,  ok,  ok,  ok,  ok ],
            TenantViewer =>   [401, 403, ok,  404, ok,  ok,  ok ],
            TenantAdmin =>    [401, 403, 403, 404, ok,  403, ok ],
            PlatformViewer => [401, 403, 403, 403, 403, ok,  ok ],
            PlatformAdmin =>  [401, 403, 403, 403, 403, 403, ok ],
            Manager =>        [401, 403, 403, 404, 403, 403, ok ],
        }
    }
}

/// Each operation, what it needs, and its status for those who have that.
#[rustfmt::skip]
const TABLE: &[(&str, Needs, u16)] = &[
    ("GET /healthz", Nothing, 200),
    ("GET /readyz", Nothing, 200),
    ("GET /sso", Nothing, 200),
    // No issuer has a client id.
    ("GET /sso/{issuer}", Nothing, 404),
    ("POST /sso/{issuer}/token", Nothing, 404),
    ("GET /metrics", PlatformViewer, 200),
    ("GET /admin/status", AnyOperator, 200),
    ("GET /admin/audit", AnyOperator, 200),
    ("GET /admin/audit/feed", AnyOperator, 200),
    ("GET /admin/apps", AnyOperator, 200),
    ("GET /admin/usage", AnyOperator, 200),

    ("GET /tokens", Caller, 200),
    ("GET /tokens/{app}", Caller, 200),
    ("POST /tokens/{app}/renew", Caller, 200),
    ("POST /oauth/token", OauthClient, 200),
    ("GET /proxy/{app}/{path}", Caller, 200),
    ("HEAD /proxy/{app}/{path}", Caller, 200),
    ("OPTIONS /proxy/{app}/{path}", Caller, 200),
    ("POST /proxy/{app}/{path}", Caller, 200),
    ("PUT /proxy/{app}/{path}", Caller, 200),
    ("PATCH /proxy/{app}/{path}", Caller, 200),
    ("DELETE /proxy/{app}/{path}", Caller, 200),

    ("GET /admin/tenants", AnyOperator, 200),
    ("POST /admin/tenants", PlatformAdmin, 201),
    ("GET /admin/tenants/{tenant}", TenantViewer, 200),
    ("PATCH /admin/tenants/{tenant}", Manager, 200),
    ("POST /admin/tenants/{tenant}/rotate-key", Manager, 200),
    // The tenant has apps.
    ("DELETE /admin/tenants/{tenant}", Manager, 409),

    ("GET /admin/tenants/{tenant}/apps", TenantViewer, 200),
    ("POST /admin/tenants/{tenant}/apps", TenantAdmin, 201),
    ("GET /admin/tenants/{tenant}/apps/{app}", TenantViewer, 200),
    ("PATCH /admin/tenants/{tenant}/apps/{app}", TenantAdmin, 200),
    ("DELETE /admin/tenants/{tenant}/apps/{app}", TenantAdmin, 204),
    ("PATCH /admin/tenants/{tenant}/apps/{app}/credentials", TenantAdmin, 200),
    ("POST /admin/tenants/{tenant}/apps/{app}/credentials/rollback", TenantAdmin, 200),
    ("POST /admin/tenants/{tenant}/apps/{app}/credentials/compare", TenantAdmin, 200),
    ("POST /admin/tenants/{tenant}/apps/{app}/verify", TenantAdmin, 200),
    ("POST /admin/tenants/{tenant}/apps/{app}/revoke", TenantAdmin, 200),

    ("GET /admin/tenants/{tenant}/callers", TenantViewer, 200),
    ("POST /admin/tenants/{tenant}/callers", TenantAdmin, 201),
    ("GET /admin/tenants/{tenant}/callers/{caller}", TenantViewer, 200),
    ("PATCH /admin/tenants/{tenant}/callers/{caller}", TenantAdmin, 200),
    ("DELETE /admin/tenants/{tenant}/callers/{caller}", TenantAdmin, 204),
    ("GET /admin/tenants/{tenant}/callers/{caller}/keys", TenantViewer, 200),
    ("POST /admin/tenants/{tenant}/callers/{caller}/keys", TenantAdmin, 201),
    ("GET /admin/tenants/{tenant}/callers/{caller}/keys/{key}", TenantViewer, 200),
    ("PATCH /admin/tenants/{tenant}/callers/{caller}/keys/{key}", TenantAdmin, 200),
    ("DELETE /admin/tenants/{tenant}/callers/{caller}/keys/{key}", TenantAdmin, 204),

    ("GET /admin/me", AnyOperator, 200),
    ("GET /admin/operators", AnyOperator, 200),
    ("POST /admin/operators", PlatformAdmin, 201),
    ("GET /admin/operators/{operator}", TenantViewer, 200),
    ("PATCH /admin/operators/{operator}", Manager, 200),
    ("DELETE /admin/operators/{operator}", Manager, 204),
    ("GET /admin/operators/{operator}/keys", TenantViewer, 200),
    ("POST /admin/operators/{operator}/keys", Manager, 201),
    ("GET /admin/operators/{operator}/keys/{key}", TenantViewer, 200),
    ("PATCH /admin/operators/{operator}/keys/{key}", Manager, 200),
    ("DELETE /admin/operators/{operator}/keys/{key}", Manager, 204),

    ("GET /admin/issuers", PlatformViewer, 200),
    ("POST /admin/issuers", PlatformAdmin, 201),
    ("GET /admin/issuers/{issuer}", PlatformViewer, 200),
    ("PATCH /admin/issuers/{issuer}", PlatformAdmin, 200),
    ("DELETE /admin/issuers/{issuer}", PlatformAdmin, 204),
];

struct Scene {
    world: World,
    app: App,
}

impl Scene {
    /// A body that is right for this path.
    fn body(&self, path: &str) -> Value {
        let name = uuid::Uuid::new_v4();
        match path.rsplit('/').next().unwrap() {
            "tenants" | "callers" => json!({"name": name}),
            "operators" => json!({"name": name, "role": "viewer", "tenant": "acme"}),
            "issuers" => {
                json!({"name": name, "issuer": ISSUER, "audience": name, "jwks": some_jwks()})
            }
            "apps" => {
                json!({"name": name, "token_url": self.world.sei.token_url(), "credentials": self.app.credentials})
            }
            "credentials" | "compare" => json!(self.app.credentials),
            "renew" => json!({"rejected_token": "an-earlier-token"}),
            _ => json!({}),
        }
    }

    /// Fills in a path. Under `/admin` each thing in it is made anew, so that it can be deleted.
    async fn path(&self, template: &str) -> String {
        let (admin, mut path) = (&self.world.admin, String::new());
        for segment in template.split('/').skip(1) {
            let value = match segment {
                "{tenant}" => "acme".into(),
                "{path}" => "v1/echo".into(),
                "{app}" if !template.starts_with("/admin") => self.app.name.clone(),
                "{issuer}" if !template.starts_with("/admin") => "idp".into(),
                "{key}" => admin.post(&path, json!({})).await.expect(201).string("id"),
                _ if segment.starts_with('{') => admin
                    .post(&path, self.body(&path))
                    .await
                    .expect(201)
                    .string("name"),
                "rollback" => {
                    admin.patch(&path, self.body(&path)).await.expect(200);
                    segment.into()
                }
                _ => segment.into(),
            };
            path += &format!("/{value}");
        }
        path
    }

    async fn ask(&self, key: Option<&str>, method: &str, path: &str) -> Answer {
        let request = self.world.anonymous.request(method, path);
        let request = match key {
            _ if path == "/oauth/token" => request
                .basic_auth(&self.app.name, key)
                .form(&[("grant_type", "client_credentials")]),
            Some(key) => request.bearer_auth(key),
            None => request,
        };
        match method {
            "POST" | "PATCH" if path != "/oauth/token" => {
                request.json(&self.body(path)).answer().await
            }
            _ => request.answer().await,
        }
    }
}

#[tokio::test]
async fn every_operation_in_the_served_description_has_a_row() {
    let world = World::start().await;
    let description = world.anonymous.get("/openapi.json").await.expect(200);

    let mut served = BTreeSet::new();
    for (path, item) in description["paths"].as_object().unwrap() {
        let operations = item
            .as_object()
            .unwrap()
            .iter()
            .filter(|(_, value)| value.get("responses").is_some());
        served.extend(operations.map(|(method, _)| format!("{} {path}", method.to_uppercase())));
    }

    let listed: BTreeSet<_> = TABLE.iter().map(|row| row.0.to_owned()).collect();
    let unmatched: Vec<_> = served.symmetric_difference(&listed).collect();
    assert!(
        unmatched.is_empty(),
        "only served, or only in the table: {unmatched:?}"
    );
}

#[tokio::test]
async fn every_operation_admits_only_those_in_its_row_and_a_refusal_changes_nothing() {
    let world = World::start().await;
    let acme = world.tenant("acme").await;
    let app = acme.app("investors").await;
    let holders = [
        acme.caller("billing", &[&app]).await,
        acme.operator("viewer", "viewer").await,
        world
            .tenant("globex")
            .await
            .operator("outsider", "admin")
            .await,
        acme.operator("admin", "admin").await,
        world.operator("platform-viewer", "viewer").await,
        world.operator("platform-admin", "admin").await,
    ];
    let keys = std::iter::once(None).chain(holders.iter().map(|holder| Some(holder.key())));
    let scene = Scene { world, app };
    let revision = async || count(&scene.world, "changes").await;

    let mut wrong = Vec::new();
    for &(operation, needs, ok) in TABLE {
        let (method, template) = operation.split_once(' ').unwrap();
        let mut unspent = None;
        for ((asker, key), expected) in ASKERS.iter().zip(keys.clone()).zip(needs.statuses(ok)) {
            let path = match unspent.take() {
                Some(path) => path,
                None => scene.path(template).await,
            };
            let before = revision().await;
            let answer = scene.ask(key, method, &path).await;
            let changed = revision().await != before;
            if answer.status != expected || changed && (expected != ok || method == "GET") {
                wrong.push(format!(
                    "{operation} as {asker}: expected {expected}, changed: {changed}, {answer:?}"
                ));
            }
            unspent = Some(path).filter(|_| !changed);
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
