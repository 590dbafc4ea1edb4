//! Service accounts. An account is a username at a token origin, within one tenant.
//!
//! Which apps share one is worked out from their credentials and never stored, so it is right
//! whichever release wrote them.

use std::collections::BTreeSet;

use foldhash::HashMap;
use uuid::Uuid;

use super::App;
use crate::crypto::Key;
use crate::id::{AccountId, AppId, PasswordId, TenantId};
use crate::name::Name;
use crate::sei::Account;

/// Stands for an app's username and password, and gives neither away.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Login {
    pub tenant: TenantId,
    pub account: AccountId,
    pub password: PasswordId,
}

impl Login {
    /// Directories ignore the letter case of a username, so we must too.
    pub fn new(app: &App, account: &Account, key: &Key) -> Self {
        let hash = |label, parts: [&[u8]; 2]| {
            let hash = key.keyed_hash(label, &parts.join(&0));
            Uuid::from_slice(&hash[..16]).unwrap_or_default()
        };
        let (origin, username) = (app.token_origin(), account.username.expose().to_lowercase());
        let id = hash("account-id", [origin.as_bytes(), username.as_bytes()]);
        let password = account.password.expose().as_bytes();
        Self {
            tenant: app.tenant_id,
            account: id.into(),
            password: hash("password-id", [id.as_bytes(), password]).into(),
        }
    }
}

#[derive(Default)]
pub(crate) struct AccountIndex {
    logins: HashMap<AppId, Login>,
    members: HashMap<AccountId, BTreeSet<Name>>,
}

impl AccountIndex {
    pub fn login(&self, app: AppId) -> Option<Login> {
        self.logins.get(&app).copied()
    }

    pub fn logins(&self) -> impl Iterator<Item = (AppId, Login)> {
        self.logins.iter().map(|(app, login)| (*app, *login))
    }

    /// The names of the apps on this app's account, its own among them.
    pub fn members(&self, app: AppId) -> Option<&BTreeSet<Name>> {
        self.members.get(&self.login(app)?.account)
    }

    pub(super) fn insert(&mut self, app: &App, login: Login) {
        self.logins.insert(app.id, login);
        let members = self.members.entry(login.account).or_default();
        members.insert(app.name.clone());
    }

    pub(super) fn remove(&mut self, app: &App) {
        if let Some(Login { account, .. }) = self.logins.remove(&app.id)
            && let Some(members) = self.members.get_mut(&account)
        {
            members.remove(&app.name);
            if members.is_empty() {
                self.members.remove(&account);
            }
        }
    }
}
