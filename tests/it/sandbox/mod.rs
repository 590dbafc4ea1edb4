//! The simulator, held to what SEI documents. No broker takes part.

mod api;
mod behaviour;
mod controls;
mod families;
mod tokens;

use reqwest::RequestBuilder;
use sei_token_broker::internal::sandbox::{
    DEMO_APP_KEY, DEMO_APP_SECRET, DEMO_PASSWORD, DEMO_USERNAME, Options, Sandbox,
};

use crate::harness::*;

struct Rig {
    sei: Sandbox,
    clock: Clock,
    client: Client,
}

impl Rig {
    fn start() -> Self {
        Self::with_tls(Tls::Off)
    }

    fn with_tls(tls: Tls) -> Self {
        let clock = Clock::system();
        let options = Options {
            clock: clock.clone(),
            tls,
            ..Options::default()
        };
        let sei = Sandbox::start(options).unwrap();
        let client = Client::with_tls(sei.url(), &sei.ca_pem(), None);
        Self { sei, clock, client }
    }

    fn present(&mut self, certificate: &str) {
        self.client = Client::with_tls(self.sei.url(), &self.sei.ca_pem(), Some(certificate));
    }

    fn post_as(&self, key: &str, secret: &str, path: &str) -> RequestBuilder {
        self.client
            .request("POST", path)
            .basic_auth(key, Some(secret))
            .header("AppKey", key.as_bytes())
    }

    fn ask(&self, form: &[(&str, &str)]) -> RequestBuilder {
        self.post_as(DEMO_APP_KEY, DEMO_APP_SECRET, "/v2/oauthtoken")
            .form(form)
    }

    async fn sign_in(&self, grant: &str, password: &str) -> Answer {
        self.ask(&account(grant, password)).answer().await
    }

    async fn mint(&self) -> Answer {
        self.sign_in("client_credentials", DEMO_PASSWORD).await
    }

    async fn token(&self) -> String {
        self.mint().await.expect(200).string("access_token")
    }

    fn api(&self, token: &str, method: &str, path: &str) -> RequestBuilder {
        self.client
            .with_key(token)
            .request(method, path)
            .header("AppKey", DEMO_APP_KEY)
    }

    async fn call(&self, token: &str, path: &str) -> Answer {
        self.api(token, "GET", path).answer().await
    }
}

fn account<'a>(grant: &'a str, password: &'a str) -> [(&'a str, &'a str); 3] {
    [
        ("grant_type", grant),
        ("username", DEMO_USERNAME),
        ("password", password),
    ]
}
