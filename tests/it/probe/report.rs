//! What goes in, what is sent, and what is printed.

use tokio::join;

use super::*;
use crate::ways_in::wire::{Message, Mock};

#[tokio::test]
async fn a_person_gets_a_warning_a_line_for_each_step_and_what_was_not_checked() {
    let rig = Rig::behaving(json!({"invalidate_token_in": "token"}));

    let (code, stdout, stderr) = rig.output(Binary::spawn(&mut rig.command(API))).await;

    assert_eq!(code, 1);
    assert_says(&stderr, "ends those that a running broker holds");
    assert_eq!(stderr.lines().count(), 1);
    for line in [
        "ok           second_mint  The first token still works.",
        "FAILED       revocation   With the token in the form field `access_token`, it fails.",
        "cause: request_refused, status 400, gateway.request.invalid",
        "next: Set the app's `invalidate_token_in` to `token`.",
        "not checked  Wrong passwords can lock the service account (",
        "Not checked: idle.\nFailed: revocation.\n",
    ] {
        assert_says(&stdout, line);
    }
}

#[tokio::test]
async fn every_request_is_listed_with_its_tracking_id() {
    let rig = Rig::start().with(PASSWORD_GRANT);

    let run = rig.probe(&[API, &["--log", "trace"]].concat()).await;

    let steps = run.report["steps"].as_array().unwrap().iter();
    let requests = steps.flat_map(|step| step["requests"].as_array().unwrap());
    let ids: Vec<_> = requests
        .map(|request| request["tracking_id"].as_str().unwrap())
        .collect();
    assert_eq!(
        ids.len() as u64,
        rig.counters().token_requests + rig.counters().api_calls
    );
}

#[tokio::test]
async fn upstream_text_that_quotes_a_secret_or_any_earlier_token_is_withheld() {
    let rig = Rig::start();
    rig.sei
        .inject(Rule::token(Fault::Refuse(Refusal::QuotedSecrets)));
    let run = rig.probe(API).await;
    assert_says(&run.step("mint")["upstream"].to_string(), "withheld");

    let rig = Rig::start();
    rig.sei.inject(Rule::api(Fault::Hold));
    let probe = rig.spawn(API);
    eventually("a call is held", async || rig.counters().waiting == 1).await;
    let first = rig.live_tokens().remove(0);
    let quote = Fault::Answer {
        status: 409,
        headers: [("requesttrackingid".into(), first.clone())].into(),
        body: json!({"code": first, "message": format!("You have {first}")}).to_string(),
    };
    rig.sei
        .inject(Rule::token(quote).grant(Grant::ClientCredentials));
    rig.sei.release();
    let run = rig.finish(probe).await;
    assert_says(&run.step("second_mint")["upstream"].to_string(), "withheld");
}

#[tokio::test]
async fn no_echo_of_the_username_or_a_query_is_reported() {
    for echo in [
        "/v1/investors?key=k%2Bey99&id=7",
        "k+ey99",
        "id=7",
        "in-token-url",
    ] {
        let rig = Rig::start();
        let url = format!("{}?key=in-token-url", rig.sei.token_url());
        let rig = rig.with(("token_url", url));
        let username = &rig.credentials.username;
        let products = json!([format!("{username}-product"), "Accounts"]);
        let fields = [("api_product_list_json".to_owned(), products)];
        rig.sei
            .inject(Rule::token(Fault::Amend(fields.into_iter().collect())));
        let body =
            json!({"code": format!("no.role.for.{username}"), "message": format!("No {echo}")});
        rig.sei
            .inject(Rule::api(Fault::answer(404, body.to_string())));

        // Every run is searched for the username.
        let run = rig
            .probe(&["--api-path", "/v1/investors?key=k%2Bey99&id=7"])
            .await;

        run.expect("answer", "ok", "Products: Accounts.");
        assert_says(&run.step("api")["upstream"].to_string(), "withheld");
        assert!(!run.report.to_string().contains(echo));
    }
}

#[tokio::test]
async fn upstream_text_cannot_act_on_the_terminal() {
    let rig = Rig::start();
    let message = "No\u{1b}[2J\r\nok mint \u{9b}1m \u{202e}entry";
    rig.sei.inject(Rule::token(Fault::answer(
        400,
        json!({"message": message}).to_string(),
    )));

    let (_, stdout, _) = rig.output(Binary::spawn(&mut rig.command(API))).await;

    assert_says(&stdout, r#""No [2J ok mint 1m \u{202e}entry""#);
}

#[tokio::test]
async fn a_manifest_with_references_is_read_like_the_apis_body() {
    let rig = Rig::start();
    let Credentials {
        app_key,
        app_secret,
        username,
        password,
    } = &rig.credentials;
    let mut command = rig.command(API);
    let manifest = format!(
        "tenant: wealth\napps:\n  - name: investors\n    token_url: {}\n    credentials:\n      \
         app_key: {app_key}\n      app_secret: {{env: SECRET}}\n      username: {username}\n      \
         password: {{file: password}}\n",
        rig.sei.token_url()
    );
    fs::write(rig.folder.path().join("app.json"), manifest).unwrap();
    fs::write(rig.folder.path().join("password"), format!("{password}\n")).unwrap();

    let probe = Binary::spawn(command.env("SECRET", app_secret).arg("--json"));

    rig.finish(probe).await.exits(0);
}

#[tokio::test]
async fn bad_input_is_named_and_nothing_is_sent() {
    for (field, args, code, phrase) in [
        (("max_ttl", "0"), API, 1, "max_ttl"),
        (("scope", "read"), API, 1, "scope"),
        (
            ("description", ""),
            &["--api-path", "v1/investors"],
            2,
            "expected a path",
        ),
        (
            ("description", ""),
            &["--api-path", "/a b"],
            2,
            "expected a path",
        ),
        (("description", ""), &["--idle"], 2, "--api-path"),
    ] {
        let rig = Rig::start().with(field);

        let output = rig.output(rig.spawn(args)).await;

        assert_eq!((output.0, output.1.as_str()), (code, ""));
        assert_says(&output.2, phrase);
        assert_eq!(rig.counters().connections, 0);
    }
}

#[tokio::test]
async fn its_mint_and_its_revocation_are_the_brokers_byte_for_byte() {
    let server = Mock::start().await;
    let world = World::builder().allow_upstream(&server.url).start().await;
    let rig = Rig::start().with(("token_url", format!("{}/token", server.url)));
    let rig = rig
        .with(("dialect", "sei-swp"))
        .with(("invalidate_token_in", "header"));
    let minted = r#"{"access_token": "first-token", "expires_in": 3600}"#;
    let bytes = |message: Message| (message.head, message.body);

    let apps = format!("{}/apps", world.tenant("acme").await.path);
    let (_, mint) = join!(
        world.admin.post(&apps, rig.app.clone()),
        server.serve("200 OK", minted)
    );
    let app = format!("{apps}/investors");
    let (_, revocation) = join!(world.admin.delete(&app), server.serve("200 OK", ""));

    let _probe = Binary::spawn(
        rig.command(&[])
            .env("BROKER_ALLOWED_UPSTREAMS", &server.url),
    );
    // The `connection` step says nothing.
    assert!(server.accept().await.rest().await.is_empty());
    assert_eq!(bytes(server.serve("200 OK", minted).await), bytes(mint));
    server.serve("200 OK", minted).await;
    assert_eq!(bytes(server.serve("200 OK", "").await), bytes(revocation));
}
