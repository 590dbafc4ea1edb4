//! The SQL that writes apps.

use sqlx::types::Json;

use super::{App, AppEdit, ApplyTo, StoredApp};
use crate::audit::{self, Action, Event};
use crate::registry::change::{difference, name_taken};
use crate::registry::quota::Quota;
use crate::registry::record::select;
use crate::registry::{Change, Error, Filter, IfMatch, Record, Registry, Result};

impl Registry {
    pub async fn stored_app(&self, which: Filter<'_>, if_match: &IfMatch) -> Result<StoredApp> {
        let app: App = self.find(which).await?;
        if_match.check(&app.version())?;
        let select = sqlx::query_scalar(
            "SELECT previous_credentials FROM apps WHERE id = $1 AND version = $2",
        );
        let select = select
            .bind(app.id)
            .bind(app.version)
            .fetch_optional(&self.pool);
        Ok(StoredApp {
            previous_credentials: select.await?.ok_or(Error::Raced)?,
            key: self.data_key(app.tenant_id).await?,
            app,
        })
    }

    /// Spares SEI a trial for an app that could not be stored.
    pub async fn ensure_app_is_new(&self, app: &App) -> Result<()> {
        let same_name = Filter::named(&app.name).within(&app.tenant_id);
        match self.list::<App>(same_name).await?.first() {
            Some(taken) => Err(name_taken(taken)),
            None => Quota::Apps.ensure_room(&self.pool, app.tenant_id).await,
        }
    }
}

impl Change {
    /// Stores the edit, unless the app has changed since the edit was worked out.
    pub async fn save_app(&mut self, edit: &AppEdit) -> Result<Event> {
        let app = &edit.after;
        let sql = match edit.before {
            None => {
                Quota::Apps.ensure_room(self.db(), app.tenant_id).await?;
                "INSERT INTO apps (id, settings, credentials, credentials_version, previous_version,
                     highest_version, certificate, generation, revocations, version,
                     tenant_id, name, created_at)
                 VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13)
                 ON CONFLICT DO NOTHING"
            }
            Some(_) => {
                "UPDATE apps SET settings = $2, credentials = $3, credentials_version = $4,
                     previous_version = $5,
                     previous_credentials = CASE $5
                         WHEN credentials_version THEN credentials
                         WHEN previous_version THEN previous_credentials
                     END,
                     highest_version = $6, certificate = $7, generation = $8, revocations = $9,
                     version = $10
                 WHERE id = $1 AND version = $10 - 1"
            }
        };
        let saved = sqlx::query(sql)
            .bind(app.id)
            .bind(Json(&app.settings))
            .bind(&app.credentials)
            .bind(app.credentials_version)
            .bind(app.previous_version)
            .bind(app.highest_version)
            .bind(app.certificate.as_ref().map(Json))
            .bind(app.generation)
            .bind(app.revocations)
            .bind(app.version)
            .bind(app.tenant_id)
            .bind(&app.name)
            .bind(app.created_at)
            .execute(self.db())
            .await?;
        match (saved.rows_affected(), &edit.before) {
            (0, None) => return Err(name_taken(app)),
            (0, Some(_)) => return Err(Error::Raced),
            _ => {}
        }

        Ok(self.event_of(edit))
    }

    fn event_of(&self, edit: &AppEdit) -> Event {
        let app = &edit.after;
        let before = edit.before.as_ref().map(|before| before.settings.audited());
        let (mut fields, values) = difference(before.as_ref(), &app.settings.audited());
        fields.extend(edit.secret_fields.iter().cloned());
        let event = app.subject_of(self.event(edit.action));
        event
            .with("fields", fields)
            .with("values", values)
            .with(
                "apply_to",
                (edit.apply_to == ApplyTo::Account).then_some("account"),
            )
            .with("credentials_version", app.credentials_version)
    }

    /// Gives the edit's password to the other apps of its account, if it is meant for them, and
    /// returns those. They are found under the registry's lock, so none can join or change unseen.
    pub async fn save_siblings(&mut self, edit: &AppEdit) -> Result<Vec<App>> {
        if edit.apply_to == ApplyTo::App {
            return Ok(Vec::new());
        }
        let apps = select(self.db(), Filter::default().within(&edit.after.tenant_id)).await?;
        let edits = edit.for_siblings(apps)?;
        let events: Vec<_> = edits.iter().map(|edit| self.event_of(edit)).collect();
        let apps: Vec<_> = edits.into_iter().map(|edit| edit.after).collect();
        // One statement, since every other change waits for this one.
        sqlx::query(
            "UPDATE apps a SET previous_credentials = a.credentials, previous_version = a.credentials_version,
                 credentials = new.credentials, credentials_version = new.number,
                 highest_version = new.number, generation = new.generation, version = a.version + 1
             FROM unnest($1, $2, $3, $4) AS new (id, credentials, number, generation)
             WHERE a.id = new.id",
        )
        .bind(Vec::from_iter(apps.iter().map(|app| app.id)))
        .bind(Vec::from_iter(apps.iter().map(|app| &app.credentials)))
        .bind(Vec::from_iter(apps.iter().map(|app| app.credentials_version)))
        .bind(Vec::from_iter(apps.iter().map(|app| app.generation)))
        .execute(self.db())
        .await?;
        audit::append(self.db(), &events).await?;
        Ok(apps)
    }

    /// Takes the app's grants with it.
    pub async fn delete_app(
        &mut self,
        which: Filter<'_>,
        if_match: &IfMatch,
    ) -> Result<(App, Event)> {
        let app: App = self.target(which, if_match).await?;
        // Its callers change too. With their old versions, `If-Match` would let a stale list of
        // grants be written back, and so pass to a new app of the same name.
        sqlx::query(
            "WITH callers AS (
                 UPDATE callers SET version = version + 1
                 WHERE id IN (SELECT caller_id FROM grants WHERE app_id = $1)
             )
             DELETE FROM apps WHERE id = $1",
        )
        .bind(app.id)
        .execute(self.db())
        .await?;
        let event = app.subject_of(self.event(Action::AppDeleted));
        Ok((app, event))
    }
}
