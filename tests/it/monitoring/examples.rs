//! The examples of the API description, run under `dev` in the order that Swagger UI shows them.

use sei_token_broker::internal::local::Folder;

use super::*;

/// Where the examples expect the sandbox. A test cannot count on that port being free.
const USUAL_TOKEN_URL: &str = "http://127.0.0.1:8081/v2/oauthtoken";
const METHODS: [&str; 7] = ["get", "put", "post", "delete", "options", "head", "patch"];

struct Dev {
    binary: Binary,
    client: Client,
    _data: Folder,
}

impl Dev {
    async fn start() -> Self {
        let data = Folder::temporary().unwrap();
        let mut command = Binary::command(&["dev", "--data-dir"]);
        command.arg(data.path());
        command.args(["--listen=127.0.0.1:0", "--sandbox-listen=127.0.0.1:0"]);
        let mut binary = Binary::spawn(&mut command);
        let client = Client::new(&binary.url().await);
        eventually("dev is ready", async || binary.stdout().contains("Ctrl-C")).await;
        Self {
            binary,
            client,
            _data: data,
        }
    }

    fn printed(&self, label: &str) -> String {
        let welcome = self.binary.stdout();
        let mut lines = welcome.lines();
        let value = lines.find_map(|line| line.trim().strip_prefix(label));
        value.unwrap().trim().to_owned()
    }

    /// Holding the key that the introduction names for this group of operations.
    fn reader_of(&self, group: &Value) -> Client {
        self.client.with_key(&self.printed(match group.as_str() {
            Some("Monitoring") => "Viewer key",
            Some("Apps" | "Callers" | "Platform") => "Admin key",
            _ => "Caller key",
        }))
    }
}

struct Operation<'a> {
    method: &'static str,
    path: &'a str,
    spec: &'a Value,
}

fn as_shown(document: &Answer) -> Vec<Operation<'_>> {
    let mut operations = Vec::new();
    for (path, item) in document["paths"].as_object().unwrap() {
        operations.extend(METHODS.into_iter().filter_map(|method| {
            let spec = item.get(method)?;
            Some(Operation { method, path, spec })
        }));
    }
    let (text, groups) = (document.text(), document["tags"].as_array().unwrap());
    operations.sort_by_key(|Operation { method, path, spec }| {
        let group = groups.iter().position(|tag| tag["name"] == spec["tags"][0]);
        let position = text.find(&format!("\"{path}\":"));
        (group.unwrap(), *method == "delete", position)
    });
    operations
}

impl Operation<'_> {
    /// No example can name a key, so its id is that of the last one made.
    fn example_path(&self, key_id: &str) -> String {
        let parameters = self.spec["parameters"].as_array().into_iter().flatten();
        let in_path = parameters.filter(|parameter| parameter["in"] == "path");
        in_path.fold(self.path.to_owned(), |path, parameter| {
            let name = format!("{{{}}}", parameter["name"].as_str().unwrap());
            path.replace(&name, parameter["example"].as_str().unwrap_or(key_id))
        })
    }

    /// The media type, and the example: the operation's own, else its schema's, else its fields'.
    fn example_body(&self, document: &Value) -> Option<(&str, Value)> {
        let content = self.spec["requestBody"]["content"].as_object()?;
        let (media_type, content) = content.iter().next()?;
        let schema = match content["schema"]["$ref"].as_str() {
            Some(reference) => document.pointer(&reference[1..]).unwrap(),
            None => &content["schema"],
        };
        let of_fields = || {
            let fields = schema["properties"].as_object()?.iter();
            let examples = fields.filter_map(|(name, field)| Some((name, example_of(field)?)));
            Some(examples.collect())
        };
        let example = example_of(content).or(example_of(schema));
        Some((media_type, example.or_else(of_fields)?))
    }
}

fn example_of(described: &Value) -> Option<Value> {
    let example = described.get("example").or(described["examples"].get(0));
    example.cloned()
}

#[tokio::test]
async fn every_example_works_from_top_to_bottom_and_leaves_the_demonstration_as_it_was() {
    let mut dev = Dev::start().await;
    let viewer = dev.reader_of(&json!("Monitoring"));
    let concerns = async || {
        let status = viewer.get("/admin/status").await.expect(200);
        lines(&status["attention"], &["kind", "target"])
    };
    let demonstration = [
        "paused app/demo-wrong-password",
        "certificate_expiring app/demo-expiring-certificate",
    ];
    assert_eq!(concerns().await, demonstration);

    let document = dev.client.get("/openapi.json").await;
    let (mut key_id, mut failures) = (String::new(), Vec::new());
    for operation in as_shown(&document) {
        // These need a person at an issuer, which the demonstration has not got.
        if operation.path.starts_with("/sso/") {
            continue;
        }
        let client = dev.reader_of(&operation.spec["tags"][0]);
        let method = operation.method.to_uppercase();
        let mut request = client.request(&method, &operation.example_path(&key_id));
        if let Some((media_type, mut body)) = operation.example_body(&document.body) {
            if body["token_url"] == USUAL_TOKEN_URL {
                body["token_url"] = dev.printed("Sandbox").into();
            }
            // Like the key behind Authorize, this is for the reader to paste.
            if let Some(secret) = body.get_mut("client_secret") {
                *secret = client.key().into();
                request = dev.client.request(&method, operation.path);
            }
            // Whatever an example comes to say, a test dials nothing that it did not start.
            assert!(body["environment"].is_null(), "{body}");
            assert!(
                body["issuer"].is_null() || body["jwks"].is_object(),
                "{body}"
            );
            request = match media_type {
                "application/x-www-form-urlencoded" => request.form(&body),
                _ => request.json(&body),
            };
        }
        let answer = request.answer().await;
        if !(200..300).contains(&answer.status) || answer["status"]["usable_keys"] == 0 {
            failures.push(format!("{method}: {answer:?}"));
        } else if answer["key"].is_string() {
            key_id = answer.string("id");
        }
    }

    assert!(failures.is_empty(), "{}", failures.join("\n"));
    assert!(!key_id.is_empty(), "no example made a key");
    assert_eq!(concerns().await, demonstration);
    let caller = dev.reader_of(&json!("Tokens"));
    caller.get("/tokens/investors").await.expect(200);
    assert_eq!(caller.get("/tokens").await.items().len(), 3);
    assert!(dev.binary.terminate().await.success());
}
