//! A running sandbox, and its controls for the process that started it.

use std::time::Duration;

use actix_web::web::Data;

use super::behaviour::Behaviour;
use super::counters::Counters;
use super::fault::Rule;
use super::gateway::Gateway;
use super::ledger::Limits;
use super::server::{self, Listener, Options};
use super::tls::{Authority, Tls};
use super::{DEMO_APP_KEY, DEMO_APP_SECRET, DEMO_PASSWORD, DEMO_USERNAME, token_endpoint};
use crate::secret::Secret;

/// A simulated SEI. Dropping it stops it, and all that it knew is gone.
pub struct Sandbox {
    gateway: Data<Gateway>,
    listener: Listener,
}

impl Sandbox {
    /// Starts listening, with the demo app and account. Needs a Tokio runtime.
    pub fn start(options: Options) -> anyhow::Result<Self> {
        let authority = Authority::generate(options.clock.now())?;
        let mutual_tls = matches!(options.tls, Tls::Mutual { .. });
        let gateway = Data::new(Gateway::new(options.clock.clone(), authority, mutual_tls));
        {
            let mut state = gateway.state();
            state.limits = options.limits;
            state.behaviour = options.behaviour;
            state
                .directory
                .put_app(DEMO_APP_KEY, Secret::new(DEMO_APP_SECRET), true);
            state
                .directory
                .put_account(DEMO_USERNAME, Secret::new(DEMO_PASSWORD));
        }
        let listener = server::listen(gateway.clone(), &options)?;
        Ok(Self { gateway, listener })
    }

    /// The origin, with no trailing slash.
    pub fn url(&self) -> &str {
        &self.listener.url
    }

    pub fn token_url(&self) -> String {
        format!("{}{}", self.url(), token_endpoint::PATH)
    }

    /// The token URL of the SEI Wealth Platform dialect.
    pub fn swp_token_url(&self) -> String {
        format!("{}{}", self.url(), token_endpoint::SWP_PATH)
    }

    /// The root that signs the server's certificate and those of [`Self::client_certificate`].
    pub fn ca_pem(&self) -> String {
        self.gateway.authority.pem()
    }

    /// A certificate that expires in `days`, and its key, in one PEM text.
    pub fn client_certificate(&self, common_name: &str, days: u16) -> anyhow::Result<String> {
        Ok(self
            .gateway
            .authority
            .issue_client(common_name, days, self.gateway.clock.now())?)
    }

    /// Adds an app, or changes its secret. Its tokens live on.
    pub fn put_app(&self, app_key: &str, app_secret: &str) {
        self.gateway
            .state()
            .directory
            .put_app(app_key, Secret::new(app_secret), true);
    }

    /// Adds an app whose `client_credentials` grant needs no service account.
    pub fn put_app_without_account(&self, app_key: &str, app_secret: &str) {
        self.gateway
            .state()
            .directory
            .put_app(app_key, Secret::new(app_secret), false);
    }

    /// Moves an app, with its tokens and counters, to a new key. False if there is no such app.
    pub fn rekey_app(&self, old_key: &str, new_key: &str) -> bool {
        self.gateway.state().directory.rekey_app(old_key, new_key)
    }

    /// Adds an account, or changes its password and unlocks it. Its tokens live on.
    pub fn put_account(&self, username: &str, password: &str) {
        self.gateway
            .state()
            .directory
            .put_account(username, Secret::new(password));
    }

    pub fn is_locked(&self, username: &str) -> bool {
        self.gateway.state().directory.is_locked(username)
    }

    /// Applies to tokens minted from now on.
    pub fn set_limits(&self, limits: Limits) {
        self.gateway.state().limits = limits;
    }

    pub fn set_behaviour(&self, behaviour: Behaviour) {
        self.gateway.state().behaviour = behaviour;
    }

    pub fn inject(&self, rule: Rule) {
        self.gateway.state().faults.inject(rule);
    }

    /// Answers every request that is delayed, held or stalled, and drops the rules that hold.
    pub fn release(&self) {
        self.gateway.state().faults.release();
    }

    /// Releases, and drops every rule.
    pub fn clear_faults(&self) {
        self.gateway.state().faults.clear();
    }

    pub fn counters(&self) -> Counters {
        self.gateway.state().tally.total()
    }

    /// One app's share of the counters: all zero for an unknown key.
    pub fn counters_of(&self, app_key: &str) -> Counters {
        self.gateway
            .state()
            .counters_of(app_key)
            .unwrap_or_default()
    }

    pub fn reset_counters(&self) {
        self.gateway.state().tally.reset();
    }

    /// How long an access token would last unused, or `None` if it is dead. Asking is not a use.
    pub fn time_left(&self, token: &str) -> Option<Duration> {
        self.gateway.time_left(token)
    }

    pub fn is_alive(&self, token: &str) -> bool {
        self.time_left(token).is_some()
    }

    /// Kills an access token or a refresh token.
    pub fn kill(&self, token: &str) {
        self.gateway.state().kill(token);
    }

    /// An app's live access tokens, in no order.
    pub fn live_tokens(&self, app_key: &str) -> Vec<String> {
        let state = self.gateway.state();
        state
            .access_tokens
            .live(state.directory.app_id(app_key), self.gateway.clock.now())
    }

    /// An app's live refresh tokens, in no order.
    pub fn live_refresh_tokens(&self, app_key: &str) -> Vec<String> {
        let state = self.gateway.state();
        state
            .refresh_tokens
            .live(state.directory.app_id(app_key), self.gateway.clock.now())
    }
}
