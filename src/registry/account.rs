//! Service accounts. An account is a username at a token origin, within one tenant.
//!
//! Which apps share one is worked out from their credentials and never stored, so it is right
//! whichever release wrote them.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::{App, Login};
use crate::id::{AccountId, AppId};
use crate::name::Name;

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

    pub(super) fn set(&mut self, app: &App, login: Option<Login>) {
        if let Some(Login { account, .. }) = self.logins.remove(&app.id)
            && let Some(members) = self.members.get_mut(&account)
        {
            members.remove(&app.name);
            if members.is_empty() {
                self.members.remove(&account);
            }
        }
        if let Some(login) = login {
            self.logins.insert(app.id, login);
            let members = self.members.entry(login.account).or_default();
            members.insert(app.name.clone());
        }
    }
}
