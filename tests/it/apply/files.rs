//! Files and folders, as people keep them.

use std::os::unix::fs::symlink;

use super::*;

#[tokio::test]
async fn every_encoding_and_line_ending_of_a_file_and_of_a_secret_means_the_same() {
    let mut desk = Desk::start().await;
    desk.world.sei.put_app("007", "1e3");
    desk.world.sei.put_account("no", "pä ss: #1");
    desk.set("SECRET", "1e3\r");
    let manifest = format!(
        "tenant: wealth\napps:\n- name: 010\n  token_url: {}\n  description: |\n    Café\n    two\n  \
         credentials: {{app_key: 007, app_secret: {{env: SECRET}}, username: no, password: {{file: pw}}}}\n",
        desk.world.sei.token_url()
    );
    let windows = |text: &str| format!("\u{feff}{}", text.replace('\n', "\r\n"));
    type Saver<'a> = &'a dyn Fn(&str) -> Vec<u8>;
    let savers: [Saver; 4] = [
        &|text| text.trim_end().into(),
        &|text| windows(text).into(),
        &|text| {
            windows(text)
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect()
        },
        &|text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];

    for (position, save) in savers.iter().enumerate() {
        desk.write("team/wealth.yaml", save(&manifest));
        desk.write("team/pw", save("pä ss: #1\n \n"));
        let ran = desk.run("apply -f team/wealth.yaml").await.exits(0);
        assert_eq!(ran.stdout == "No changes.\n", position > 0, "{ran:?}");
    }
    assert_eq!(
        desk.get(&format!("{APPS}/010")).await["description"],
        "Café\ntwo\n"
    );

    desk.write("team/pw", "pä ss: #1 \n");
    let ran = desk.run("apply -f team").await.exits(1);
    ran.says("password` has white space");

    desk.write("legacy.yaml", b"tenant: wealth\n# caf\xe9\n");
    let ran = desk.run("apply -f legacy.yaml").await.exits(1);
    ran.says("save it as UTF-8 (see line 2)");
    desk.write("team/pw", b"p\xe4 ss: #1");
    let ran = desk.run("apply -f team").await.exits(1);
    ran.says("names team/pw, which is neither UTF-8 nor UTF-16");
}

#[tokio::test]
async fn a_folder_is_read_whole_less_its_hidden_files_and_the_files_that_it_names() {
    let desk = Desk::start().await;
    let mut app = desk.app("a");
    desk.write(
        "all/secrets/password.json",
        text(&app["credentials"]["password"]),
    );
    app["credentials"]["password"] = json!({"file": "../secrets/password.json"});
    desk.write("all/wealth/apps.JSON", wealth(&[&app]).to_string());
    desk.write(
        "all/callers.yml",
        "tenant: wealth\ncallers: [{name: c, grants: [{app: a}]}]\n---\n---\ntenant: retail\ncallers: [{name: c}]\n",
    );
    for ignored in [
        ".hidden.yaml",
        ".git/x.yaml",
        "README.md",
        "x.yaml~",
        "manifest.schema.json",
    ] {
        desk.write(&format!("all/{ignored}"), "not: [a manifest");
    }
    symlink("..", desk.folder.path().join("all/wealth/up")).unwrap();

    desk.run("apply -f all").await.exits(0).says("5 to create");
    assert_eq!(desk.names("/admin/tenants").await, ["retail", "wealth"]);
    let twice = desk.run("apply -f all -f all/callers.yml --prune").await;
    twice.exits(0).says("No changes.");

    desk.write("all/copy.yaml", "tenant: retail\ncallers:\n- name: C\n");
    let ran = desk.run("apply -f all").await.exits(1);
    ran.says("all/copy.yaml:3: `callers[0].name` repeats caller retail/c, from all/callers.yml:6");
}

#[tokio::test]
async fn a_path_with_no_manifest_is_an_error_and_standard_input_is_a_file() {
    let desk = Desk::start().await;
    desk.write("folder/empty.yaml", "# nothing yet\n");
    desk.write("orphan.yaml", "callers: []");
    for (path, reason) in [
        ("folder", "folder holds no manifest"),
        ("missing.yaml", "missing.yaml cannot be read"),
        ("orphan.yaml", "orphan.yaml:1: `tenant` is required"),
    ] {
        desk.run(&format!("apply -f {path}"))
            .await
            .exits(1)
            .says(reason);
    }

    desk.write("piped", "tenant: piped");
    let piped = fs::File::open(desk.folder.path().join("piped")).unwrap();
    let mut command = tokio::process::Command::from(desk.command("apply -f -"));
    assert!(
        command
            .stdin(piped)
            .output()
            .await
            .unwrap()
            .status
            .success()
    );
    assert_eq!(desk.names("/admin/tenants").await, ["piped"]);
}
