//! The manifest that a tenant matches, with a reference in the place of each secret.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::live::{Me, items, list, route};
use crate::client::Client;
use crate::manifest::{Id, Kind};
use crate::name::Name;

pub(crate) async fn export(client: &Client, tenant: &Name) -> anyhow::Result<Value> {
    let me = Me::ask(client).await?;
    let own = client
        .get(&route(&Id::of_tenant(tenant)))
        .send()
        .await?
        .body;
    let records = async |kind| -> anyhow::Result<Vec<Value>> {
        let listed = list(client, kind, Some(tenant)).await?;
        Ok(listed.into_iter().map(|(_, record)| record).collect())
    };
    let (apps, callers) = (records(Kind::App).await?, records(Kind::Caller).await?);

    let mut references = References::default();
    let apps = apps.iter().map(|record| {
        let mut app = Kind::App.normalise(record);
        app.insert("credentials".into(), references.to(tenant, record));
        app
    });
    let mut document = json!({
        "tenant": tenant,
        "apps": Value::from_iter(apps),
        "callers": section(Kind::Caller, &callers),
    });
    // A tenant's admins could not apply the rest once the platform had changed it.
    if me.sees_platform() {
        let mut operators = records(Kind::Operator).await?;
        operators.retain(|operator| operator["tenant"] == tenant.as_str());
        let lists = callers
            .iter()
            .chain(&operators)
            .map(|one| &one["identities"]);
        let used = Vec::from_iter(lists.chain([&own["identity_scopes"]]).flat_map(items));
        let mut issuers = records(Kind::Issuer).await?;
        issuers.retain(|issuer| used.iter().any(|user| user["issuer"] == issuer["name"]));

        document["identity_scopes"] = json!([]);
        for (field, value) in Kind::Tenant.normalise(&own) {
            document[field] = value;
        }
        document["operators"] = section(Kind::Operator, &operators);
        if !issuers.is_empty() {
            document["issuers"] = section(Kind::Issuer, &issuers);
        }
    }
    Ok(document)
}

fn section(kind: Kind, records: &[Value]) -> Value {
    Value::from_iter(records.iter().map(|record| {
        let mut fields = kind.normalise(record);
        fields.remove("tenant");
        fields
    }))
}

/// Gives each app variables of its own, though `a-b` and `a.b` are alike in a variable's name.
#[derive(Default)]
struct References {
    prefixes: BTreeSet<String>,
}

impl References {
    fn to(&mut self, tenant: &Name, app: &Value) -> Value {
        let name = app["name"].as_str().unwrap_or_default();
        let prefix = self.prefix(&format!("{tenant}_{name}"));
        let variable = |field| json!({"env": format!("{prefix}_{field}")});
        let mut credentials = json!({
            "app_key": variable("APP_KEY"),
            "app_secret": variable("APP_SECRET"),
        });
        if app["status"]["has_account"] == true {
            credentials["username"] = variable("USERNAME");
            credentials["password"] = variable("PASSWORD");
        }
        if !app["status"]["certificate"].is_null() {
            credentials["certificate"] = json!({
                "pkcs12": {"file": format!("secrets/{tenant}/{name}.p12")},
                "passphrase": variable("PASSPHRASE"),
            });
        }
        credentials
    }

    fn prefix(&mut self, name: &str) -> String {
        let mut stem = name.to_ascii_uppercase().replace(['-', '.'], "_");
        // No shell can set a variable that starts with a digit.
        if stem.starts_with(|first: char| first.is_ascii_digit()) {
            stem.insert(0, '_');
        }
        let (mut prefix, mut count) = (stem.clone(), 1);
        while !self.prefixes.insert(prefix.clone()) {
            count += 1;
            prefix = format!("{stem}_{count}");
        }
        prefix
    }
}
