//! No wall clock, however wrong, makes the broker overstate a token.

use super::scene::*;
use crate::harness::*;

#[tokio::test]
async fn expires_at_follows_a_wall_clock_that_is_set_back() {
    let scene = Scene::start(1).await;
    let expiry = async || {
        let text = scene.caller.read(&scene.app).await.string("expires_at");
        text.parse::<chrono::DateTime<chrono::Utc>>().unwrap()
    };
    let before = expiry().await;

    scene.replica(0).clock.jump_wall(-600);

    assert!((599..=601).contains(&(before - expiry().await).num_seconds()));
}

#[tokio::test]
async fn replicas_whose_clocks_differ_share_a_token_and_overstate_nothing() {
    let scene = Scene::start(3).await;
    scene.replica(1).clock.jump_wall(120);
    scene.replica(2).clock.jump_wall(-120);

    for minter in 0..3 {
        scene.act("revoke").await.expect(200);
        scene.catch_up().await;
        let token = scene.token_on(minter).await;
        for _ in 0..2 {
            scene.pass(minutes(5)).await;
            for replica in 0..3 {
                assert_eq!(scene.checked_read(replica).await["access_token"], token);
            }
        }
    }
}

#[tokio::test]
async fn a_wall_clock_that_jumps_overstates_nothing_in_memory_or_from_redis() {
    let scene = Scene::start(1).await;

    for jump in [-3600, 600, 7200, -86_400, -120] {
        scene.token_on(0).await;
        scene.pass(minutes(4)).await;
        scene.replica(0).clock.jump_wall(jump);

        scene.checked_read(0).await.expect(200);
        scene.replica(0).restart().await;
        scene.checked_read(0).await.expect(200);
    }
}

#[tokio::test]
async fn a_redis_whose_clock_stands_still_overstates_nothing() {
    let scene = Scene::start(2).await;
    let token = scene.token_on(0).await;

    scene.clock.advance(minutes(10));

    assert_eq!(scene.checked_read(1).await["access_token"], token);
}
