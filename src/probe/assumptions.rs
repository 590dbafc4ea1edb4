//! What the broker assumes of SEI, in the manual's words, and what a run makes of each.

use serde::Serialize;

use super::finding::Outcome;
use crate::app_settings::AppSettings;
use crate::sei::{Dialect, Environment, GrantType, TokenPlace};

/// What the steps have seen. `None` is not known.
#[derive(Default)]
pub(super) struct Facts {
    /// Known once a handshake has succeeded.
    pub asked_for_certificate: Option<bool>,
    pub minted: bool,
    pub refreshed: bool,
    /// A mint, a new refresh token, or a revocation's credentials.
    pub was_refused: bool,
    pub revocation_was_rejected: bool,
    pub mint_spares_tokens: Option<bool>,
    pub refresh_spares_tokens: Option<bool>,
    pub killing_place: Option<TokenPlace>,
    /// A token outlived a revocation that was answered so.
    pub survived_2xx: bool,
    pub met_429: bool,
}

#[derive(Serialize)]
pub(super) struct Assumption {
    pub assumption: &'static str,
    pub outcome: Outcome,
    /// Why it was not checked.
    pub reason: Option<&'static str>,
}

pub(super) fn settle(app: &AppSettings, facts: &Facts) -> Vec<Assumption> {
    let endpoint = &app.endpoint;
    let (is_sei, is_swp) = (
        endpoint.dialect != Dialect::Oauth2,
        endpoint.dialect == Dialect::SeiSwp,
    );
    let is_mutual = matches!(
        app.environment,
        Some(Environment::ProdMtls | Environment::TestMtls)
    );
    // Some can be shown to hold, but a failure has too many other causes to disprove them.
    let shown = |evidence: bool| evidence.then_some(true);
    let one = |assumption, applies: bool, holds: Option<bool>, reason| Assumption {
        assumption,
        outcome: match holds {
            _ if !(applies && is_sei) => Outcome::NotApplicable,
            Some(true) => Outcome::Ok,
            Some(false) => Outcome::Failed,
            None => Outcome::NotChecked,
        },
        reason: (applies && is_sei && holds.is_none()).then_some(reason),
    };
    vec![
        one(
            "The mutual-TLS hosts use the path `/v2/oauthtoken`",
            true,
            shown(is_mutual && !is_swp && facts.minted),
            "no `sei` app minted in `prod-mtls` or `test-mtls`",
        ),
        one(
            "SEI asks for the client certificate in the first handshake",
            true,
            shown(facts.asked_for_certificate == Some(true)),
            "no handshake asked for one",
        ),
        one(
            "SEI offers TLS 1.3, or TLS 1.2 with ECDHE and GCM or ChaCha20",
            true,
            shown(facts.asked_for_certificate.is_some()),
            "no handshake was completed",
        ),
        one(
            "`invalidate_token` takes the token where `invalidate_token_in` puts it",
            true,
            facts
                .killing_place
                .map(|place| place == endpoint.invalidate_token_in),
            "no revocation was seen to kill a token",
        ),
        one(
            "A 2xx means that the token was revoked, unless it says that it failed",
            true,
            (facts.survived_2xx.then_some(false)).or(shown(facts.killing_place.is_some())),
            "no token was tried after one",
        ),
        one(
            "Minting does not end earlier tokens",
            true,
            facts.mint_spares_tokens,
            "no two tokens were compared",
        ),
        one(
            "Refreshing does not end earlier tokens",
            endpoint.grant_type == GrantType::Password,
            facts.refresh_spares_tokens,
            "no token was tried after a refresh",
        ),
        one(
            "The Wealth Platform is on the same hosts",
            is_swp,
            shown(app.environment.is_some() && facts.minted),
            "no mint in one of SEI's environments",
        ),
        one(
            "The Wealth Platform takes every grant as a header",
            is_swp,
            shown(facts.refreshed && facts.killing_place.is_some()),
            "it takes a mint, a refresh and a revocation that work",
        ),
        one(
            "Rate limits show as 429",
            true,
            shown(facts.met_429),
            "the probe does not provoke one",
        ),
        one(
            "Any status may come with any error code",
            true,
            None,
            "the broker works either way",
        ),
        one(
            "Wrong passwords can lock the service account",
            true,
            None,
            "trying could lock it; ask SEI",
        ),
        one(
            "A 2xx that says it failed, and not why, may have counted as a wrong password",
            true,
            None,
            "trying could lock the account; ask SEI",
        ),
    ]
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;
    use serde_json::{Value, json};

    use super::*;
    use crate::app_settings::SettingsPatch;

    fn settled(fields: &Value, minted: bool) -> Vec<Assumption> {
        let app = SettingsPatch::deserialize(fields)
            .unwrap()
            .apply(None)
            .unwrap();
        settle(
            &app,
            &Facts {
                minted,
                ..Facts::default()
            },
        )
    }

    #[test]
    fn the_assumptions_are_those_of_the_manual() {
        let manual = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/sei.md");
        let manual = std::fs::read_to_string(manual).unwrap();
        let (_, list) = manual.split_once("## Assumptions").unwrap();
        let listed = Vec::from_iter(list.lines().filter_map(|line| line.strip_prefix("- ")));
        let ours = settled(&json!({"environment": "test"}), false);
        assert_eq!(
            Vec::from_iter(ours.iter().map(|one| one.assumption)),
            listed
        );
    }

    #[test]
    fn what_is_assumed_of_a_host_is_settled_only_by_a_mint_there() {
        for (fields, shown) in [
            (
                json!({"environment": "test-mtls"}),
                Some("The mutual-TLS hosts"),
            ),
            (
                json!({"environment": "prod-mtls", "dialect": "sei-swp"}),
                Some("The Wealth Platform is"),
            ),
            (json!({"environment": "test"}), None),
            (
                json!({"token_url": "https://a.test/v2/oauthtoken", "dialect": "sei-swp"}),
                None,
            ),
        ] {
            let holding = |minted| {
                let all = settled(&fields, minted).into_iter();
                Vec::from_iter(
                    all.filter(|one| one.outcome == Outcome::Ok)
                        .map(|one| one.assumption),
                )
            };
            assert!(holding(false).is_empty(), "{fields}");
            assert_eq!(
                holding(true).len(),
                usize::from(shown.is_some()),
                "{fields}"
            );
            assert!(
                holding(true)
                    .iter()
                    .zip(shown)
                    .all(|(one, start)| one.starts_with(start))
            );
        }
    }
}
