//! The master key changes while replicas serve.

use rustix::process::Signal;

use super::*;

#[tokio::test]
async fn two_replicas_move_to_a_new_master_key_and_no_read_fails() {
    let world = World::builder().replicas(2).start().await;
    let mut readers = add_tenants(&world, &["acme", "globex"]).await;
    let (new_last, new_first) = (
        format!("{MASTER_KEY},{NEW_KEY}"),
        format!("{NEW_KEY},{MASTER_KEY}"),
    );

    restart(&world, &readers, 0, &new_last).await;
    restart(&world, &readers, 1, &new_last).await;
    restart(&world, &readers, 0, &new_first).await;
    // Sealed by the new key, and read on a replica that still has it last.
    readers.extend(add_tenants(&world, &["initech"]).await);
    under_reads(&readers, &world.replicas, async {}).await;
    restart(&world, &readers, 1, &new_first).await;
    under_reads(&readers, &world.replicas, async {
        let mut command = rewrap(&world, &new_first);
        assert!(command.wait().await.success());
        assert!(command.stdout().contains("2 of 2"), "{}", command.stdout());
    })
    .await;
    restart(&world, &readers, 0, NEW_KEY).await;
    restart(&world, &readers, 1, NEW_KEY).await;

    for (app, _) in &readers {
        assert_eq!(app.counters().mints, 1, "tokens outlast the change");
        world
            .admin
            .post(&format!("{}/verify", app.path), json!({}))
            .await
            .expect(200);
    }
}

#[tokio::test]
async fn a_rewrap_that_is_killed_goes_on_from_where_it_stopped() {
    let world = World::start().await;
    let readers = add_tenants(&world, &["a", "b", "c", "d"]).await;
    let keys = format!("{NEW_KEY},{MASTER_KEY}");
    world
        .replica(0)
        .set("BROKER_MASTER_KEYS", &keys)
        .restart()
        .await;
    let mut obstacle = world.db.begin().await.unwrap();
    sqlx::query(
        "SELECT FROM data_keys
         WHERE tenant_id = (SELECT tenant_id FROM data_keys ORDER BY 1 OFFSET 2 LIMIT 1) FOR UPDATE",
    )
    .execute(&mut *obstacle)
    .await
    .unwrap();

    let mut killed = rewrap(&world, &keys);
    eventually("it is half way", async || {
        killed.stdout().contains("2 of 4")
    })
    .await;
    killed.signal(Signal::KILL);
    killed.wait().await;
    obstacle.rollback().await.unwrap();

    let too_early = world
        .new_replica()
        .set("BROKER_MASTER_KEYS", NEW_KEY)
        .try_start()
        .await;
    let message = format!("{:#}", too_early.unwrap_err());
    assert!(
        message.contains("BROKER_MASTER_KEYS") && message.contains("2 of 4"),
        "{message}"
    );
    under_reads(
        &readers,
        &world.replicas,
        world.new_replica().set("BROKER_MASTER_KEYS", &keys).start(),
    )
    .await;

    let mut second = rewrap(&world, &keys);
    assert!(second.wait().await.success());
    assert!(second.stdout().contains("2 of 2"), "{}", second.stdout());
    world
        .replica(0)
        .set("BROKER_MASTER_KEYS", NEW_KEY)
        .restart()
        .await;
    world.empty_redis().await;
    under_reads(&readers, &world.replicas, async {}).await;
    assert_eq!(
        events(&world.admin, "action=data_key_rewrapped")
            .await
            .len(),
        4
    );
}

#[tokio::test]
async fn a_rewrap_that_cannot_move_everything_never_says_that_the_old_key_can_go() {
    let world = World::start().await;
    world.tenant("acme").await;
    world.tenant("globex").await;

    let mut without_old_key = rewrap(&world, NEW_KEY);
    assert!(!without_old_key.wait().await.success());
    assert!(without_old_key.logs().contains("BROKER_MASTER_KEYS"));

    execute(
        &world,
        "UPDATE data_keys SET sealed = sealed || 'x'::bytea FROM tenants
                     WHERE id = tenant_id AND name = 'acme'",
    )
    .await;
    let mut with_damage = rewrap(&world, &format!("{NEW_KEY},{MASTER_KEY}"));
    assert!(!with_damage.wait().await.success());
    let output = with_damage.stdout();
    assert!(
        output.contains("moved") && output.contains("failed"),
        "{output}"
    );
    assert!(!output.contains("can be removed"), "{output}");
}
