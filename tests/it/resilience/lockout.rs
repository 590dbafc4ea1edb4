//! Wrong credentials reach SEI once per pause, and by default twice in all.

use super::scene::*;
use crate::harness::*;

const FIRST_PAUSE: std::time::Duration = minutes(15);

impl Scene {
    async fn all_are_refused(&self, reads: usize) {
        for answer in self.burst(reads).await {
            answer.problem(502, "upstream_rejected");
        }
    }

    fn wrong_passwords(&self) -> u64 {
        self.app.counters().wrong_passwords
    }
}

#[tokio::test]
async fn a_changed_password_reaches_sei_once_and_the_fix_works_at_once() {
    let scene = Scene::start(2).await;
    let password = scene.app.change_password();

    scene.all_are_refused(200).await;
    scene.replica(1).restart().await;
    scene.all_are_refused(200).await;
    scene.replica(0).kill().await;
    scene.replica(1).kill().await;
    scene.empty_redis().await;
    tokio::join!(scene.replica(0).start(), scene.replica(1).start());
    scene.all_are_refused(200).await;
    assert_eq!(scene.wrong_passwords(), 1);
    assert_eq!(scene.state().await, "paused");

    scene
        .replace_credentials(json!({ "password": password }))
        .await;

    assert!(scene.sei.is_alive(&scene.shared_token().await));
    assert_eq!(scene.state().await, "ready");
}

#[tokio::test]
async fn by_default_a_wrong_password_is_sent_twice_in_all_and_verify_ends_the_pause() {
    let scene = Scene::start(2).await;
    scene.app.change_password();

    for (wait, sent) in [(0, 1), (13, 1), (3, 2), (16, 2), (7 * 24 * 60, 2)] {
        scene.pass(minutes(wait)).await;
        scene.all_are_refused(10).await;
        assert_eq!(scene.wrong_passwords(), sent, "after {wait} more minutes");
    }

    let Credentials {
        username, password, ..
    } = &scene.app.credentials;
    scene.sei.put_account(username, password);
    scene.all_are_refused(2).await;
    scene.act("verify").await.expect(200);
    assert!(scene.sei.is_alive(&scene.shared_token().await));
}

#[tokio::test]
async fn the_last_configured_pause_repeats() {
    let scene = Scene::of(patient(1).set("BROKER_REJECTION_PAUSES", "5m,1h")).await;
    scene.app.change_password();

    for (wait, sent) in [(0, 1), (6, 2), (50, 2), (11, 3), (61, 4)] {
        scene.pass(minutes(wait)).await;
        scene.all_are_refused(3).await;
        assert_eq!(scene.wrong_passwords(), sent, "after {wait} more minutes");
    }
}

#[tokio::test]
async fn a_live_token_is_served_through_a_pause() {
    let scene = Scene::start(2).await;
    let token = scene.shared_token().await;
    scene.app.change_password();

    scene.pass(RENEWAL_AGE).await;
    eventually("the app is paused", async || {
        scene.state().await == "paused"
    })
    .await;
    scene.pass(LIFE - RENEWAL_AGE - seconds(55)).await;

    assert_eq!(scene.shared_token().await, token);
    scene.pass(minutes(1)).await;
    scene.all_are_refused(4).await;
    assert_eq!(scene.wrong_passwords(), 1);
}

#[tokio::test]
async fn a_wrong_password_is_sent_once_per_pause_while_redis_is_down() {
    let scene = Scene::start(3).await;
    scene.app.change_password();
    scene.replicas.iter().for_each(|one| one.redis.cut());

    for sent in [1, 2, 2] {
        scene.all_are_refused(30).await;
        assert_eq!(scene.wrong_passwords(), sent);
        scene.pass(FIRST_PAUSE + minutes(1)).await;
    }
}

#[tokio::test]
async fn a_wrong_password_is_sent_once_while_postgres_is_down_and_the_pause_is_stored_later() {
    let scene = Scene::start(3).await;
    scene.app.change_password();
    scene.replicas.iter().for_each(|one| one.postgres.cut());

    scene.all_are_refused(30).await;
    assert_eq!(scene.wrong_passwords(), 1);

    scene.replicas.iter().for_each(|one| one.postgres.restore());
    scene.catch_up().await;
    eventually("the pause is stored", async || {
        scene.state().await == "paused"
    })
    .await;
}

#[tokio::test]
async fn a_refused_verify_holds_reads_back_even_if_postgres_fails_next() {
    let scene = Scene::start(2).await;
    scene.app.change_password();
    scene
        .act("verify")
        .await
        .problem(422, "verification_failed");
    scene.replicas.iter().for_each(|one| one.postgres.cut());

    scene.all_are_refused(10).await;

    assert_eq!(scene.wrong_passwords(), 1);
}

#[tokio::test]
async fn a_pause_from_an_outage_of_redis_holds_through_a_later_one_of_postgres() {
    let scene = Scene::start(2).await;
    scene.app.change_password();
    scene.replica(0).redis.cut();
    scene.on(0).read(&scene.app).await.expect(502);

    scene.replica(0).redis.restore();
    eventually("Redis has the pause", async || {
        !scene.redis_keys("setback").await.is_empty()
    })
    .await;
    scene.replicas.iter().for_each(|one| one.postgres.cut());

    scene.all_are_refused(4).await;
    assert_eq!(scene.wrong_passwords(), 1);
}

/// Redis needs no persistence, and keeps a pause for only a day.
#[tokio::test]
async fn a_pause_that_only_postgres_has_holds_on_a_new_replica_if_postgres_fails_next() {
    let scene = Scene::start(1).await;
    scene.app.change_password();
    scene.all_are_refused(1).await;
    scene.replica(0).stop().await;
    scene.empty_redis().await;

    scene.replica(0).start().await;
    eventually("the pause is recalled", async || {
        !scene.redis_keys("history").await.is_empty()
    })
    .await;
    scene.replica(0).postgres.cut();

    scene.all_are_refused(4).await;
    assert_eq!(scene.wrong_passwords(), 1);
}

#[tokio::test]
async fn a_replica_that_stops_while_it_stores_a_refusal_still_stores_it() {
    const WAITING: &str = "
        SELECT count(*) FROM pg_locks l JOIN pg_database d ON d.oid = l.database
        WHERE NOT granted AND relation = 'passwords'::regclass AND datname = current_database()";
    const TROUBLED: &str = "SELECT count(*) FROM passwords WHERE troubled";
    let scene = Scene::start(1).await;
    let waiting = async |statements| scene.count(WAITING).await == statements;
    scene.app.change_password();
    scene.replica(0).postgres.cut();
    scene.all_are_refused(1).await;
    let mut blocker = scene.db.begin().await.unwrap();
    let lock = sqlx::query("LOCK passwords");
    lock.execute(&mut *blocker).await.unwrap();
    scene.replica(0).postgres.restore();
    eventually("storing has begun", async || waiting(1).await).await;

    tokio::join!(scene.replica(0).stop(), async {
        // Postgres does not notice that the first statement was given up.
        eventually("it begins again", async || waiting(2).await).await;
        blocker.rollback().await.unwrap();
    });

    assert_eq!(scene.count(TROUBLED).await, 1);
}

#[tokio::test]
async fn a_pause_outranks_an_earlier_back_off_from_a_replica_whose_clock_is_ahead() {
    let scene = Scene::start(2).await;
    scene.replica(0).clock.jump_wall(120);
    take_sei_down(&scene);
    scene.on(0).read(&scene.app).await.expect(503);
    scene.sei.clear_faults();
    scene.app.change_password();

    eventually("the other replica is refused", async || {
        scene.pass(seconds(2)).await;
        scene.on(1).read(&scene.app).await.status == 502
    })
    .await;

    scene.all_are_refused(4).await;
    assert_eq!(scene.wrong_passwords(), 1);
}

#[tokio::test]
async fn revoking_does_not_end_a_pause() {
    let scene = Scene::start(1).await;
    scene.app.change_password();
    scene.all_are_refused(1).await;

    scene.act("revoke").await.expect(200);

    scene.all_are_refused(1).await;
    assert_eq!(scene.wrong_passwords(), 1);
}

#[tokio::test]
async fn a_rejection_that_a_revocation_overtakes_still_pauses() {
    let scene = Scene::start(1).await;
    scene.app.change_password();
    scene.hold_mints();

    tokio::join!(scene.all_are_refused(1), async {
        scene.a_mint_is_held().await;
        scene.act("revoke").await.expect(200);
        scene.sei.release();
    });

    assert_eq!(scene.wrong_passwords(), 1);
}

#[tokio::test]
async fn an_admins_fourth_refused_trial_in_fifteen_minutes_does_not_reach_sei() {
    let scene = Scene::start(1).await;
    scene.app.change_password();

    for _ in 0..3 {
        scene
            .act("verify")
            .await
            .problem(422, "verification_failed");
    }

    scene.act("verify").await.problem(429, "too_many_requests");
    scene.all_are_refused(1).await;
    assert_eq!(scene.wrong_passwords(), 3);
}
