//! What the reuse of a refresh token ends, and what it spares.

use super::*;

impl Rig {
    async fn begin_family(&self) -> Answer {
        self.sign_in("password", DEMO_PASSWORD).await.expect(200)
    }

    async fn refresh(&self, parent: &Answer) -> Answer {
        self.refresh_as(DEMO_APP_KEY, DEMO_APP_SECRET, parent).await
    }

    async fn refresh_as(&self, key: &str, secret: &str, parent: &Answer) -> Answer {
        let token = parent.string("refresh_token");
        let form = [("grant_type", "refresh_token"), ("refresh_token", &token)];
        let request = self.post_as(key, secret, "/v2/oauthtoken");
        request.form(&form).answer().await
    }

    fn honours(&self, answer: &Answer) -> bool {
        self.sei.is_alive(&answer.string("access_token"))
    }
}

#[tokio::test]
async fn reusing_a_refresh_token_ends_its_family_and_no_other() {
    let rig = Rig::start();
    let (first, stranger) = (rig.begin_family().await, rig.begin_family().await);
    let second = rig.refresh(&first).await.expect(200);
    let third = rig.refresh(&second).await.expect(200);
    let family = [&first, &second, &third];
    assert!(family.iter().all(|member| rig.honours(member)));

    rig.refresh(&second).await.expect(401);

    assert!(!family.iter().any(|member| rig.honours(member)));
    rig.refresh(&third).await.expect(401);
    assert_eq!(rig.sei.counters_of(DEMO_APP_KEY).reused_refresh_tokens, 1);
    assert!(rig.honours(&stranger));
    rig.refresh(&stranger).await.expect(200);
}

#[tokio::test]
async fn a_killed_refresh_token_or_another_apps_is_refused_and_ends_nothing() {
    let rig = Rig::start();
    rig.sei.put_app("other", "secret");
    let first = rig.begin_family().await;
    let second = rig.refresh(&first).await.expect(200);
    rig.sei.kill(&second.string("refresh_token"));

    rig.refresh(&second).await.expect(401);
    rig.refresh_as("other", "secret", &first).await.expect(401);

    assert!(rig.honours(&first) && rig.honours(&second));
    assert_eq!(rig.sei.counters().reused_refresh_tokens, 0);
}
