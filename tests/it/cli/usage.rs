//! `usage`, and what `status` says of calls.

use super::*;

#[tokio::test]
async fn failing_calls_show_in_the_usage_and_the_status() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    caller.token(&app).await;
    for status in [200].into_iter().chain([500; 10]) {
        let path = format!("/proxy/investors/v1/status/{status}");
        caller.get(&path).await.expect(status);
    }
    world.replica(0).restart().await;
    let user = User::of(&world.admin);

    let usage = user.ok("usage --app investors --since 2h --group-by caller");
    assert_eq!(usage.await, "-\tacme\t-\tbilling\t1\t11\t10\n");
    for filter in ["--caller other", "--tenant other"] {
        assert_eq!(user.json(&format!("usage {filter}")).await, json!([]));
    }
    let status = user.run("status").await.exits(3).stdout;
    assert_says(
        &status,
        "calls_failing: app/investors in tenant acme\n  Most of",
    );
    assert_says(&status, "  Calls in five minutes: 11\n  Failed: 10\n");
}
