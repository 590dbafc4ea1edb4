//! The ids of an app's service account and password, which are hashes under its tenant's key.

use uuid::Uuid;

use super::App;
use crate::crypto::{DataKey, Key};
use crate::id::{AccountId, PasswordId, TenantId};
use crate::sei::Account;

/// Stands for an app's username and password, and gives neither away.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Login {
    pub tenant: TenantId,
    pub account: AccountId,
    pub password: PasswordId,
    /// The password's id under the tenant's key before this one, while that is kept.
    formerly: Option<PasswordId>,
}

impl Login {
    pub fn new(app: &App, account: &Account, key: &DataKey) -> Self {
        let under = |key| ids(&app.token_origin(), account, key);
        let (account, password) = under(key.current());
        Self {
            tenant: app.tenant_id,
            account,
            password,
            formerly: key.all().nth(1).map(|key| under(key).1),
        }
    }

    /// Where its history may be: here, or else under the former id.
    pub fn filings(self) -> impl Iterator<Item = Self> {
        std::iter::once(self).chain(self.former())
    }

    /// Where the password's history was filed before the tenant's key was replaced.
    pub fn former(self) -> Option<Self> {
        Some(Self {
            password: self.formerly?,
            formerly: None,
            ..self
        })
    }
}

/// Directories ignore the letter case of a username, so we must too.
fn ids(origin: &str, account: &Account, key: &Key) -> (AccountId, PasswordId) {
    let hash = |label, parts: [&[u8]; 2]| {
        let hash = key.keyed_hash(label, &parts.join(&0));
        Uuid::from_slice(&hash[..16]).unwrap_or_default()
    };
    let username = account.username.expose().to_lowercase();
    let id = hash("account-id", [origin.as_bytes(), username.as_bytes()]);
    let password = account.password.expose().as_bytes();
    (
        id.into(),
        hash("password-id", [id.as_bytes(), password]).into(),
    )
}

#[cfg(test)]
mod tests {
    use secrecy::SecretBox;

    use super::*;
    use crate::secret::Secret;

    /// They key stored rows. The expected values are from Python's `hmac`.
    #[test]
    fn the_ids_of_a_login_do_not_change() {
        let key = Key::new(SecretBox::new(Box::new([1; 32])));
        let account = Account {
            username: Secret::new("SVC"),
            password: Secret::new("Hunter2"),
        };
        let (account, password) = ids("https://sei.invalid", &account, &key);
        assert_eq!(
            [account.to_string(), password.to_string()],
            [
                "d4034ebf-1d04-a7dc-0b26-24e9e7f4eb03",
                "58d2d866-e74d-8101-fbb6-b2581e95b1c2"
            ]
        );
    }
}
