//! A refusal counts as one whatever HTTP status it comes with.

use super::scene::*;
use crate::harness::*;

impl Scene {
    fn sei_answers(&self, status: u16, body: &Value) {
        let fault = Fault::answer(status, body.to_string());
        self.sei.inject(Rule::token(fault));
    }

    /// Reads on every replica for ten seconds of the clock, and returns the last answer.
    async fn keep_reading(&self) -> Answer {
        for _ in 0..10 {
            self.burst(4).await;
            self.pass(seconds(1)).await;
        }
        self.caller.read(&self.app).await
    }

    async fn last_error(&self) -> Value {
        self.admin.get(&self.app.path).await.expect(200)["status"]["last_error"].clone()
    }
}

async fn pauses_after_one_try(status: u16, body: Value, message: &str) {
    let scene = Scene::start(2).await;
    scene.sei_answers(status, &body);

    let answer = scene.keep_reading().await;

    assert_eq!(scene.app.counters().token_requests, 1, "{body}");
    let answer = answer.problem(502, "upstream_rejected");
    assert_eq!(answer["upstream"]["cause"], "credentials_rejected");
    assert!(!answer.text().contains(message), "only admins are told");
    assert_eq!(scene.state().await, "paused");
    assert_eq!(scene.last_error().await["message"], message);
}

#[tokio::test]
async fn a_200_that_says_it_failed_sends_the_password_once() {
    let body = json!({"status": "error", "msg": "wrong password"});
    pauses_after_one_try(200, body, "wrong password").await;
}

#[tokio::test]
async fn a_403_that_says_the_account_is_locked_sends_the_password_once() {
    let body = json!({"message": "User account has been locked"});
    pauses_after_one_try(403, body, "User account has been locked").await;
}

#[tokio::test]
async fn a_200_that_quotes_the_password_pauses_and_its_text_is_withheld() {
    let scene = Scene::start(1).await;
    let text = format!("{} is wrong", scene.app.credentials.password);
    scene.sei_answers(200, &json!({"success": false, "msg": text}));

    scene.caller.read(&scene.app).await.expect(502);

    let message = &scene.last_error().await["message"];
    assert_eq!(message, "[withheld, as it quotes a secret]");
}

#[tokio::test]
async fn a_200_that_reports_an_outage_or_nothing_mends_by_itself() {
    let scene = Scene::start(1).await;

    for body in [
        json!({}),
        json!({"status": "ok", "error": null}),
        json!({"status": "error", "code": 503}),
    ] {
        let (app, caller) = scene.another_app(json!({})).await;
        scene.sei_answers(200, &body);
        caller.read(&app).await.problem(503, "upstream_unavailable");

        scene.sei.clear_faults();
        scene.pass(minutes(1)).await;

        assert!(scene.sei.is_alive(&caller.token(&app).await), "{body}");
    }
}

#[tokio::test]
async fn a_revocation_whose_200_says_it_failed_is_tried_again() {
    let scene = Scene::start(1).await;
    let token = scene.token_on(0).await;
    scene.sei_answers(200, &json!({"status": "error", "msg": "not done"}));

    let answer = scene.act("revoke").await.expect(200);

    assert_eq!(answer.body, json!({"killed": 0, "pending": 1}));
    scene.sei.clear_faults();
    scene.pass(minutes(1)).await;
    eventually("the token is killed", async || !scene.sei.is_alive(&token)).await;
}
