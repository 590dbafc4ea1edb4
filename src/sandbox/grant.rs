//! SEI's four grants: what each one checks, and what it gives.

use std::time::Duration;

use serde_json::{Value, json};

use super::behaviour::{RevocationKills, SecondMint, TokenPlace};
use super::directory::{AppId, SignIn};
use super::exchange::Exchange;
use super::gateway::State;
use super::ledger::Holder;
use super::refusal::Refusal;
use super::request::{Form, Grant};
use crate::clock::Moment;

/// A token request, and the state that it acts on.
pub(super) struct Attempt<'a> {
    pub state: &'a mut State,
    pub exchange: &'a Exchange,
    pub form: &'a Form,
    pub now: Moment,
}

impl Attempt<'_> {
    pub fn make(self, grant: Grant) -> Result<Value, Refusal> {
        let pair = self
            .exchange
            .basic_pair()
            .ok_or(Refusal::WrongCredentials)?;
        let app = self
            .state
            .directory
            .authenticate_app(&self.exchange.app_key, &pair)?;
        let signs_in = app.needs_account || self.form.field("username").is_ok();
        let app = app.id;
        self.grant(grant, app, signs_in)
    }

    /// For an app that has authenticated. `signs_in` is whether `client_credentials` names an account.
    pub fn grant(mut self, grant: Grant, app: AppId, signs_in: bool) -> Result<Value, Refusal> {
        let mut holder = match grant {
            Grant::InvalidateToken => return self.invalidate(app),
            Grant::RefreshToken => self.redeem(app)?,
            Grant::ClientCredentials if !signs_in => Holder::new(app, None),
            Grant::ClientCredentials | Grant::Password => self.sign_in(app)?,
        };
        holder.needs_app_key = !self.exchange.is_oauth2;
        Ok(self.mint(holder, grant))
    }

    fn sign_in(&mut self, app: AppId) -> Result<Holder, Refusal> {
        let (username, password) = (self.form.field("username")?, self.form.field("password")?);
        self.exchange.check_certificate(Some(username))?;
        match self
            .state
            .directory
            .sign_in(username, password, self.state.limits.lockout_after)
        {
            SignIn::Accepted => Ok(Holder::new(app, Some(username))),
            SignIn::Locked => Err(Refusal::AccountLocked),
            SignIn::Wrong => {
                self.state
                    .tally
                    .count(Some(app), |counters| counters.wrong_passwords += 1);
                Err(Refusal::WrongCredentials)
            }
        }
    }

    /// A refresh token works once: the stricter of the two things that SEI might do.
    fn redeem(&mut self, app: AppId) -> Result<Holder, Refusal> {
        let token = self.form.field("refresh_token")?;
        let holder = self.state.refresh_tokens.holder(token, self.now);
        let Some(holder) = holder.filter(|holder| holder.app == app) else {
            self.end_family_if_spent(app, token);
            return Err(Refusal::WrongCredentials);
        };
        self.exchange
            .check_certificate(holder.username.as_deref())?;
        let refresh_count = holder.refresh_count.saturating_add(1);
        let holder = Holder {
            refresh_count,
            ..holder.clone()
        };
        let spent = &mut self.state.spent_refresh_tokens;
        self.state.refresh_tokens.move_to(spent, token, self.now);
        Ok(holder)
    }

    /// RFC 9700 §4.14.2: a server cannot tell reuse from theft.
    fn end_family_if_spent(&mut self, app: AppId, token: &str) {
        let state = &mut *self.state;
        let spender = state.spent_refresh_tokens.holder(token, self.now);
        if let Some(spender) = spender.filter(|spender| spender.app == app) {
            state.access_tokens.kill_family(spender.family);
            state.refresh_tokens.kill_family(spender.family);
            state
                .tally
                .count(Some(app), |counters| counters.reused_refresh_tokens += 1);
        }
    }

    /// A token that is already dead is no error, but one app cannot kill another's.
    fn invalidate(&mut self, app: AppId) -> Result<Value, Refusal> {
        let behaviour = self.state.behaviour;
        let (place, kills) = match (self.exchange.is_oauth2, behaviour.revocation_kills) {
            (true, RevocationKills::Nothing) => (TokenPlace::Token, RevocationKills::Nothing),
            (true, _) => (TokenPlace::Token, RevocationKills::AnyToken),
            (false, kills) => (behaviour.invalidate_token_in, kills),
        };
        let token = match place {
            TokenPlace::AccessToken => self.form.field("access_token").unwrap_or_default(),
            TokenPlace::Token => self.form.field("token").unwrap_or_default(),
            TokenPlace::Header => &self.exchange.access_token,
        };
        if token.is_empty() && !behaviour.ignore_missing_token {
            return Err(Refusal::BadRequest);
        }
        let ledgers = match kills {
            RevocationKills::Nothing => vec![],
            RevocationKills::AccessToken => vec![&mut self.state.access_tokens],
            RevocationKills::AnyToken => {
                vec![
                    &mut self.state.access_tokens,
                    &mut self.state.refresh_tokens,
                ]
            }
        };
        let delay = Duration::from_secs(behaviour.revocation_delay.into());
        for ledger in ledgers {
            if (ledger.holder(token, self.now)).is_some_and(|holder| holder.app != app) {
                return Err(Refusal::InvalidApiKey);
            }
            ledger.kill_after(token, delay, self.now);
        }
        Ok(json!({ "status": "revoked" }))
    }

    /// The token to answer with, and the seconds to its expiry.
    fn access_token(&mut self, holder: &Holder, grant: Grant) -> (String, u32) {
        let (limits, behaviour) = (self.state.limits, self.state.behaviour);
        let tokens = &mut self.state.access_tokens;
        match (grant, behaviour.second_mint) {
            (Grant::RefreshToken, _) if behaviour.refresh_ends_token => {
                tokens.kill_family(holder.family);
            }
            (Grant::RefreshToken, _) | (_, SecondMint::NewToken) => {}
            (_, SecondMint::EndsEarlier) => {
                for (token, _) in tokens.akin(holder, self.now) {
                    tokens.kill(&token);
                }
            }
            (_, SecondMint::SameToken) => {
                if let Some((token, left)) = tokens.akin(holder, self.now).pop() {
                    return (token, left.as_secs().try_into().unwrap_or(u32::MAX));
                }
            }
        }
        let token = tokens.issue(holder.clone(), limits.max_ttl, limits.idle_ttl, self.now);
        (token, limits.max_ttl)
    }

    fn mint(&mut self, holder: Holder, grant: Grant) -> Value {
        let (token, ttl) = self.access_token(&holder, grant);
        let State {
            limits,
            refresh_tokens,
            tally,
            ..
        } = &mut *self.state;
        tally.count(Some(holder.app), |counters| counters.mints += 1);
        // SEI reports an hour as "3599".
        let reported = |ttl: u32| ttl.saturating_sub(1).max(1).min(ttl).to_string();
        let mut answer = json!({
            "access_token": token,
            "token_type": "BearerToken",
            "expires_in": reported(ttl),
            "issued_at": self.now.utc().timestamp_millis().to_string(),
            "status": "approved",
            "scope": "",
            "api_product_list": "[Investors]",
            "api_product_list_json": ["Investors"],
            "application_name": holder.app,
            "client_id": self.exchange.app_key,
            "developer.email": "developer@example.com",
            "organization_name": "sei",
            "refresh_count": holder.refresh_count.to_string(),
            "refresh_token_expires_in": "0",
        });
        if grant != Grant::ClientCredentials && limits.refresh_ttl > 0 {
            let token = refresh_tokens.issue(holder, limits.refresh_ttl, 0, self.now);
            answer["refresh_token"] = token.into();
            answer["refresh_token_expires_in"] = reported(limits.refresh_ttl).into();
        }
        answer
    }
}
