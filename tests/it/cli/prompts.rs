//! Hidden prompts and questions.

use std::os::unix::process::ExitStatusExt;

use super::terminal::Terminal;
use super::*;

#[tokio::test]
async fn an_app_is_registered_from_answers_that_are_never_shown() {
    let world = World::start().await;
    let (app, _) = world.tenant("acme").await.draft_app("investors");
    let Credentials {
        app_key,
        app_secret,
        username,
        password,
    } = &app.credentials;
    let (url, file) = (world.sei.token_url(), certificate("client.p12"));
    let create = format!("app create investors --token-url {url} --certificate {file}");

    let terminal = Terminal::run(&User::of(&world.admin).command(&create));
    let answers = [
        ("Certificate's passphrase: ", "test-passphrase"),
        ("AppKey: ", app_key),
        ("AppSecret: ", app_secret),
        ("Username (Enter for none): ", username),
        ("Password: ", password),
    ];
    for (question, secret) in answers {
        // With a slip of the finger, rubbed out.
        terminal
            .answer_unseen(question, &format!("{secret}x\x7f\r"))
            .await;
    }

    let screen = terminal.exits(0).await;
    assert_says(&screen, "Created app investors in tenant acme.");
    assert_says(&screen, "warning: The certificate's CN is not the username");
    assert!(answers.iter().all(|(_, secret)| !screen.contains(secret)));
    assert_eq!(app.counters().mints, 1);
}

#[tokio::test]
async fn a_new_password_is_asked_for_and_enter_keeps_the_rest() {
    let world = World::start().await;
    let (app, _) = world.app_and_caller().await;
    let admin = User::of(&world.admin);

    let terminal = Terminal::run(&admin.command("app credentials investors"));
    let typed = app.change_password() + "\r";
    terminal
        .answer_unseen("Password (Enter keeps it): ", &typed)
        .await;
    for kept in ["AppSecret", "AppKey", "Username"] {
        terminal
            .answer_unseen(&format!("{kept} (Enter keeps it): "), "\r")
            .await;
    }
    terminal.exits(0).await;

    for flags in ["--account", "--password-file -"] {
        let terminal = Terminal::run(&admin.command(&format!("app credentials investors {flags}")));
        terminal
            .answer_unseen("Password: ", &(app.change_password() + "\r"))
            .await;
        terminal.exits(0).await;
    }
    assert_eq!(world.admin.get(&app.path).await["credentials_version"], 4);
}

#[tokio::test]
async fn a_new_url_is_given_its_credentials_at_the_prompt() {
    let world = World::start().await;
    let (app, _) = world.app_and_caller().await;
    world.sei.put_app_without_account("the-key", "the-secret");
    let url = format!("{}/v1", world.sei.url());
    let update = format!("app update investors --api-url {url} --ask");

    let terminal = Terminal::run(&User::of(&world.admin).command(&update));
    terminal.answer_unseen("AppKey: ", "the-key\r").await;
    terminal.answer_unseen("AppSecret: ", "the-secret\r").await;
    terminal.answer_unseen("(Enter for none): ", "\r").await;

    terminal.exits(0).await;
    assert_says(&world.admin.get(&app.path).await.string("api_url"), &url);
}

#[tokio::test]
async fn a_prompt_that_is_given_up_changes_nothing_and_leaves_the_terminal_usable() {
    let world = World::start().await;
    let (app, _) = world.app_and_caller().await;
    let command = User::of(&world.admin).command("app credentials investors --account");

    for (keys, ending) in [
        ("half\x03", (None, Some(2))),
        ("\x04", (Some(1), None)),
        ("\r", (Some(1), None)),
    ] {
        let mut terminal = Terminal::run(&command);
        terminal.answer_unseen("Password: ", keys).await;
        let status = terminal.end().await;
        assert_eq!((status.code(), status.signal()), ending);
        assert!(terminal.echoes());
    }
    assert_eq!(world.admin.get(&app.path).await["credentials_version"], 1);
}

#[tokio::test]
async fn only_a_yes_deletes_and_only_what_was_asked_about() {
    let world = World::start().await;
    let (app, _) = world.app_and_caller().await;
    let delete = User::of(&world.admin).command("app delete investors");
    let question = "Delete app investors in tenant acme, with its credentials and grants, and kill \
                    its tokens? [y/N] ";

    for keys in ["\r", "n\r", "yep\r", "\x04"] {
        let terminal = Terminal::run(&delete);
        terminal.answer(question, keys).await;
        assert_says(&terminal.exits(1).await, "cancelled");
    }

    let terminal = Terminal::run(&delete);
    terminal.awaits(question).await;
    let change = json!({"description": "in use again"});
    world.admin.patch(&app.path, change).await.expect(200);
    terminal.answer(question, "y\r").await;
    assert_says(&terminal.exits(1).await, "precondition_failed");
    world.admin.get(&app.path).await.expect(200);

    let terminal = Terminal::run(&delete);
    terminal.answer(question, "Y\r").await;
    terminal.exits(0).await;
    world.admin.get(&app.path).await.expect(404);
}

#[tokio::test]
async fn with_no_terminal_a_question_is_an_error_that_names_the_flag() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let (admin, token) = (User::of(&world.admin), caller.token(&app).await);
    let create = format!("app create new --token-url {}", world.sei.token_url());
    let encrypted = format!(
        "app credentials investors --certificate {}",
        certificate("encrypted.pem")
    );

    for (args, flag) in [
        ("app delete investors <<< y", "--yes"),
        ("app revoke investors", "--yes"),
        ("caller delete billing", "--yes"),
        ("tenant rotate-key acme", "--yes"),
        ("app credentials investors", "--password-file"),
        (&create, "--app-key-file"),
        (&encrypted, "--passphrase-file"),
    ] {
        assert_says(&admin.fails(args).await, flag);
    }
    // Nobody would see the question.
    let unseen = admin.command("app delete investors 2>/dev/null");
    Terminal::run(&unseen).exits(1).await;
    assert_eq!(caller.token(&app).await, token);
}
