//! Tables, tabs and JSON, and `status`.

use super::terminal::Terminal;
use super::*;

#[tokio::test]
async fn a_terminal_gets_a_table_and_a_pipe_gets_tabs() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let admin = User::of(&world.admin);
    let on_terminal = async |args| Terminal::run(&admin.command(args)).exits(0).await;
    assert_eq!(on_terminal("app list").await, "There are none.\n");
    assert_eq!(admin.ok("app list").await, "");
    assert_eq!(admin.json("app list").await, json!([]));
    tenant
        .app_with("investors", json!({"description": "Two\tlines,\nof café"}))
        .await;
    tenant.app("b").await;

    assert_eq!(
        on_terminal("app list").await,
        "NAME       STATE  CAUSE  LAST MINT  DESCRIPTION\n\
         b          idle   -      -          -\n\
         investors  idle   -      -          Two\\tlines,\\nof café\n"
    );
    assert_eq!(
        admin.ok("app list").await,
        "b\tidle\t-\t-\t-\ninvestors\tidle\t-\t-\tTwo\\tlines,\\nof café\n"
    );
    assert!(
        on_terminal("tenant show acme")
            .await
            .starts_with("name             acme\n")
    );
    assert_says(&admin.ok("app show b").await, "\nstatus.state\tidle\n");
    let listed = world.admin.get("/admin/tenants/acme/apps").await;
    assert_eq!(admin.json("app list").await, listed["items"]);
}

#[tokio::test]
async fn status_says_what_to_do_and_exits_with_3_only_when_degraded() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let admin = User::of(&world.admin);
    assert_says(&admin.ok("status").await, "Status    ok\n");

    admin.ok("key create --caller billing --expires 3d").await;
    let warning = admin.ok("status").await;
    assert_says(&warning, "key_expiring: caller/billing in tenant acme");

    app.change_password();
    let hint = caller.read(&app).await.expect(502).string("hint");
    let paused = async || world.admin.get("/admin/status").await["status"] == "degraded";
    eventually("the pause is recorded", paused).await;
    let degraded = admin.run("status").await.exits(3).stdout;
    for part in ["1 paused", "paused: app/investors in tenant acme", &hint] {
        assert_says(&degraded, part);
    }
    let json: Value = admin
        .run("status --json")
        .await
        .exits(3)
        .stdout
        .parse()
        .unwrap();
    assert_eq!(json["apps"]["paused"], 1);

    world.replica(0).postgres.cut();
    let down = async || {
        admin
            .run("status")
            .await
            .exits(3)
            .stdout
            .contains("down. This replica")
    };
    eventually("it names the outage", down).await;
}

#[tokio::test]
async fn a_closed_pipe_ends_a_command_quietly() {
    let world = World::start().await;
    world.app_and_caller().await;

    for args in [
        "app list",
        "app show investors --json",
        "audit --follow",
        "completions bash",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = tokio::process::Command::from(User::of(&world.admin).command(args));
        command.stdout(writer).stderr(std::process::Stdio::piped());
        let ended = command.spawn().unwrap().wait_with_output().await.unwrap();
        assert_eq!(
            (ended.status.code(), &*ended.stderr),
            (Some(141), &[][..]),
            "{args}"
        );
    }
}
