//! Operators' rules on claims that are not at a JWT's top level.

use super::execute;
use super::provider::*;
use crate::harness::*;

const DANA: &str = "/admin/operators/dana";

struct Scene {
    world: World,
    signer: Signer,
}

impl Scene {
    async fn start() -> Self {
        let (world, signer) = (World::start().await, Signer::new("ES256", "one"));
        trust(&world, json!({"jwks": signer.jwks()})).await;
        world.operator("dana", "viewer").await;
        Self { world, signer }
    }

    async fn change(&self, patch: Value) -> Answer {
        self.world.admin.patch(DANA, patch).await.expect(200)
    }

    async fn want(&self, claims: &Value) {
        let rule = json!({"issuer": "idp", "claims": claims});
        self.change(json!({"identities": [rule]})).await;
    }

    async fn admits(&self, held: &Value) -> bool {
        let held = with(claims(&self.world, ISSUER, "dana"), held.clone());
        let person = self.world.client(&self.signer.sign(&held));
        let answer = person.get("/admin/tenants").await;
        assert!([200, 401].contains(&answer.status), "{answer:?}");
        answer.status == 200
    }
}

#[tokio::test]
async fn a_path_or_nested_objects_match_a_nested_claim_and_only_one_reading_counts() {
    let scene = Scene::start().await;
    let roles = |role| json!({"roles": ["offline_access", role]});

    #[rustfmt::skip]
    let cases = [
        (json!({"realm_access.roles": "a"}), vec![
            (json!({"realm_access": roles("a")}), true),
            (json!({"realm_access": roles("b")}), false),
            (json!({"realm_access": "a", "roles": "a"}), false),
            (json!({"realm_access.roles": "a"}), true),
            (json!({"realm_access.roles": "b", "realm_access": roles("a")}), false),
        ]),
        (json!({"realm_access": {"roles": "a"}}), vec![
            (json!({"realm_access": roles("a")}), true),
            (json!({"realm_access.roles": "a"}), false),
            (json!({"realm_access.roles": "b", "realm_access": roles("a")}), true),
        ]),
        (json!({"resource_access.broker.example.com.roles": "a"}), vec![
            (json!({"resource_access": {"broker.example.com": roles("a"), "broker": roles("b")}}), true),
            (json!({"resource_access": {"broker": roles("a")}}), false),
            (json!({"resource_access": {"broker.example.com": {}, "broker": {"example.com": roles("a")}}}), false),
        ]),
        (json!({"resource_access.https://app.example.com.roles": "a"}), vec![
            (json!({"resource_access": {"https://app.example.com": roles("a")}}), true),
        ]),
        (json!({"kubernetes.io.namespace": "a"}), vec![
            (json!({"kubernetes.io": {"namespace": "a"}}), true),
            (json!({"kubernetes.io": {}, "kubernetes": {"io": {"namespace": "a"}}}), false),
        ]),
        (json!({"kubernetes.io": {"namespace": "a", "serviceaccount": {"name": "b"}}}), vec![
            (json!({"kubernetes.io": {"namespace": "a", "serviceaccount": {"name": "b", "uid": 1}}}), true),
            (json!({"kubernetes.io": {"namespace": "a"}}), false),
            (json!({"kubernetes": {"io": {"namespace": "a", "serviceaccount": {"name": "b"}}}}), false),
        ]),
        (json!({"https://example.com/roles": "a"}), vec![
            (json!({"https://example.com/roles": ["a"]}), true),
            (json!({"https://example": {"com/roles": ["a"]}}), false),
        ]),
        (json!({"https://example.com/claims.roles": "a"}), vec![
            (json!({"https://example.com/claims": roles("a")}), true),
        ]),
        (json!({"teams": {"name": "a", "lead": true}}), vec![
            (json!({"teams": [{"name": "b"}, {"name": "a", "lead": true}]}), true),
            (json!({"teams": [{"name": "b", "lead": true}, {"name": "a"}]}), false),
        ]),
    ];
    for (wanted, jwts) in cases {
        scene.want(&wanted).await;
        for (held, admitted) in jwts {
            assert_eq!(scene.admits(&held).await, admitted, "{wanted} of {held}");
        }
    }
}

#[tokio::test]
async fn a_rule_that_an_earlier_release_stored_stays_literal_until_it_is_given_again() {
    let scene = Scene::start().await;
    let as_that_release_does = r#"
        INSERT INTO operator_identities
        SELECT o.id, position, i.id, rule::jsonb FROM operators o, issuers i, (VALUES
            (0, '{"claims": {"a.b": "x"}}'),
            (1, '{"claims": {"https://example.com/roles": "x", "c": "x"}}'),
            (2, '{"subject": "someone.else"}')
        ) AS rules (position, rule)"#;
    execute(&scene.world, as_that_release_does).await;
    let (literal, nested) = (json!({"a.b": "x"}), json!({"a": {"b": "x"}}));

    let shown = scene.world.admin.get(DANA).await["identities"].clone();
    let marks = [0, 1, 2].map(|position| shown[position]["literal"].as_bool());
    assert_eq!(marks, [Some(true), None, None]);
    assert!(!scene.admits(&nested).await);
    for patch in [json!({"role": "admin"}), json!({"identities": shown})] {
        scene.change(patch).await;
        assert!(scene.admits(&literal).await && !scene.admits(&nested).await);
    }
    // That release refuses a rule with a member that it does not know.
    let stored = sqlx::query_scalar("SELECT rule FROM operator_identities WHERE position = 0");
    let stored: Value = stored.fetch_one(&scene.world.db).await.unwrap();
    assert_eq!(stored, json!({"claims": literal}));

    scene.want(&literal).await;
    assert!(scene.admits(&nested).await);
}
