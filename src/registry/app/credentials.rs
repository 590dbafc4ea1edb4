//! The rules for an app's credentials as admins give them.

use crate::registry::{Error, Patch, Result};
use crate::secret::Secret;
use crate::sei::{Account, Certificate, Credentials, GrantType};
use crate::text::check_line;

#[derive(Clone, Default)]
pub(crate) struct CredentialsPatch {
    pub app_key: Patch<Secret>,
    pub app_secret: Patch<Secret>,
    pub username: Patch<Secret>,
    pub password: Patch<Secret>,
    pub certificate: Patch<Certificate>,
}

impl CredentialsPatch {
    /// The fields that this patch replaces or removes, for the audit trail.
    pub(super) fn fields(&self) -> impl Iterator<Item = String> + use<> {
        [
            ("app_key", self.app_key.is_keep()),
            ("app_secret", self.app_secret.is_keep()),
            ("username", self.username.is_keep()),
            ("password", self.password.is_keep()),
            ("certificate", self.certificate.is_keep()),
        ]
        .into_iter()
        .filter(|&(_, kept)| !kept)
        .map(|(field, _)| path(field))
    }

    /// The apps of an account share only its password, so nothing else can be given to them all.
    pub(super) fn check_fits_account(&self, account: Option<&Account>) -> Result<()> {
        let Some(account) = account else {
            return Err(Error::invalid(
                "apply_to",
                "cannot be `account`, since the app has no username",
            ));
        };
        let folded = |name: &Secret| name.expose().to_lowercase();
        let same_name =
            matches!(&self.username, Patch::Set(name) if folded(name) == folded(&account.username));
        let is_shared =
            |field: &String| *field == path("password") || same_name && *field == path("username");
        match (
            self.fields().find(|field| !is_shared(field)),
            &self.password,
        ) {
            (Some(field), _) => Err(Error::invalid(
                field,
                "cannot change with `apply_to=account`, which replaces only the password",
            )),
            (None, Patch::Set(_)) => Ok(()),
            (None, _) => Err(Error::invalid(
                path("password"),
                "is required with `apply_to=account`",
            )),
        }
    }

    pub fn complete(self) -> Result<Credentials> {
        self.apply(None)
    }

    /// The credentials after this patch; with no `current` ones, it must be complete.
    pub(super) fn apply(self, current: Option<&Credentials>) -> Result<Credentials> {
        let account = current.and_then(|old| old.account.as_ref());
        let app_key = text("app_key", self.app_key, current.map(|old| &old.app_key))?;
        let app_secret = text(
            "app_secret",
            self.app_secret,
            current.map(|old| &old.app_secret),
        )?;
        let username = text("username", self.username, account.map(|old| &old.username))?;
        let password = text("password", self.password, account.map(|old| &old.password))?;
        let missing = |field, reason| Error::invalid(path(field), reason);
        Ok(Credentials {
            app_key: app_key.ok_or_else(|| missing("app_key", "is required"))?,
            app_secret: app_secret.ok_or_else(|| missing("app_secret", "is required"))?,
            account: match (username, password) {
                (Some(username), Some(password)) => Some(Account { username, password }),
                (None, None) => None,
                (Some(_), None) => return Err(missing("password", "is required with a username")),
                (None, Some(_)) => return Err(missing("username", "is required with a password")),
            },
            certificate: self
                .certificate
                .optional(current.and_then(|old| old.certificate.clone())),
        })
    }
}

pub(super) fn check_grant(credentials: &Credentials, grant: GrantType) -> Result<()> {
    if grant == GrantType::Password && credentials.account.is_none() {
        return Err(Error::invalid(
            path("username"),
            "and a password are required for the `password` grant",
        ));
    }
    Ok(())
}

/// What is probably wrong, but may not be. It repeats neither name, since a username is a secret.
pub(super) fn warnings(credentials: &Credentials) -> Vec<&'static str> {
    const MISNAMED: &str = "The certificate's CN is not the username. SEI refuses such a pair on its mutual-TLS hosts.";
    const NOT_FOR_CLIENTS: &str = "The certificate's extended key usage leaves out client \
        authentication (clientAuth), so most servers refuse it. Ask its issuer for one that has it.";
    let Some(certificate) = &credentials.certificate else {
        return Vec::new();
    };
    let warnings = [
        credentials.certificate_is_misnamed().then_some(MISNAMED),
        (!certificate.is_for_clients()).then_some(NOT_FOR_CLIENTS),
    ];
    warnings.into_iter().flatten().collect()
}

/// Stray white space is refused, not trimmed: guessing wrong would cost a try at the password.
fn text(field: &str, patch: Patch<Secret>, current: Option<&Secret>) -> Result<Option<Secret>> {
    if let Patch::Set(secret) = &patch {
        check_line(secret.expose()).map_err(|reason| Error::invalid(path(field), reason))?;
    }
    Ok(patch.optional(current.cloned()))
}

fn path(field: &str) -> String {
    format!("credentials.{field}")
}
