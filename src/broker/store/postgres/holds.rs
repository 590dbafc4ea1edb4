//! The apps that are held back for their accounts' sake. That is worked out from the passwords'
//! histories and stored for no app, so it ends for all of them at the same moment.

use chrono::{DateTime, Utc};
use foldhash::HashMap;

use crate::broker::policy::Backoff;
use crate::broker::store::StoredHistory;
use crate::config::Pauses;
use crate::database::Pool;
use crate::id::{AppId, PasswordId, TenantId};
use crate::registry::{Login, Mirror};
use crate::sei::FailureKind;

#[derive(Default)]
pub(super) struct Holds(HashMap<AppId, Backoff>);

impl Holds {
    /// Covers at least the apps that meet both conditions.
    pub async fn load(
        pool: &Pool,
        mirror: &Mirror,
        pauses: &Pauses,
        apps: Option<&[AppId]>,
        tenants: Option<&[TenantId]>,
    ) -> sqlx::Result<Self> {
        let logins_of = |apps: &[AppId]| {
            let snapshot = mirror.latest();
            Vec::from_iter(
                apps.iter()
                    .filter_map(|&app| Some((app, snapshot.accounts().login(app)?))),
            )
        };
        let chosen = apps.map(logins_of);
        let passwords = chosen.as_ref().map(|logins| {
            Vec::from_iter(
                logins
                    .iter()
                    .flat_map(|(_, login)| login.filings())
                    .map(|login| login.password),
            )
        });
        let query = sqlx::query_as(
            "SELECT id, history FROM passwords
             WHERE troubled AND coalesce(id = ANY ($1), true) AND coalesce(tenant_id = ANY ($2), true)",
        );
        let query = query.bind(passwords).bind(tenants).fetch_all(pool);
        let sealed: HashMap<PasswordId, Option<Vec<u8>>> = query.await?.into_iter().collect();
        if sealed.is_empty() {
            return Ok(Self::default());
        }
        let mut logins = chosen.unwrap_or_else(|| mirror.latest().accounts().logins().collect());
        let filed = |login: Login| {
            login
                .filings()
                .find(|one| sealed.contains_key(&one.password))
        };
        logins.retain(|(_, login)| filed(*login).is_some());
        let open = |login: Login| {
            let (login, key) = (filed(login)?, mirror.data_key(login.tenant).ok()?);
            Some(StoredHistory::open(sealed.get(&login.password)?.clone(), login, &key).history)
        };
        let mut histories = HashMap::default();
        let holds = logins.into_iter().filter_map(|(app, login)| {
            let app = mirror.latest().app(app)?.clone();
            let history = histories
                .entry(login.password)
                .or_insert_with(|| open(login));
            Some((app.id, history.as_ref()?.hold(&app, pauses)?))
        });
        Ok(Self(holds.collect()))
    }

    pub fn starts(&self) -> impl Iterator<Item = (AppId, DateTime<Utc>)> {
        self.0.iter().map(|(app, hold)| (*app, hold.since))
    }

    /// An app's own pause says more than its account's, for as long as it lasts.
    pub fn explain(
        &mut self,
        app: AppId,
        own: Option<Backoff>,
        now: DateTime<Utc>,
    ) -> Option<Backoff> {
        let is_own_pause = |own: &Backoff| {
            own.failure.kind() == FailureKind::Rejected
                && own.next_try_at().is_none_or(|at| at > now)
        };
        match self.0.remove(&app) {
            Some(hold) => own.filter(is_own_pause).or(Some(hold)),
            None => own,
        }
    }
}
