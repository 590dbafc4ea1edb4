//! Revoking, disabling or deleting an app kills all of its tokens at SEI, come what may.

use super::scene::*;
use crate::harness::*;

impl Scene {
    /// A trial's token, and two that replaced it in turn.
    async fn mint_three_tokens(&self) {
        self.act("verify").await.expect(200);
        for _ in 0..2 {
            let token = self.token_on(0).await;
            self.pass(PAST_YOUTH).await;
            self.caller.renew(&self.app, &token).await.expect(200);
        }
        assert_eq!(self.app.live_tokens().len(), 3);
    }

    async fn revoke(&self, killed: u64, pending: u64) {
        let counts = json!({ "killed": killed, "pending": pending });
        assert_eq!(self.act("revoke").await.expect(200).body, counts);
    }

    /// Passes no time, so that no token can die of age instead.
    async fn is_killed(&self, token: &str) {
        eventually("the token is killed", async || !self.sei.is_alive(token)).await;
    }

    async fn delete_app_and_tenant(&self) {
        self.admin.delete(&self.app.path).await.expect(204);
        self.admin.delete(&self.tenant.path).await.expect(204);
    }

    /// Restarts the first replica, and waits for the pruning that follows a start.
    async fn prune(&self) {
        let marker = "INSERT INTO trials (id, account, at) VALUES (gen_random_uuid(), '', 'epoch')";
        sqlx::query(marker).execute(&self.db).await.unwrap();
        self.replica(0).restart().await;
        eventually("old rows are pruned", async || {
            self.count("SELECT count(*) FROM trials").await == 0
        })
        .await;
    }

    fn replace_app_key_at_sei(&self) -> Value {
        assert!(self.sei.rekey_app(self.app.key(), "new-key"));
        self.sei.put_app("new-key", "new-secret");
        json!({ "app_key": "new-key", "app_secret": "new-secret" })
    }
}

#[tokio::test]
async fn revoking_kills_replaced_tokens_too_and_every_replica_moves_on() {
    let scene = Scene::start(2).await;
    let (other_app, its_caller) = scene.another_app(json!({})).await;
    let bystander = its_caller.token(&other_app).await;
    scene.mint_three_tokens().await;
    let revoked = scene.shared_token().await;

    scene.revoke(3, 0).await;

    assert!(scene.app.live_tokens().is_empty());
    assert!(scene.sei.is_alive(&bystander));
    assert!(scene.sei.is_alive(&scene.successor_of(&[&revoked]).await));
}

#[tokio::test]
async fn disabling_kills_all_tokens_and_enabling_mints_afresh() {
    let scene = Scene::start(1).await;
    let enable = async |enabled: bool| {
        let patch = json!({ "enabled": enabled });
        scene.admin.patch(&scene.app.path, patch).await.expect(200);
    };
    scene.mint_three_tokens().await;

    enable(false).await;

    assert!(scene.app.live_tokens().is_empty());
    let answer = scene.caller.read(&scene.app).await;
    answer.problem(403, "app_disabled");
    enable(true).await;
    scene.checked_read(0).await.expect(200);
}

#[tokio::test]
async fn deleting_kills_all_tokens_and_keeps_nothing_of_them() {
    let scene = Scene::start(1).await;
    scene.mint_three_tokens().await;

    scene.admin.delete(&scene.app.path).await.expect(204);

    assert!(scene.app.live_tokens().is_empty());
    assert_eq!(scene.count("SELECT count(*) FROM mints").await, 0);
}

#[tokio::test]
async fn a_token_past_the_life_that_we_state_is_still_killed() {
    let scene = Scene::start(1).await;
    let short = json!({ "max_ttl": 60 });
    scene.admin.patch(&scene.app.path, short).await.expect(200);
    scene.act("verify").await.expect(200);
    scene.pass(minutes(20)).await;

    scene.revoke(1, 0).await;

    assert!(scene.app.live_tokens().is_empty());
}

#[tokio::test]
async fn with_sei_down_killing_goes_on_across_a_crash_and_the_tenants_deletion() {
    let scene = Scene::start(1).await;
    let token = scene.token_on(0).await;
    take_sei_down(&scene);
    scene.revoke(0, 1).await;
    scene.delete_app_and_tenant().await;
    scene.prune().await;
    scene.replica(0).kill().await;

    scene.sei.clear_faults();
    scene.pass(minutes(4)).await;
    assert!(scene.sei.is_alive(&token));
    scene.replica(0).start().await;

    scene.is_killed(&token).await;
}

#[tokio::test]
async fn a_token_that_expires_before_it_can_be_killed_is_given_up() {
    let scene = Scene::start(1).await;
    scene.token_on(0).await;
    take_sei_down(&scene);
    scene.revoke(0, 1).await;

    scene.pass(minutes(61)).await;

    scene.prune().await;
    assert_eq!(scene.count("SELECT count(*) FROM mints").await, 0);
}

#[tokio::test]
async fn a_refused_revocation_pauses_nothing() {
    let scene = Scene::start(1).await;
    let old = scene.token_on(0).await;
    let refusal = Rule::token(Fault::Refuse(Refusal::WrongCredentials));
    scene.sei.inject(refusal.grant(Grant::InvalidateToken));

    scene.revoke(0, 1).await;

    assert_ne!(scene.token_on(0).await, old);
    assert_eq!(scene.state().await, "ready");
}

#[tokio::test]
async fn tokens_of_a_replaced_app_key_are_killed_with_the_new_one() {
    let scene = Scene::start(1).await;
    let token = scene.token_on(0).await;
    let new_pair = scene.replace_app_key_at_sei();
    scene.replace_credentials(new_pair).await;

    scene.admin.delete(&scene.app.path).await.expect(204);

    assert!(!scene.sei.is_alive(&token));
}

#[tokio::test]
async fn a_revocation_that_the_old_app_key_failed_succeeds_once_the_new_one_is_stored() {
    let scene = Scene::start(1).await;
    let token = scene.token_on(0).await;
    let new_pair = scene.replace_app_key_at_sei();
    scene.revoke(0, 1).await;

    scene.replace_credentials(new_pair).await;

    scene.is_killed(&token).await;
}

#[tokio::test]
async fn a_token_minted_during_a_revocation_is_killed_and_not_served() {
    let scene = Scene::start(2).await;
    scene.hold_mints();

    let (served, overtaken) = tokio::join!(scene.token_on(1), async {
        scene.a_mint_is_held().await;
        scene.revoke(0, 0).await;
        let overtaken = scene.app.live_tokens().remove(0);
        scene.sei.release();
        overtaken
    });

    scene.is_killed(&overtaken).await;
    assert!(scene.sei.is_alive(&served));
}

#[tokio::test]
async fn a_token_minted_during_the_deletion_of_its_app_and_tenant_is_killed_and_not_served() {
    let scene = Scene::start(2).await;
    scene.hold_mints();
    let caller = scene.on(1);

    let (answer, overtaken) = tokio::join!(caller.read(&scene.app), async {
        scene.a_mint_is_held().await;
        scene.delete_app_and_tenant().await;
        scene.prune().await;
        let overtaken = scene.app.live_tokens().remove(0);
        scene.sei.release();
        overtaken
    });

    answer.problem(404, "not_found");
    scene.is_killed(&overtaken).await;
}

#[tokio::test]
async fn a_reader_that_waits_for_sei_does_not_fall_back_on_a_token_revoked_meanwhile() {
    let scene = Scene::start(1).await;
    scene.act("verify").await.expect(200);
    scene.pass(LIFE - seconds(59)).await;
    let failure = Rule::token(Fault::RateLimit(60));
    scene.sei.inject(failure.grant(Grant::ClientCredentials));
    scene.hold_mints();

    let (answer, ()) = tokio::join!(scene.caller.read(&scene.app), async {
        scene.a_mint_is_held().await;
        scene.revoke(1, 0).await;
        scene.sei.release();
    });

    answer.problem(503, "upstream_unavailable");
}

#[tokio::test]
async fn a_token_minted_while_postgres_was_down_can_be_revoked_afterwards() {
    let scene = Scene::start(1).await;
    scene.replica(0).postgres.cut();
    let token = scene.token_on(0).await;
    scene.replica(0).postgres.restore();
    eventually("the mint is recorded", async || {
        scene.count("SELECT count(*) FROM mints").await == 1
    })
    .await;

    scene.revoke(1, 0).await;

    assert!(!scene.sei.is_alive(&token));
}

#[tokio::test]
async fn a_token_minted_by_a_replica_that_missed_the_revocation_is_killed_when_it_reconnects() {
    let scene = Scene::start(2).await;
    scene.replica(1).postgres.cut();
    scene.revoke(0, 0).await;
    let token = scene.token_on(1).await;

    scene.replica(1).postgres.restore();

    scene.is_killed(&token).await;
    assert!(scene.sei.is_alive(&scene.successor_of(&[&token]).await));
}
