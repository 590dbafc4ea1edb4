//! Runs that cannot do all of their plan.

use super::*;

#[tokio::test]
async fn a_failure_holds_back_only_what_needs_it_and_another_run_finishes() {
    let desk = Desk::start().await;
    let (old, good, mut bad) = (desk.app("old"), desk.app("good"), desk.app("bad"));
    desk.settle(&wealth(&[&old]), "").await;
    let secret = std::mem::replace(&mut bad["credentials"]["app_secret"], json!("mistyped"));
    let user_of = |app| json!({"name": format!("uses-{app}"), "grants": [{"app": app}]});
    let mut manifest = wealth(&[&bad, &good]);
    manifest["callers"] = json!([user_of("bad"), user_of("good")]);

    let half = desk
        .apply(&manifest, "--prune --json")
        .await
        .exits(1)
        .hides(&bad["credentials"]);
    let report: Value = half.stdout.parse().unwrap();
    let changes = report["changes"].as_array().unwrap().iter();
    assert_eq!(
        Vec::from_iter(changes.map(|one| format!(
            "{} {}",
            text(&one["name"]),
            text(&one["outcome"])
        ))),
        [
            "bad failed",
            "good done",
            "uses-bad skipped",
            "uses-good done",
            "old skipped"
        ]
    );
    half.says("request id: ")
        .says("2 done, 1 failed, 2 skipped");
    assert_eq!(desk.names(APPS).await, ["good", "old"]);

    manifest["apps"][0]["credentials"]["app_secret"] = secret;
    let rest = desk.settle(&manifest, "--prune").await;
    rest.says("2 to create, 0 to update, 1 to delete");
    assert_eq!(desk.names(CALLERS).await, ["uses-bad", "uses-good"]);
}

/// Starts a run, and returns once the trial of its first new app waits at SEI.
async fn held(desk: &Desk, manifest: &Value) -> Binary {
    desk.write("wealth.json", manifest.to_string());
    desk.world.sei.inject(Rule::token(Fault::Hold));
    let run = Binary::spawn(&mut desk.command("apply -f wealth.json --prune"));
    eventually("the trial waits", async || {
        desk.world.sei.counters().waiting == 1
    })
    .await;
    run
}

#[tokio::test]
async fn what_someone_changed_after_the_plan_is_neither_overwritten_nor_deleted() {
    let desk = Desk::start().await;
    let manifest =
        |apps: &[&Value], callers| json!({"tenant": "wealth", "apps": apps, "callers": callers});
    let (a, b, path) = (desk.app("a"), desk.app("b"), format!("{CALLERS}/c"));
    desk.settle(&manifest(&[], json!([{"name": "c"}])), "")
        .await;

    for (wanted, verb) in [
        (
            manifest(&[&a], json!([{"name": "c", "grants": [{"app": "a"}]}])),
            "update",
        ),
        (manifest(&[&a, &b], json!([])), "delete"),
    ] {
        let run = held(&desk, &wanted).await;
        let theirs = desk.world.admin.patch(&path, json!({})).await.expect(200);
        desk.world.sei.release();
        let ran = Ran::of(run).await.exits(1).says("(precondition_failed)");
        ran.says(&format!("could not {verb} caller wealth/c"));
        assert_eq!(
            desk.world.admin.get(&path).await.header("etag"),
            theirs.header("etag")
        );
    }
}

#[tokio::test]
async fn a_run_stops_when_its_key_no_longer_works() {
    let mut desk = Desk::start().await;
    let tenant = desk.world.tenant("wealth").await;
    desk.key = tenant.operator("dana", "admin").await.key().into();
    let apps = ["a", "b", "c", "d"].map(|name| desk.app(name));

    let run = held(&desk, &json!({"tenant": "wealth", "apps": apps})).await;
    desk.world
        .admin
        .delete("/admin/operators/dana")
        .await
        .expect(204);
    desk.world.sei.release();
    let ran = Ran::of(run)
        .await
        .exits(1)
        .says("1 done, 1 failed, 2 skipped");
    ran.says("skipped app wealth/d: the run has stopped");
}
