//! The apps and service accounts that the gateway knows.
//!
//! The two are independent, as at SEI: any account can be used with any app.

use std::collections::{BTreeMap, HashMap};

use serde::Deserialize;
use uuid::Uuid;

use super::refusal::Refusal;
use crate::secret::Secret;

/// An app's identity, which outlasts a change of its key or secret.
pub(super) type AppId = Uuid;

#[derive(Default)]
pub(super) struct Directory {
    apps: HashMap<String, App>,
    accounts: HashMap<String, Account>,
}

pub(super) struct App {
    pub id: AppId,
    pub needs_account: bool,
    pub oauth2: Demands,
    secret: Secret,
}

/// What the plain OAuth server demands of one app.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Demands {
    pub client_auth: ClientAuth,
    /// Fields that every request must have, with these values.
    pub token_params: BTreeMap<String, String>,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum ClientAuth {
    #[default]
    ClientSecretBasic,
    ClientSecretPost,
}

struct Account {
    password: Secret,
    failures: u32,
    locked: bool,
}

impl Directory {
    pub fn put_app(&mut self, key: &str, secret: Secret, needs_account: bool) -> &mut App {
        let app = App {
            id: self.app_id(key).unwrap_or_else(Uuid::new_v4),
            needs_account,
            oauth2: Demands::default(),
            secret,
        };
        self.apps.entry(key.to_owned()).insert_entry(app).into_mut()
    }

    /// Moves an app to another key, and says whether there was such an app.
    pub fn rekey_app(&mut self, old_key: &str, new_key: &str) -> bool {
        let Some(app) = self.apps.remove(old_key) else {
            return false;
        };
        self.apps.insert(new_key.to_owned(), app);
        true
    }

    pub fn put_account(&mut self, username: &str, password: Secret) {
        let account = Account {
            password,
            failures: 0,
            locked: false,
        };
        self.accounts.insert(username.to_owned(), account);
    }

    pub fn app_id(&self, key: &str) -> Option<AppId> {
        self.apps.get(key).map(|app| app.id)
    }

    pub fn is_locked(&self, username: &str) -> bool {
        self.accounts
            .get(username)
            .is_some_and(|account| account.locked)
    }

    /// Checks a decoded Basic pair. It is compared whole, since either half may hold a colon.
    pub fn authenticate_app(&self, key: &str, pair: &[u8]) -> Result<&App, Refusal> {
        self.apps
            .get(key)
            .filter(|app| pair == [key, app.secret.expose()].join(":").as_bytes())
            .ok_or(Refusal::WrongCredentials)
    }

    /// Checks a password, and locks the account at the `lockout_after`th wrong one in a row.
    pub fn sign_in(&mut self, username: &str, password: &str, lockout_after: u32) -> SignIn {
        let Some(account) = self.accounts.get_mut(username) else {
            return SignIn::Wrong;
        };
        if account.password.expose() != password {
            account.failures = account.failures.saturating_add(1);
            account.locked |= lockout_after > 0 && account.failures >= lockout_after;
            return SignIn::Wrong;
        }
        if account.locked {
            return SignIn::Locked;
        }
        account.failures = 0;
        SignIn::Accepted
    }
}

pub(super) enum SignIn {
    Accepted,
    /// The password is wrong, or there is no such account.
    Wrong,
    /// The password is right, but comes too late.
    Locked,
}
